"""What a study holds of its speech, and the features of it that a forward model reads."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from decoding.data.trials import Phase, Trial, audio_source
from decoding.speech.targets import Feature, TargetSettings, speech_target
from decoding.speech.textgrids import ALIGNMENTS, Tier, find_textgrids, has_tier, spoken_intervals
from studyio.errors import UserError, notes
from studyio.extras import require
from studyio.phrases import listed
from studyio.study import Recording
from studyio.transcripts import spoken_file

TIERS: dict[Feature, Tier] = {"word_onsets": "words", "phone_onsets": "phones"}
# How far a TextGrid may run past its phase: aligners round, and so do events.
_OVERRUN_S = 0.5


def textgrid_of(recording: Recording, trial: Trial, phase: Phase, known: Mapping[str, Path]) -> Path | None:
    """Named as the heard stimulus or as the trial, or else written by `transcribe`. Its times are the phase's."""
    files = [phase.stim_file, phase.envelope_file] if phase.condition == "listen" else []
    names = [*(Path(file).stem for file in files if file), *([trial.id] if len(trial.phases) == 1 else [])]
    if found := next((known[name.casefold()] for name in names if name.casefold() in known), None):
        return found
    spoken = spoken_file(recording, trial.number, ".TextGrid")
    return spoken if phase.condition == "speak" and spoken.exists() else None


def target_for(
    target: TargetSettings, recordings: Sequence[Recording], trials: Sequence[Trial]
) -> TargetSettings:
    """With what the recipe leaves to the study filled in. A note says what that came to, and why."""
    if target.kind not in ("auto", "features"):
        return target
    by_name = {recording.name: recording for recording in recordings}
    phases = [(by_name[trial.recording], trial, phase) for trial in trials for phase in trial.phases]
    silent = next((each[1].id for each in phases if not audio_source(*each)), None)
    no_audio = f"{silent} has an envelope and no audio" if silent else ""
    if target.kind == "auto":
        return target.model_copy(update={"kind": _richest_kind(no_audio)})
    known = find_textgrids(recordings[0].root / ALIGNMENTS)
    grids = {textgrid_of(*each, known): each[1].id for each in reversed(phases)}
    lacking: dict[Feature, str] = {"envelope": "", "onsets": "", "spectrogram": no_audio}
    for feature, tier in TIERS.items() if not target.features or TIERS.keys() & target.features else ():
        lacking[feature] = (
            f"{grids[None]} has no TextGrid under {ALIGNMENTS.as_posix()}"
            if None in grids
            else next(
                (f"{path} has no tier '{tier}'" for path in grids if path and not has_tier(path, tier)), ""
            )
        )
    if missing := next((feature for feature in target.features if lacking[feature]), None):
        raise UserError(
            f"target.features has {missing}, and {lacking[missing]}. Add that, or leave the feature out."
        )
    if target.features:
        return target
    for reason in dict.fromkeys(filter(None, lacking.values())):
        left_out = [name.replace("_", " ") for name, own in lacking.items() if own == reason]
        notes.warning(f"Note: {reason}, so the model has no {listed(left_out)}.")
    return target.model_copy(update={"features": tuple(name for name, why in lacking.items() if not why)})


def _richest_kind(no_audio: str) -> str:
    if no_audio:
        notes.warning(f"Note: {no_audio}, so the target is the envelope.")
        return "envelope"
    try:
        require("speech")
    except UserError:
        notes.warning(
            'Note: the target is a mel spectrogram. For wav2vec 2.0: pip install "eegspeech[speech]"'
        )
        return "mel"
    return "wav2vec2"


def stimulus_features(
    target: TargetSettings,
    rate: float,
    envelope: np.ndarray,
    audio: Callable[[], np.ndarray],
    onsets_s: Callable[[Tier], np.ndarray],
) -> np.ndarray:
    """(frames, columns) in the order of `target.feature_columns()`. Silence is 0 in all of them."""

    def of(feature: Feature) -> np.ndarray:
        if feature == "envelope":
            return envelope
        if feature == "onsets":
            # A central difference, which shifts no latency.
            return np.gradient(envelope, axis=0).clip(0) if len(envelope) > 1 else 0 * envelope
        if feature == "spectrogram":
            log_mel = speech_target(audio(), target.model_copy(update={"kind": "mel"}), rate, len(envelope))
            return np.exp(target.envelope_exponent * log_mel) - target.floor**target.envelope_exponent
        frames = np.rint(onsets_s(TIERS[feature]) * rate).astype(int)
        return np.bincount(frames[(frames >= 0) & (frames < len(envelope))], minlength=len(envelope))[:, None]

    return np.hstack([of(feature) for feature in target.features]).astype(np.float32)


def onset_times(path: Path, tier: Tier, speech_s: float) -> np.ndarray:
    """In seconds. `speech_s` is how long the phase lasts before any cut."""
    intervals = spoken_intervals(path, tier)
    if intervals and (last_s := max(stop for _, stop, _ in intervals)) > speech_s + _OVERRUN_S:
        raise UserError(
            f"{path} has {tier} until {last_s:.2f} s, and its speech lasts {speech_s:.2f} s. Align that sound."
        )
    return np.array([start for start, _, _ in intervals])
