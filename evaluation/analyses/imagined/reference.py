"""The paper's likeness to a recording of the right word, before and after warping to that very recording."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from decoding.models.ets.warping import squared_distances
from decoding.speech.targets import N_MFCC
from decoding.speech.vocoder import vocode
from evaluation.analyses.audio_files import clip_file, clip_name
from evaluation.analyses.imagined.identifier import WordIdentifier
from evaluation.analyses.imagined.plots import spectrogram_grid
from evaluation.controls.noise_eeg import NOISE
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings, Plot, Section, Table
from evaluation.metrics.correlation import overall_pearson
from evaluation.metrics.word_matching import above_silence
from studyio.audio import within_full_scale, write_audio
from studyio.progress import progress
from studyio.tables import write_csv

_SOURCES = {"decoded": "Decoded", NOISE: "From noise", "recorded": "Real recording"}
_MEASURES = ("accuracy", "spectrogram_r", "mfcc_r")
# The paper's raters heard five of each word and subject.
_CLIPS_OF_A_WORD = 5
_LEAST_CEILING = 0.75
_WARPED_TABLE = "reference_warped.csv"


def reference_order(output: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each frame of the reference, the nearest frame of the output among those that plain DTW gives it."""
    import librosa

    costs = np.sqrt(squared_distances(above_silence(reference), above_silence(output)))
    on_path = np.full(costs.shape, np.inf)
    rows, columns = librosa.sequence.dtw(C=costs)[1].T
    on_path[rows, columns] = costs[rows, columns]
    return on_path.argmin(axis=1)


def similarities(output: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """Pearson's r over all values of two log-mel spectrograms, and of their MFCCs with c0."""
    n_frames = min(len(output), len(reference))
    floored = [above_silence(mel)[:n_frames] for mel in (output, reference)]
    # Levels are below the peak, as in the usual decibel spectrogram. So c0 is large, and rules the r of MFCCs.
    cepstra = [fft.dct(mel - mel.max(), norm="ortho")[:, :N_MFCC] for mel in floored]
    return overall_pearson(*floored), overall_pearson(*cepstra)


def reference_findings(
    predictions: Sequence[Prediction], identifier: WordIdentifier, audio_folder: Path
) -> Findings:
    rows: list[dict[str, Any]] = []
    warped: dict[int, dict[str, np.ndarray]] = {}
    for index, one in enumerate(progress(predictions, "Comparing with reference recordings")):
        if (reference := identifier.reference(one.model, one.example)) is None:
            continue
        trial, wanted = one.example.trial, identifier.log_mel(one.model, reference.speech)
        frames = {"decoded": one.output, NOISE: one.control_outputs[NOISE], "recorded": one.example.speech}
        warped[index] = {}
        for source, each in frames.items():
            mel = identifier.log_mel(one.model, each)
            warped[index][source] = mel[reference_order(mel, wanted)]
            for is_warped, version in ((False, mel), (True, warped[index][source])):
                right = identifier.ranking_of_mel(one.model, trial.subject, version)[0] == trial.words
                scores = dict(zip(_MEASURES, (float(right), *similarities(version, wanted)), strict=True))
                rows.append(
                    {"subject": trial.subject, "word": trial.words, "source": source, "warped": is_warped}
                    | scores
                )
    if not rows:
        return Findings()
    scores_table = pd.DataFrame(rows)
    _write_clips(predictions, warped, audio_folder)
    findings = _similarity_findings(scores_table)
    first = min(warped)
    findings.add(
        _warping_findings(scores_table, _example_plot(predictions[first], warped[first], identifier))
    )
    ceiling = findings.results["unwarped"]["recorded"]["accuracy"]
    if ceiling < _LEAST_CEILING:
        findings.warnings.append(
            f"Only {ceiling:.0%} of the real recordings are identified as their own word, and no decoder can be "
            "expected to do better. Listen to audio/reference: are the words there, and are their labels right?"
        )
    return findings


def _similarity_findings(scores: pd.DataFrame) -> Findings:
    versions = {
        "decoded": ("Decoded", "decoded", False),
        "recorded": ("Real recording", "recorded", False),
        NOISE: ("From noise", NOISE, False),
        "decoded_warped": ("Decoded, warped", "decoded", True),
        "noise_warped": ("From noise, warped", NOISE, True),
    }
    means = {
        name: scores[(scores.source == source) & (scores.warped == warped)].groupby(["subject", "word"])
        for name, (_, source, warped) in versions.items()
    }
    items: list[str | Table] = [
        "Pearson's r with one training recording of the right word, over all values, as in Xiong et al.'s tables 2 "
        "and 3. It is no evidence of decoding: silence in the same places scores, and so does c0, the MFCCs' level. "
        "Hold each figure against that of noise. The warped columns were fitted to the reference itself."
    ]
    results: dict[str, Any] = {}
    for measure, label in (("spectrogram_r", "Spectrogram"), ("mfcc_r", "MFCC")):
        table = pd.DataFrame({name: groups[measure].mean() for name, groups in means.items()})
        results[measure] = {"mean": table.mean().to_dict(), "cells": table.reset_index().to_dict("records")}
        lines = [
            [*cell, *values] for cell, values in zip(table.index, table.to_numpy().tolist(), strict=True)
        ]
        if len(table.index.unique("subject")) > 1:
            lines += [["all", word, *row] for word, *row in table.groupby("word").mean().itertuples()]
            lines += [[name, "all", *row] for name, *row in table.groupby("subject").mean().itertuples()]
        columns = [f"{label}: subject", "Word", *(title for title, _, _ in versions.values())]
        items.append(Table(columns, [*lines, ["all", "all", *table.mean().tolist()]]))
    return Findings({"similarity": results}, [Section("Similarity to a reference recording", items)])


def _warping_findings(scores: pd.DataFrame, example: Plot) -> Findings:
    means = scores.groupby(["warped", "source"])[list(_MEASURES)].mean()
    rows = [
        [f"{label}{', warped' * warped}", *means.loc[warped, source].tolist()]
        for source, label in _SOURCES.items()
        for warped in (False, True)
    ]
    plain, warped_means = means.loc[False], means.loc[True]
    text = (
        "Xiong et al. reorder each output's frames by DTW to match a recording of the right word, before it is scored "
        "and heard. That puts the answer into the output, so nothing here counts towards the verdict. Warping takes "
        f"this decoder's spectrogram r from {plain.spectrogram_r['decoded']:.2f} to "
        f"{warped_means.spectrogram_r['decoded']:.2f}, and its identification from {plain.accuracy['decoded']:.2f} to "
        f"{warped_means.accuracy['decoded']:.2f}. Its output for noise, warped the same way, gets "
        f"{warped_means.spectrogram_r[NOISE]:.2f} and {warped_means.accuracy[NOISE]:.2f}."
    )
    table = Table(["", "Identification", "Spectrogram r", "MFCC r"], rows)
    results = {"reference_warped": warped_means.to_dict("index"), "unwarped": plain.to_dict("index")}
    return Findings(results, [Section("Reference-warped: not a result", [text, table, example])])


def _example_plot(one: Prediction, warped: dict[str, np.ndarray], identifier: WordIdentifier) -> Plot:
    reference = identifier.reference(one.model, one.example)
    assert reference is not None
    wanted = identifier.log_mel(one.model, reference.speech)
    plain = {"decoded": one.output, NOISE: one.control_outputs[NOISE]}
    grid = {
        _SOURCES[name]: [identifier.log_mel(one.model, each), warped[name], wanted]
        for name, each in plain.items()
    }
    figure = spectrogram_grid(grid, ["As it is", "Warped", "Reference"], one.model.decoder.shape.rate)
    return Plot(figure, f"The first test trial: {clip_name(one.example)}, “{one.example.trial.text}”.")


def _write_clips(
    predictions: Sequence[Prediction], warped: dict[int, dict[str, np.ndarray]], folder: Path
) -> None:
    """They are listed in a table of their own, so that a survey has them only if it asks."""
    counts: Counter[tuple[str, str]] = Counter()
    rows = []
    for index in progress(list(warped), "Making warped sound"):
        example, shape = predictions[index].example, predictions[index].model.decoder.shape
        trial = example.trial
        counts[trial.subject, trial.words] += 1
        if counts[trial.subject, trial.words] > _CLIPS_OF_A_WORD:
            continue
        assert shape.target is not None
        as_mel = shape.target.model_copy(update={"kind": "mel"})
        for source, condition in (("decoded", "decoded_warped"), (NOISE, "noise_warped")):
            file, sound = clip_file(example, condition), vocode(warped[index][source], as_mel, shape.rate)
            write_audio(folder / file, within_full_scale(sound), as_mel.audio_rate)
            rows.append([file.as_posix(), condition, clip_name(example), trial.subject, trial.text])
    write_csv(folder / _WARPED_TABLE, ["file", "condition", "item", "subject", "text"], rows)
