"""The speech that the checks hold the EEG against, whatever the recipe's own target is."""

from pathlib import Path

import numpy as np

from decoding.data.preprocessed import Cut, PreprocessedRecording
from decoding.data.trials import Phase, Trial, audio_source
from studyio.audio import resample

AUDIO_RATE = 16_000


def has_audio(preprocessed: PreprocessedRecording, trial: Trial, phase: Phase) -> bool:
    """A study may be shared without its sounds, and a run that needs none is still scored."""
    found = audio_source(preprocessed.recording, trial, phase)
    return found is not None and found[0].is_file()


def envelope_file(preprocessed: PreprocessedRecording, phase: Phase) -> Path | None:
    path = preprocessed.recording.root / "stimuli" / (phase.envelope_file or "")
    return path if path.is_file() else None


def loudness(preprocessed: PreprocessedRecording, cut: Cut, rate: float) -> np.ndarray | None:
    """The envelope of a cut's speech, or None where it has none."""
    if path := envelope_file(preprocessed, cut.phase):
        sfreq = float(preprocessed.recording.sidecar["SamplingFrequency"])
        whole = np.load(path, mmap_mode="r").ravel()
        part = np.array(whole[round(cut.start_s * sfreq) : round(cut.stop_s * sfreq)], np.float32)
        return resample(part - part.mean(), sfreq, rate) if len(part) else None
    if not has_audio(preprocessed, cut.trial, cut.phase):
        return None
    level = np.abs(preprocessed.audio(cut, AUDIO_RATE))
    return resample(level - level.mean(), AUDIO_RATE, rate)
