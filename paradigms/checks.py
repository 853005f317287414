"""What `doctor` checks, and `run` before the first trial. Each check raises UserError with the cause."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from acquisition.channel_types import channel_types
from acquisition.quality.channels import judge_channels
from acquisition.simulation.caps import CAPS
from acquisition.streams import NO_STREAM_ADVICE, Stream, find_stream, find_streams
from acquisition.units import stream_scales
from paradigms.plan import duration_s
from paradigms.protocol import Eeg
from paradigms.screen.fonts import FontChoice
from paradigms.screen.lettering import check_texts
from paradigms.script import Script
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


def find_amplifier(wanted: str | None, *, replay_will_do: bool = False) -> Stream:
    """A simulated amplifier or a replay is taken only when it is asked for."""
    if wanted:
        return find_stream(wanted)
    seen = find_streams()
    eeg = [stream for stream in seen if stream.type.casefold() == "eeg"]
    replays = [stream for stream in eeg if stream.is_replay and replay_will_do]
    amplifiers = [stream for stream in eeg if not (stream.simulated or stream.is_replay)] or replays
    if len(amplifiers) == 1:
        return amplifiers[0]
    if amplifiers:
        choices = "; ".join(f"{stream} with source id '{stream.source_id}'" for stream in amplifiers)
        raise UserError(
            f"Several LSL streams are of type EEG: {choices}. Stop all but one, or name one in eeg.stream, "
            "by its source id where the names are the same."
        )
    others = ", ".join(f"{'simulated ' * stream.simulated}{stream}" for stream in seen)
    raise UserError(
        f"No LSL stream from a real EEG amplifier was found{f' (found: {others})' if others else ''}. "
        f"{NO_STREAM_ADVICE} To rehearse without one, add --simulate."
    )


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


def check_cap(stream: Stream, expected: Eeg) -> list[str]:
    """Returns warnings."""
    if not stream.sfreq or stream.channel_format == "string":
        raise UserError(f"{stream} is not a regular stream of numbers. Name the EEG stream in eeg.stream.")
    if expected.sfreq and abs(stream.sfreq / expected.sfreq - 1) > 0.001:
        raise UserError(
            f"The amplifier {stream} does not run at the protocol's {expected.sfreq:g} Hz. "
            "Change the amplifier's rate, or eeg.sfreq."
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
            "Check its montage, or set eeg.cap to 32, 64, 128 or any."
        )
    return [f"The amplifier has no channel named {listed}, as the preset cap has."] if missing else []


def check_samples(stream: Stream, mains_hz: float) -> list[str]:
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
        quality.verdict for quality in judge_channels(in_volts(stream, samples), stream.sfreq, mains_hz)
    ]
    if set(verdicts) == {"flat"}:
        raise UserError(f"The amplifier {stream} is silent: every channel is flat. Connect the cap.")
    poor = [
        f"{stream.labels[row]} ({verdict})"
        for row, verdict in zip(eeg_rows(stream), verdicts, strict=True)
        if verdict != "good"
    ]
    said = [f"Poor channels: {', '.join(poor)}. See them with `eegspeech monitor`."] if poor else []
    return [*stream_scales(stream, samples).warnings, *said]


def check_disk(study: Path, script: Script, n_channels: int, sfreq: float) -> str:
    """The XDF and the study each hold all of it, and breaks run over."""
    bytes_a_second = 4 * (n_channels * sfreq + 2 * script.protocol.devices.rate)
    needed = 3 * bytes_a_second * duration_s(script.protocol, script.trials) + _SPARE_BYTES
    free = shutil.disk_usage(next(path for path in (study, *study.resolve().parents) if path.exists())).free
    room = f"{free / 1e9:.1f} GB free, and the session needs about {needed / 1e9:.1f} GB"
    if free < needed:
        raise UserError(f"The disk of {study} has {room}. Make room, or put the study on another disk.")
    return room
