"""What `doctor` checks, and `run` before the first trial. Each check raises UserError with the cause."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from acquisition.channel_types import channel_types
from acquisition.quality.channels import judge_channels
from acquisition.rig.channel_map import mapped_channels
from acquisition.rig.doubts import stream_doubts
from acquisition.rig.settings import Eeg
from acquisition.simulation.caps import CAPS
from acquisition.streams import Stream, find_stream
from acquisition.units import stream_scales
from paradigms.amplifier import Amplifier
from paradigms.plan import duration_s
from paradigms.protocol import Protocol
from paradigms.screen.fonts import FontChoice
from paradigms.screen.lettering import check_texts
from paradigms.script import Script
from paradigms.sound.card import SoundCard
from paradigms.sound.chirps import Ear, chirp_delays_s
from paradigms.sound.mixer import Mixer
from paradigms.tap import Tap
from studyio.errors import UserError
from studyio.phrases import some

_LISTEN_S, _PATIENCE_S = 1.5, 6.0
# Amplifiers add trigger, counter and motion channels, and some leave the reference out.
_MOST_EXTRA_CHANNELS, _MOST_MISSING_CHANNELS = 10, 1
_SPARE_BYTES = 200 * 2**20


def shown_texts(script: Script) -> Iterator[str]:
    yield from script.protocol.wording.model_dump().values()
    shows_prompts = any(phase.show == "text" for phase in script.protocol.phases.values())
    for trial in script.trials:
        if shows_prompts:
            yield trial.text
        if trial.question:
            yield trial.question.text


def check_fonts(script: Script) -> tuple[FontChoice, set[str]]:
    fonts = FontChoice(script.protocol.screen.font, script.protocol.prompts.language)
    return fonts, check_texts(shown_texts(script), fonts)


def find_companions(expected: Eeg, amplifier: Stream | None) -> list[Stream]:
    """The other streams to record."""
    streams = [find_stream(name, kind="") for name in expected.also_record]
    rivals = [stream for stream in streams if stream.type.casefold() == "eeg"]
    if rivals and amplifier and amplifier.type.casefold() != "eeg":
        raise UserError(
            f"eeg.also_record names {rivals[0]}, which the study would take for the EEG in place of "
            f"{amplifier}. Give the amplifier's stream the type EEG, or leave the other out."
        )
    return streams


def eeg_rows(stream: Stream) -> list[int]:
    """The channels that neither their name nor their declared type shows to be something else."""
    rows = [row for row, kind in enumerate(channel_types(stream.channels)) if kind == "eeg"]
    return rows or list(range(stream.n_channels))


def in_volts(stream: Stream, samples: np.ndarray) -> np.ndarray:
    """The EEG rows of (channels, samples), scaled as `import` will scale them."""
    signal = np.nan_to_num(samples.astype(np.float64), posinf=0, neginf=0)
    return (signal * stream_scales(stream, signal).factors[:, None])[eeg_rows(stream)]


def _check_cap(stream: Stream, expected: Eeg) -> list[str]:
    """Returns warnings."""
    if expected.sfreq and abs(stream.sfreq / expected.sfreq - 1) > 0.001:
        raise UserError(
            f"The amplifier {stream} does not run at the protocol's {expected.sfreq:g} Hz. "
            "Change the amplifier's rate or eeg.sfreq, or describe the amplifier with --rig."
        )
    names = expected.channels or CAPS.get(expected.cap, ())
    labels = {label.casefold() for label in stream.labels}
    missing = [name for name in names if name.casefold() not in labels]
    listed = some(missing, 8)
    if expected.channels and missing:
        raise UserError(f"The amplifier {stream} lacks {listed}. Check its montage, or eeg.channels.")
    surplus = len(eeg_rows(stream)) - len(names)
    if names and not expected.channels and not -_MOST_MISSING_CHANNELS <= surplus <= _MOST_EXTRA_CHANNELS:
        raise UserError(
            f"The amplifier {stream} does not match the protocol's {expected.cap}-channel cap. "
            "Check its montage, describe it with --rig, or set eeg.cap to 32, 64, 128 or any."
        )
    return [f"The amplifier has no channel named {listed}, as the preset cap has."] if missing else []


def _check_samples(stream: Stream, eeg: Eeg) -> list[str]:
    """Listen to the amplifier for a moment. Returns warnings."""
    with closing(Tap(stream, _PATIENCE_S)) as tap:
        samples = tap.gather(_LISTEN_S, _PATIENCE_S)
    if (n_samples := samples.shape[1]) < round(_LISTEN_S * stream.sfreq):
        sent = f"only {n_samples} samples" if n_samples else "no samples"
        raise UserError(
            f"The amplifier {stream} is silent: it sent {sent} in {_PATIENCE_S:g} s. "
            "Switch it on, and start acquisition in its program."
        )
    verdicts = [
        quality.verdict for quality in judge_channels(in_volts(stream, samples), stream.sfreq, eeg.mains_hz)
    ]
    if set(verdicts) == {"flat"}:
        raise UserError(f"The amplifier {stream} is silent: every channel is flat. Connect the cap.")
    poor = [
        f"{stream.labels[row]} ({verdict})"
        for row, verdict in zip(eeg_rows(stream), verdicts, strict=True)
        if verdict != "good"
    ]
    said = (
        [f"Poor channels: {', '.join(poor)}. Check their contact; `console` and `monitor` show them."]
        if poor
        else []
    )
    return [*stream_doubts(stream, samples, eeg), *said]


def check_amplifier(amplifier: Amplifier) -> list[str]:
    """Returns warnings. What looks wrong in a stream is also told where it does not fit the protocol."""
    assert amplifier.stream
    stream, eeg = amplifier.mapped, amplifier.eeg
    warnings = [*mapped_channels(amplifier.stream.channels, eeg)[1], *_check_samples(stream, eeg)]
    try:
        return [*_check_cap(stream, eeg), *warnings]
    except UserError as error:
        raise UserError(" ".join([str(error), *warnings])) from None


def check_own_sound(
    protocol: Protocol, card: SoundCard, mixer: Mixer, amplifier: Amplifier | None, rms: float
) -> None:
    """Where the run is to record what it plays, a chirp must arrive there."""
    if amplifier and (name := amplifier.eeg.sound_channel):
        stream, row = amplifier.stream, amplifier.auxiliary_rows["sound_channel"]
        where = f"the amplifier's {name}, which eeg.sound_channel names"
    else:
        stream, row = outlet.stream if (outlet := card.loop or card.microphone) else None, 0
        where = f"input {protocol.devices.loop_channel} of the sound card, which devices.loop_channel names"
    assert stream
    with closing(Tap(stream, 2 * _PATIENCE_S)) as tap:
        tap.gather(_LISTEN_S / 3, _PATIENCE_S)
        if np.isnan(chirp_delays_s(mixer, {where: Ear(tap, row)}, rms, 2)[where]).all():
            raise UserError(f"A test sound did not reach {where}. Check the cable, or remove that setting.")


def check_disk(study: Path, script: Script, n_channels: int, sfreq: float) -> str:
    """The XDF and the study each hold all of it, and breaks run over."""
    bytes_a_second = 4 * (n_channels * sfreq + 2 * script.protocol.devices.rate)
    needed = 3 * bytes_a_second * duration_s(script.protocol, script.trials) + _SPARE_BYTES
    free = shutil.disk_usage(next(path for path in (study, *study.resolve().parents) if path.exists())).free
    room = f"{free / 1e9:.1f} GB free, and the session needs about {needed / 1e9:.1f} GB"
    if free < needed:
        raise UserError(f"The disk of {study} has {room}. Make room, or put the study on another disk.")
    return room
