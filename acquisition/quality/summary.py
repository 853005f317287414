"""All that is known of a recording's quality, with its problems in plain sentences."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import soundfile

from acquisition.lazy import lazy_array, raw_signal, spread_blocks
from acquisition.quality.channels import ChannelQuality, judge_spectrum, spectrum
from acquisition.quality.leakage import Leak, find_leak
from acquisition.quality.speech import SpeechQuality, judge_speech
from acquisition.rig.record import QUANTITIES, Timing
from studyio.audio import read_audio
from studyio.events import GAP, Event
from studyio.phrases import counted, some
from studyio.study import Recording, Track
from studyio.study_writer import RecordingData, Sound

_BLOCK_S, _N_BLOCKS = 4.0, 30
_TRACKS: tuple[Track, ...] = ("microphone", "playback")
_CHANNEL_FAULTS = {
    "flat": "Flat channels",
    "noisy": "Noisy channels",
    "mains": "Channels with strong mains hum",
}
_LEAK_SOURCES = {"microphone": "The subject's voice", "playback": "The played sound"}


@dataclass(frozen=True)
class Quality:
    """`gaps` are (onset_s, duration_s). `trials` counts by status, and `markers` other events by text.

    `timing` says when the rig was last measured, and what was done about its delays.
    """

    name: str
    simulated: bool
    duration_s: float
    sfreq: float
    n_channels: int
    mains_hz: float | None
    audio: dict[str, int]
    streams: list[dict[str, Any]]
    gaps: list[tuple[float, float]]
    trials: dict[str, int]
    markers: dict[str, int]
    channels: dict[str, ChannelQuality]
    marked_bad: list[str]
    speech: SpeechQuality | None
    leaks: list[Leak]
    assumed: list[str]
    problems: list[str]
    timing: list[str]
    spectra: tuple[np.ndarray, np.ndarray] = field(repr=False, compare=False)

    def as_json(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "spectra"}


def eeg_spectra(data: RecordingData, is_eeg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median over segments from all through the recording, less those with a gap."""
    sfreq = data.info["sfreq"]
    spectra, whole = [], []
    for block in spread_blocks(data.signal, max(round(_BLOCK_S * sfreq), 8), _N_BLOCKS):
        freqs, density = spectrum(block[is_eeg], sfreq)
        spectra.append(density)
        whole += [density] if block[is_eeg].any(axis=0).all() else []
    return freqs, np.median(whole or spectra, axis=0)


def _trial_statuses(events: Sequence[Event]) -> dict[str, int]:
    attempts = dict.fromkeys(
        (event.trial, event.status or "ok") for event in events if event.trial is not None
    )
    return dict(Counter(status for _, status in attempts))


def _problems(quality: Quality, events: Sequence[Event]) -> list[str]:
    problems = []
    if quality.gaps:
        lost_s = sum(duration for _, duration in quality.gaps)
        places = some([f"{onset:.1f}" for onset, _ in quality.gaps], 6)
        problems.append(
            f"The EEG has {counted(len(quality.gaps), 'gap')}, {lost_s:.3f} s in all, at {places} s."
        )
    found: dict[str, Sequence[object]] = {
        what: sorted({e.trial for e in events if e.status == status and e.trial is not None})
        for status, what in (("gap", "Trials that touch a gap"), ("incomplete", "Trials that were cut short"))
    }
    for verdict, what in _CHANNEL_FAULTS.items():
        found[what] = [name for name, channel in quality.channels.items() if channel.verdict == verdict]
    if speech := quality.speech:
        found["Trials with clipped speech"] = speech.clipped
        found["Trials in which no voice is heard"] = speech.silent
        found["Trials with a sound during the imagine phase"] = speech.sound_while_imagining
    for leak in quality.leaks:
        found[f"{_LEAK_SOURCES[leak.track]} leaks into the electrodes"] = leak.channels
    for what, items in found.items():
        if items:
            problems.append(f"{what}: {'no. ' if isinstance(items[0], int) else ''}{some(items, 12)}.")
    return problems


def _timing(data: RecordingData) -> list[str]:
    if "timing" not in data.details:
        return ["The rig's delays were never measured, as far as the recording says."]
    timing = Timing.model_validate(data.details["timing"])
    each = [
        f"{name}: {measurement}{f', on {measurement.measured[:10]}' * bool(measurement.measured)}."
        for quantity, name in QUANTITIES.items()
        if (measurement := timing.measurements.get(quantity))
    ]
    return list(
        filter(None, [timing.last_measured, *each, timing.corrections, data.details.get("heard_onsets")])
    )


def assess(name: str, data: RecordingData) -> Quality:
    info, events = data.info, data.events
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    spectra = eeg_spectra(data, is_eeg)
    names = [name for name, wanted in zip(info.ch_names, is_eeg, strict=True) if wanted]
    quality = Quality(
        name=name,
        simulated=data.simulated,
        duration_s=data.signal.shape[1] / info["sfreq"],
        sfreq=info["sfreq"],
        n_channels=len(info.ch_names),
        mains_hz=info["line_freq"],
        audio={track: sound.rate for track, sound in data.audio.items()},
        streams=data.details.get("streams", []),
        gaps=sorted((event.onset, event.duration) for event in events if event.trial_type == GAP),
        trials=_trial_statuses(events),
        markers=dict(Counter(e.trial_type for e in events if e.trial is None).most_common()),
        channels=dict(zip(names, judge_spectrum(*spectra, info["line_freq"]), strict=True)),
        marked_bad=list(info["bads"]),
        speech=judge_speech(data.events, data.audio),
        leaks=[leak for track in data.audio if (leak := find_leak(data, track))],
        assumed=data.details.get("assumed", []),
        problems=[],
        timing=_timing(data),
        spectra=spectra,
    )
    return replace(quality, problems=[*data.details.get("warnings", []), *_problems(quality, events)])


def _stored_sound(recording: Recording, track: Track) -> Sound:
    path = recording.audio_file(track)
    rate = round(read_audio(path, duration_s=0)[1])

    def read(start: int, stop: int) -> np.ndarray:
        return read_audio(path, start_s=start / rate, duration_s=(stop - start) / rate)[0]

    return Sound(lazy_array((soundfile.info(path).frames,), read), rate)


def stored_data(recording: Recording) -> RecordingData:
    """A recording of a study, read lazily."""
    raw = recording.read_raw()
    audio = {
        track: _stored_sound(recording, track) for track in _TRACKS if recording.audio_file(track).exists()
    }
    return RecordingData(
        raw_signal(raw), raw.info, recording.events(), audio, recording.simulated, recording.details
    )
