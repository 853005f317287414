"""Errors in the target's own units, as Krishna's papers report them, for the output and for each control."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from decoding.speech.targets import ACOUSTIC_COLUMNS
from evaluation.analyses.speech.sections import condition_label, estimates_table
from evaluation.analyses.speech.summary import estimate
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings, Plot, Section
from evaluation.metrics.correlation import mean_pearson
from evaluation.metrics.speech import frames_nrmse, frames_rmse
from evaluation.statistics.intervals import Design
from studyio.clips import DECODED
from studyio.pages import ACCENT, INK, WARNING, new_figure

_ERRORS = {
    "pearson_r": ("Pearson r ↑", mean_pearson, (-1.0, 1.0)),
    "rmse": ("RMSE ↓", frames_rmse, (0.0, math.inf)),
    "nrmse": ("Normalised RMSE ↓", frames_nrmse, (0.0, math.inf)),
}
_NORMALISED = "Normalised RMSE is divided by the range of each trial's true values."


def _errors(predictions: Sequence[Prediction], design: Design, columns: slice) -> dict[str, dict[str, Any]]:
    """Estimates by measure and condition."""
    scores: dict[tuple[str, str], list[float]] = {}
    for one in predictions:
        for condition, output in {DECODED: one.output, **one.control_outputs}.items():
            pair = one.example.speech[:, columns], np.asarray(output)[:, columns]
            for key, (_, measure, _) in _ERRORS.items():
                scores.setdefault((key, condition), []).append(measure(*pair))
    found: dict[str, dict[str, Any]] = {key: {} for key in _ERRORS}
    for (key, condition), each in scores.items():
        found[key][condition] = estimate(each, design, _ERRORS[key][2])
    return found


def frame_findings(predictions: Sequence[Prediction], design: Design, kind: str) -> Findings:
    errors = _errors(predictions, design, slice(None))
    table = estimates_table("", {_ERRORS[key][0]: each for key, each in errors.items()})
    text = (
        f"These compare the {kind} frames themselves, in all {len(predictions)} test examples. {_NORMALISED}"
    )
    if kind == "waveform":
        text += " A waveform whose RMSE is not below that of silence has not found the phase of the speech."
    return Findings({"frames": errors}, [Section("Errors of the predicted frames", [table, text])])


def feature_findings(predictions: Sequence[Prediction], design: Design) -> Findings:
    """For each of the 16 acoustic features."""
    features = {name: _errors(predictions, design, columns) for name, columns in ACOUSTIC_COLUMNS.items()}
    numbered = {
        f"f{n} {name.replace('_', ' ')}": each for n, (name, each) in enumerate(features.items(), start=1)
    }
    plot = Plot(
        _feature_figure(numbered), f"Raw RMSE is in each feature's units, such as hertz. {_NORMALISED}"
    )
    tables = [
        estimates_table(label, {name: each[key] for name, each in numbered.items()})
        for key, (label, _, _) in _ERRORS.items()
    ]
    return Findings({"features": features}, [Section("By acoustic feature", [plot, *tables])])


def _feature_figure(features: Mapping[str, Any]) -> Figure:
    figure, places = new_figure(9, 4.6), range(len(features))
    for axes, key in zip(figure.subplots(1, 3, sharey=True), _ERRORS, strict=True):
        values = {
            c: [each[key][c]["value"] for each in features.values()]
            for c in (DECODED, MISMATCHED, "mean_spectrum")
        }
        axes.barh(places, values[DECODED], color=ACCENT, label=condition_label(DECODED))
        axes.plot(values[MISMATCHED], places, "x", color=WARNING, label=condition_label(MISMATCHED))
        axes.plot(values["mean_spectrum"], places, "|", color=INK, markersize=10, label="Training mean")
        axes.set(xlabel=_ERRORS[key][0], xscale="log" if key == "rmse" else "linear")
        axes.set_yticks(places, list(features))
    figure.axes[0].invert_yaxis()
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure
