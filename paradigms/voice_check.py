"""While the subject is there: whether the microphone works, and whether each trial had its voice."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from acquisition.quality.speech import is_clipped, judge_speech
from acquisition.streams import Stream
from acquisition.voice import with_voice_times
from paradigms.sound.chirps import Ear, chirp_delays_s
from paradigms.sound.mixer import Mixer
from paradigms.tap import Tap
from studyio.errors import UserError
from studyio.events import Event
from studyio.study_writer import Sound

_LISTEN_S, _PATIENCE_S = 0.5, 5.0
# A converter's own noise is above this: less than one step of 16 bits.
_SILENT_PEAK_TO_PEAK = 2.0**-15
_FAINT_RMS = 0.001


@dataclass(frozen=True)
class VoiceFault:
    """`is_microphones` tells a fault that the operator must fix from one of the subject's."""

    text: str
    spoils_trial: bool = True
    is_microphones: bool = False


def is_silent(samples: np.ndarray) -> bool:
    return not samples.size or bool(np.ptp(samples) < _SILENT_PEAK_TO_PEAK)


def check_microphone(microphone: Stream, mixer: Mixer | None) -> None:
    """`mixer` is given where the card has an output: a digital loop-back is silent until something is played."""
    with closing(Tap(microphone, _PATIENCE_S)) as tap:
        heard = tap.gather(_LISTEN_S, _PATIENCE_S)[0]
        if is_silent(heard) and not (
            mixer
            and np.isfinite(chirp_delays_s(mixer, {"microphone": Ear(tap)}, _FAINT_RMS)["microphone"]).all()
        ):
            raise UserError(
                "The microphone gives pure silence. Unmute it, let this program use it in the system's privacy "
                "settings, and turn noise suppression off. To record it as it is, set devices.voice_check=false."
            )
    if is_clipped(heard, microphone.sfreq):
        raise UserError("The microphone clips while nobody speaks. Turn its gain down, and check its cable.")


def voice_fault(
    samples: np.ndarray, stamps: np.ndarray, rate: int, phases: Sequence[Event]
) -> VoiceFault | None:
    """Of one attempt, judged as its quality report will be. Onsets and `stamps` are on the LSL clock."""
    # After a restart of the sound card, or a pause, a phase is not all there.
    starts = np.searchsorted(stamps, [phase.onset for phase in phases]).tolist()
    held = [
        replace(phase, onset=start / rate)
        for phase, start in zip(phases, starts, strict=True)
        if start
        and np.searchsorted(stamps, phase.onset + phase.duration) - start > 0.8 * phase.duration * rate
    ]
    microphone = Sound(samples, rate)
    if not (quality := judge_speech(with_voice_times(held, microphone), {"microphone": microphone})):
        return None
    if quality.silent and is_silent(samples[starts[0] :]):
        return VoiceFault("The microphone gives pure silence", is_microphones=True)
    if quality.silent:
        return VoiceFault("No voice was heard while the subject was to speak")
    if quality.sound_while_imagining:
        return VoiceFault("A sound was heard while the subject was to imagine")
    return (
        VoiceFault("The microphone clipped", spoils_trial=False, is_microphones=True)
        if quality.clipped
        else None
    )
