"""A chirp, and the time that it takes from the output back to the microphone."""

import time

import numpy as np
from scipy import signal as dsp

from paradigms.outlets import now
from paradigms.sound.mixer import Mixer
from paradigms.tap import Tap

_CHIRP_S, _EARLIEST_S, _LATEST_S, _MIN_LIKENESS = 0.02, 0.1, 0.4, 0.3


def chirp(rate: int, rms: float) -> np.ndarray:
    times = np.arange(round(_CHIRP_S * rate)) / rate
    sweep = dsp.chirp(times, 500, _CHIRP_S, 6000) * dsp.windows.tukey(len(times), 0.2)
    return (rms * sweep / sweep.std()).astype(np.float32)


def find_onset(heard: np.ndarray, sound: np.ndarray) -> int | None:
    """The sample at which `sound` starts in `heard`, in either polarity, if it is there."""
    if len(heard) < len(sound):
        return None
    likeness = np.abs(dsp.correlate(heard, sound, "valid"))
    onset = int(likeness.argmax())
    most = np.linalg.norm(heard[onset : onset + len(sound)]) * np.linalg.norm(sound)
    return onset if most and likeness[onset] > _MIN_LIKENESS * most else None


def loop_delay_s(mixer: Mixer, microphone: Tap, sound: np.ndarray) -> float | None:
    playing, deadline = mixer.play(sound), now() + 5.0
    while now() < deadline:
        time.sleep(0.02)
        microphone.pull()
        if playing.onset and len(microphone.recent(playing.onset + _LATEST_S)[1]):
            heard, stamps = microphone.recent(playing.onset - _EARLIEST_S)
            onset = find_onset(heard[0], sound)
            return None if onset is None else float(stamps[onset] - playing.onset)
    return None
