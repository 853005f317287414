"""The report's spectrograms, sounds and onsets. They are the first test trials, not chosen by their score."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from evaluation.analyses.audio_files import clip_file
from evaluation.analyses.imagined.identifier import WordIdentifier
from evaluation.analyses.imagined.plots import find_onsets, onset_figure, spectrogram_grid
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings, Players, Plot, Section, Table
from studyio import clips
from studyio.audio import read_audio

_WORDS_SHOWN, _WORDS_OF_A_FIGURE, _TAKES_SHOWN = 12, 4, 5


def example_findings(
    predictions: Sequence[Prediction], identifier: WordIdentifier, audio_folder: Path
) -> Findings:
    subject, rate = predictions[0].example.trial.subject, predictions[0].model.decoder.shape.rate
    takes: dict[str, list[Prediction]] = {}
    for one in sorted(predictions, key=lambda one: one.example.trial.words):
        if one.example.trial.subject == subject:
            takes.setdefault(one.example.trial.words, []).append(one)
    firsts = [each[0] for each in takes.values()][:_WORDS_SHOWN]
    items: list[str | Plot | Players] = [
        f"The first test trial of each word, for subject {subject}. The recording is that trial's spoken phase, "
        "which the decoder never saw. The imagined word had its own timing, so the two need not start together."
    ]
    for start in range(0, len(firsts), _WORDS_OF_A_FIGURE):
        items += _spectrograms(firsts[start : start + _WORDS_OF_A_FIGURE], identifier, audio_folder)
    onsets = [
        _onsets(each[:_TAKES_SHOWN], identifier, rate) for each in list(takes.values())[:_WORDS_OF_A_FIGURE]
    ]
    counts = _onset_counts(predictions, identifier)
    table = Table(
        ["Word", "Median onsets, decoded", "Recorded"],
        [[word, *each.values()] for word, each in counts.items()],
    )
    sections = [Section("Spectrograms and sounds", items), Section("Onsets", [table, *onsets])]
    return Findings({"median_onsets": counts}, sections)


def _onset_counts(predictions: Sequence[Prediction], identifier: WordIdentifier) -> dict[str, dict[str, int]]:
    counts: dict[str, list[list[int]]] = {}
    for one in predictions:
        mels = (identifier.log_mel(one.model, frames) for frames in (one.output, one.example.speech))
        found = [len(find_onsets(mel, one.model.decoder.shape.rate)[1]) for mel in mels]
        counts.setdefault(one.example.trial.words, []).append(found)
    medians = {word: np.median(counts[word], axis=0).round().astype(int).tolist() for word in sorted(counts)}
    return {word: {"decoded": ours, "recorded": real} for word, (ours, real) in medians.items()}


def _spectrograms(
    shown: Sequence[Prediction], identifier: WordIdentifier, audio_folder: Path
) -> list[Plot | Players]:
    rows = {
        "Recording": [identifier.log_mel(one.model, one.example.speech) for one in shown],
        "Decoded": [identifier.log_mel(one.model, one.output) for one in shown],
        "Mismatched EEG": [identifier.log_mel(one.model, one.control_outputs[MISMATCHED]) for one in shown],
    }
    titles = [f"Word {number}" for number in range(1, len(shown) + 1)]
    caption = ", ".join(
        f"{title}: “{one.example.trial.text}”" for title, one in zip(titles, shown, strict=True)
    )
    items: list[Plot | Players] = [
        Plot(spectrogram_grid(rows, titles, shown[0].model.decoder.shape.rate), caption)
    ]
    for one in (one for one in shown if (audio_folder / clip_file(one.example, clips.DECODED)).exists()):
        sounds = {
            f"{one.example.trial.text}, {label}": read_audio(audio_folder / clip_file(one.example, condition))
            for condition, label in ((clips.REFERENCE, "recorded"), (clips.DECODED, "decoded"))
        }
        rate = round(next(iter(sounds.values()))[1])
        items.append(Players({label: samples for label, (samples, _) in sounds.items()}, rate))
    return items


def _onsets(takes: Sequence[Prediction], identifier: WordIdentifier, rate: float) -> Plot:
    mels = {f"Decoded {n}": identifier.log_mel(one.model, one.output) for n, one in enumerate(takes, start=1)}
    mels["Recording"] = identifier.log_mel(takes[0].model, takes[0].example.speech)
    caption = f"“{takes[0].example.trial.text}”: dashed lines mark the peaks of onset strength."
    return Plot(onset_figure(mels, rate), caption)
