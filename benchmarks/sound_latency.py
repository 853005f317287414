"""Recorded onset minus marker, for 200 sounds in a whole session, beside plain `sounddevice.play`.

python -m benchmarks.sound_latency              through PulseAudio's loop-back
python -m benchmarks.sound_latency --hardware   through a cable on the default sound devices
"""

import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.sound_loop import eegspeech, find_onset, loop_back, record
from paradigms.outlets import now
from paradigms.protocol import Devices
from paradigms.sound.card import SoundCard
from paradigms.sound.chirps import chirp
from paradigms.sound.devices import find_device, load_sounddevice
from paradigms.tap import Tap
from studyio.audio import read_audio, write_audio
from studyio.events import Event
from studyio.study import Recording

N_SOUNDS, N_PEER_SOUNDS, RATE = 200, 50, 48000
PROTOCOL = f"""
format_version = 1
prompts = {{ texts = ["chirp"], sounds = "." }}
order = {{ repeats = {N_SOUNDS}, block_size = {N_SOUNDS}, gap_s = [0.15, 0.25] }}
phases.listen.condition = "listen"
"""


def delays_s(run: Recording, events: Sequence[Event]) -> list[float]:
    """From each event to its chirp in the microphone track."""
    delays = []
    for event in events:
        heard = read_audio(run.audio_file("microphone"), RATE, start_s=event.onset - 0.15, duration_s=0.39)[0]
        if (onset := find_onset(heard, chirp(RATE, 0.1))) is not None:
            delays.append(onset / RATE - 0.15)
    return delays


def session_delays_s(folder: Path) -> tuple[list[float], int]:
    """And the underruns that the session logged."""
    write_audio(folder / "chirp.wav", chirp(RATE, 0.1), RATE)
    (folder / "chirps.toml").write_text(PROTOCOL)
    run = record(folder / "chirps.toml", folder / "study", [])
    events = [event for event in run.events() if event.condition == "listen"]
    return delays_s(run, events), sum(int(event.extra["audio_underruns"]) for event in events)


def peer_delays_s() -> list[float]:
    """What a plain script does: read the clock, then call `play`."""
    sound, delays = chirp(RATE, 0.1), []
    with SoundCard(Devices(), None, None, find_device(Devices(), "input")) as card:
        assert card.microphone
        with closing(Tap(card.microphone.stream, 2.0)) as tap:
            for _ in range(N_PEER_SOUNDS):
                marker = now()
                load_sounddevice().play(np.pad(sound, (0, RATE // 5)), RATE, blocking=True)
                time.sleep(0.4)
                tap.pull()
                heard, stamps = tap.recent(marker)
                if (onset := find_onset(heard[0], sound)) is not None:
                    delays.append(stamps[onset] - marker)
    return delays


def row(name: str, delays: list[float], n_played: int) -> str:
    ms = 1e3 * np.array(delays)
    return f"| {name} | {len(ms)} of {n_played} | {ms.mean():.2f} | {ms.std():.2f} | {np.abs(ms).max():.2f} |"


def measure(folder: Path) -> None:
    delays, underruns = session_delays_s(folder)
    print("| | found | mean, ms | SD, ms | worst, ms |\n|---|---|---|---|---|")
    print(row("eegspeech", delays, N_SOUNDS), flush=True)
    print(row("clock, then `sounddevice.play`", peer_delays_s(), N_PEER_SOUNDS))
    print(f"Underruns logged: {underruns}")


if __name__ == "__main__":
    if "--hardware" in sys.argv:
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch))
    else:
        with loop_back() as folder:
            print(eegspeech("calibrate", "--only", "latency"))
            measure(folder)
