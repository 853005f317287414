"""Sound in the electrodes. The brain answers speech late and never in its waveform; a leak does so at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from decoding.cleaning.state import cleaning_summary
from decoding.data.preprocessed import Cut
from decoding.data.trials import Trial, grouped
from evaluation.audit.detectors.loudness import AUDIO_RATE, envelope_file, has_audio, loudness
from evaluation.audit.detectors.spectrograms import LEAST_Z, harmonic_z
from evaluation.audit.detectors.zero_lag import follow_at_once
from evaluation.data.evidence import Evidence
from evaluation.findings import Check, Leak
from studyio.audio import resample
from studyio.phrases import counted, some
from studyio.progress import progress
from studyio.sound_leak import excerpts, match_waveform, voice_spectra

_checked = partial(Check, "sound_leak", "Sound in the electrodes", "sound in the electrodes")
_SLOW_RATE = 128.0
# `inspect` may warn of a doubtful channel. A verdict needs more: with few trials and a narrow band, muscle noise
# has reached one and a half times its threshold by chance.
_WAVEFORM_MARGIN = 2.5
# Slower EEG holds too little of the voice's band for that test alone.
_WIDE_FROM_HZ = 500.0
_SHORTEST_S, _ENOUGH_ALONE_S = 4.0, 20.0


@dataclass(frozen=True)
class _Found:
    trials: Sequence[Trial]
    condition: str
    follows: str
    channels: list[str]


def check_sound(evidence: Evidence) -> Check:
    decoded, channels = {phase.condition for phase in evidence.trials[0].phases}, _channels_read(evidence)
    results = [
        result
        for trials in progress(_by_recording(evidence), "Looking for sound in the electrodes")
        for condition in sorted({"listen", "speak", *decoded})
        for result in _compare(evidence, trials, channels, condition, condition in decoded)
    ]
    if not results:
        reason = f"It needs {_SHORTEST_S:g} s of trials with their audio or envelope. Import them with it."
        return _checked(reason, ran=False)
    n_recordings = len({trial.recording for each in results for trial in each.trials})
    note = f"The EEG of {counted(n_recordings, 'recording')} was compared with the speech at zero lag."
    found = [each for each in results if each.channels]
    if not (harmful := [each for each in found if each.condition in decoded]):
        warnings = [f"{_described(found, channels)} This run does not decode those phases."] if found else []
        return _checked(note, warnings=warnings)
    fix = "Shield the leads or move the loudspeaker, and record again."
    if set(channels) - {name for each in harmful for name in each.channels}:
        fix = (
            "Train without these channels: name the others in cleaning.channels or, where ICA or a reference "
            "mixes them in, set their type to MISC in every channels.tsv."
        )
    text = (
        f"{_described(harmful, channels)} No brain does that, so a decoder can read the answer from the sound "
        f"itself. A filter does not clear this, since a leak can carry the loudness too. {fix}"
    )
    trials = sorted({trial.id for each in harmful for trial in each.trials})
    return _checked(
        note, leaks=[Leak("sound_in_electrodes", "the sound itself leaks into the electrodes", text, trials)]
    )


def _channels_read(evidence: Evidence) -> list[str]:
    """The decoder's channels, and those that a reference, a repair or ICA mixes into them."""
    read = set()
    for model_split in evidence.run.model_splits:
        for state in evidence.run.load_frontend(model_split).cleaning.values():
            read |= set(np.array(cleaning_summary(state)["input_channels"])[state["spatial"].any(axis=0)])
    return [name for name in evidence.common_channels if name in read]


def _by_recording(evidence: Evidence) -> list[list[Trial]]:
    """A subject's short recordings, such as a file for each trial, count as one."""
    recordings = grouped(evidence.trials, lambda trial: trial.recording)
    groups: dict[object, list[Trial]] = {}
    for name, trials in recordings.items():
        is_short = sum(trial.duration for trial in trials) < _ENOUGH_ALONE_S
        groups.setdefault((trials[0].subject, evidence.raws[name].sfreq) if is_short else name, []).extend(
            trials
        )
    return list(groups.values())


def _described(found: Sequence[_Found], channels: Sequence[str]) -> str:
    names = dict.fromkeys(name for each in found for name in each.channels)
    where = "the decoder's channels" if len(names) == len(channels) else some(names, 8)
    recordings = some(trial.recording for each in found for trial in each.trials)
    conditions = " and ".join(dict.fromkeys(each.condition for each in found))
    follows = " and ".join(dict.fromkeys(each.follows for each in found))
    return (
        f"Sound leaks into the electrodes. In the {conditions} phases of {recordings}, the EEG of {where} follows "
        f"the audio's {follows} at zero lag."
    )


def _compare(
    evidence: Evidence, trials: Sequence[Trial], channels: Sequence[str], condition: str, is_decoded: bool
) -> Iterator[_Found]:
    """One result for each test that these trials' phases of a condition allow."""
    by_name, first = evidence.run.corpus.preprocessed, evidence.raws[trials[0].recording]
    phases = [
        (trial, phase)
        for trial in trials
        for phase in (*trial.phases, *trial.others)
        if phase.condition == condition
        if envelope_file(by_name[trial.recording], phase) or has_audio(by_name[trial.recording], trial, phase)
    ]
    chosen = excerpts([phase.duration for _, phase in phases])
    if sum(duration_s for _, duration_s in chosen) < _SHORTEST_S:
        return
    cuts = [(by_name[phases[i][0].recording], Cut(*phases[i], 0.0, duration_s)) for i, duration_s in chosen]
    eeg = [evidence.raws[cut.trial.recording].read(cut.span, channels) for _, cut in cuts]
    sfreq, all_have_audio = (
        first.sfreq,
        all(has_audio(preprocessed, cut.trial, cut.phase) for preprocessed, cut in cuts),
    )

    def found(follows: str, is_leaking: np.ndarray) -> _Found:
        return _Found(trials, condition, follows, np.array(channels)[is_leaking].tolist())

    pieces = zip(eeg, (preprocessed.audio(cut, sfreq) for preprocessed, cut in cuts), strict=True)
    if all_have_audio and (spectra := voice_spectra(pieces, sfreq, first.info["line_freq"])):
        match = match_waveform(*spectra)
        in_waveform = match.times_chance > _WAVEFORM_MARGIN * match.threshold
        yield found("waveform", in_waveform)
        yield found("spectrogram", (harmonic_z(*spectra) > LEAST_Z) & ~in_waveform)
    if not is_decoded:
        return
    is_narrow = sfreq < _WIDE_FROM_HZ
    rate = sfreq if is_narrow else _SLOW_RATE
    slow = [resample((piece - piece[:, :1]).T.astype(np.float32), sfreq, rate).T for piece in eeg]
    levels = [np.zeros(1) if (level := loudness(*each, rate)) is None else level for each in cuts]
    yield found("loudness", follow_at_once(slow, levels, rate))
    if all_have_audio and is_narrow:
        # What slow EEG keeps of a waveform: its lowest part, or without a filter its alias.
        sounds = [preprocessed.audio(cut, AUDIO_RATE) for preprocessed, cut in cuts]
        filtered = [resample(sound, AUDIO_RATE, rate) for sound in sounds]
        aliased = [s[np.arange(0, len(s) - 1, AUDIO_RATE / rate).round().astype(int)] for s in sounds]
        yield found("waveform", follow_at_once(slow, filtered, rate) | follow_at_once(slow, aliased, rate))
