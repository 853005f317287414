"""Match-mismatch accuracy against the length of the window, for two and for five candidates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from decoding.data.candidates import CandidateOptions, candidate_sets, duration_of
from decoding.run import Run
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.data.decisions import Decider, by_match
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, design_of
from evaluation.findings import Findings, Plot, Section, Table
from evaluation.statistics.intervals import share_interval
from studyio.pages import ACCENT, MUTED, WARNING, new_figure
from studyio.progress import progress

_WINDOWS_S = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0)
_COLOURS = {2: ACCENT, 5: WARNING}


def window_findings(
    run: Run, predictions: Sequence[Prediction], deciders: Mapping[FittedModel, Decider]
) -> Findings:
    own: CandidateOptions = predictions[0].model.decoder.options
    wanted = [
        own.model_copy(update={"candidates": n, "window_s": window_s})
        for n in _COLOURS
        for window_s in sorted({*_WINDOWS_S, own.window_s})
    ]
    found = (_point(run, predictions, deciders, each) for each in progress(wanted, "Trying other windows"))
    points = list(filter(None, found))
    text = (
        "The same models decide at every length. Windows overlap, so they are averaged within each trial and never "
        "counted as trials. A length is left out where under half of the test trials have that much held-out speech "
        "for every candidate: a lower split.folds or options.gap_s makes room for more. The model is given each "
        "candidate alone. The EEG is decoded trial by trial and then cut, "
        "so EEG around a window helps to cancel its noise. Mismatched EEG may be that of an imposter, "
        "so a good model can score below chance with it."
    )
    rows = [
        [
            p["candidates"],
            f"{p['window_s']:g}",
            p["value"],
            "{:.3f} to {:.3f}".format(*p["ci95"]),
            p[MISMATCHED],
            p["chance"],
            p["n_trials"],
        ]
        for p in points
    ]
    columns = [
        "Candidates",
        "Window (s)",
        "Accuracy",
        "95% interval",
        "Mismatched EEG",
        "Chance",
        "Time segments" if run.split.name == "stretch" else "Trials",
    ]
    shown: list[Plot | Table] = (
        [Plot(_figure(points), "Bars are 95% intervals."), Table(columns, rows)] if points else []
    )
    return Findings({"windows": points}, [Section("Accuracy by window", [*shown, text])])


def _scores(
    run: Run,
    predictions: Sequence[Prediction],
    deciders: Mapping[FittedModel, Decider],
    options: CandidateOptions,
) -> Iterator[tuple[int, int, float, float]]:
    """Of each prediction that has whole windows: its index, its decisions, and its and its control's accuracy."""
    decisions = {}
    for model in deciders:
        parts = [e.part for e in model.test if duration_of(e.part, run.trials) > options.window_s - 1e-6]
        decisions[model] = by_match(candidate_sets(parts, run.trials, options))
    for index, one in enumerate(predictions):
        if sets := decisions[one.model].get(one.example.part):
            decider = deciders[one.model]
            candidates = decider.candidates(sets)
            own, control = (
                decider.accuracy(np.asarray(output), candidates)
                for output in (one.output, one.control_outputs[MISMATCHED])
            )
            yield index, len(sets), own, control


def _point(
    run: Run,
    predictions: Sequence[Prediction],
    deciders: Mapping[FittedModel, Decider],
    options: CandidateOptions,
) -> dict[str, Any] | None:
    scores = list(_scores(run, predictions, deciders, options))
    if 2 * len(scores) < len(predictions):
        return None
    indices, weights, own, control = map(np.array, zip(*scores, strict=True))
    design = replace(design_of(predictions, run).where(indices), weights=weights)
    return {
        "candidates": options.candidates,
        "window_s": options.window_s,
        "value": design.mean(own),
        "ci95": share_interval(own, design, (0.0, 1.0)),
        MISMATCHED: design.mean(control),
        "chance": 1 / options.candidates,
        "n_trials": len(scores),
    }


def _figure(points: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure(6.5, 3.4)
    axes = figure.subplots()
    for n, colour in _COLOURS.items():
        if not (own := [point for point in points if point["candidates"] == n]):
            continue
        windows_s = [point["window_s"] for point in own]
        axes.vlines(windows_s, *zip(*(point["ci95"] for point in own), strict=True), color=colour)
        axes.plot(windows_s, [point["value"] for point in own], "o-", color=colour, label=f"{n} candidates")
        is_last = points[-1]["candidates"] == n
        control = [point[MISMATCHED] for point in own]
        axes.plot(windows_s, control, "x", color=MUTED, label="Mismatched EEG" if is_last else None)
        axes.axhline(1 / n, color=MUTED, linestyle=":", label="Chance" if is_last else None)
    axes.set(xlabel="Window (s)", ylabel="Accuracy", ylim=(0, 1.03))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
