"""The report's examples: outputs to see and to hear."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaluation.analyses.audio_files import clip_file, clip_name
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.data.predictions import Prediction
from evaluation.findings import Players, Plot, Section
from evaluation.metrics.sound import Sound
from studyio import clips
from studyio.audio import read_audio
from studyio.pages import ACCENT, INK, MUTED, new_figure

_LABELS = {clips.REFERENCE: "Real speech", clips.DECODED: "Decoded", clips.MISMATCHED: "From mismatched EEG"}
_ROWS = {"mel": "Mel band", "linear": "Frequency bin", "acoustic": "Column (standardised)"}
_MAX_EXAMPLE_S = 10.0


def example_section(
    predictions: Sequence[Prediction], audio_folder: Path, higher_is_better: bool = True
) -> Section:
    """The best, the middle and the worst trial, so that no reader is shown the best alone."""
    ranked = sorted(predictions, key=lambda one: one.score, reverse=higher_is_better)
    places = {len(ranked) - 1: "Worst", 0: "Best", len(ranked) // 2: "Median"}
    items: list[str | Plot | Players] = []
    for index in sorted(places):
        one = ranked[index]
        said = f", “{one.example.trial.text}”" if one.example.trial.text else ""
        caption = f"{places[index]} trial, with a score of {one.score:.2f}: {clip_name(one.example)}{said}"
        items.append(Plot(_figure(one), caption))
        files = {
            label: audio_folder / clip_file(one.example, condition) for condition, label in _LABELS.items()
        }
        if sounds := {label: read_audio(file) for label, file in files.items() if file.exists()}:
            rate = round(next(iter(sounds.values()))[1])
            items.append(
                Players({label: s[: int(_MAX_EXAMPLE_S * rate)] for label, (s, _) in sounds.items()}, rate)
            )
    return Section("Examples", items)


def _figure(one: Prediction) -> Figure:
    shape = one.model.decoder.shape
    shown = (one.example.speech, one.output, one.control_outputs[MISMATCHED])
    panels = [np.asarray(frames)[: round(_MAX_EXAMPLE_S * shape.rate)] for frames in shown]
    kind, duration_s = shape.target.kind if shape.target else "", len(panels[0]) / shape.rate
    if kind == "waveform":
        return _waveform_figure([frames.ravel() for frames in panels], duration_s)
    figure = new_figure(9, 2.4)
    if shape.n_outputs == 1:
        axes = figure.subplots()
        for frames, label, colour in zip(panels, _LABELS.values(), (INK, ACCENT, MUTED), strict=True):
            trace = (frames.ravel() - frames.mean()) / (frames.std() or 1.0)
            axes.plot(np.linspace(0, duration_s, len(trace)), trace, colour, linewidth=1, label=label)
        axes.set(xlabel="Time (s)", ylabel=f"{kind.capitalize()} (z)", xlim=(0, duration_s))
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return figure
    if kind not in ("mel", "linear"):
        panels = [(frames - panels[0].mean(axis=0)) / (panels[0].std(axis=0) + 1e-9) for frames in panels]
    _draw_frames(
        figure.subplots(1, 3, sharey=True), panels, duration_s, _ROWS.get(kind, "MFCC (standardised)")
    )
    return figure


def _waveform_figure(waveforms: Sequence[np.ndarray], duration_s: float) -> Figure:
    """Waveforms on one scale, where an output that is all but silent looks it, under their spectrograms."""
    figure = new_figure(9, 3.4)
    upper, lower = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=(2, 1))
    spectra = [Sound.of(samples, len(samples) / duration_s).log_mel for samples in waveforms]
    _draw_frames(upper, spectra, duration_s, _ROWS["mel"])
    for above, axes, samples in zip(upper, lower, waveforms, strict=True):
        axes.plot(np.linspace(0, duration_s, len(samples)), samples, ACCENT, linewidth=0.4)
        axes.set_xlabel("Time (s)")
        above.set_xlabel("")
    lower[0].set_ylabel("Amplitude")
    return figure


def _draw_frames(row: Sequence[Axes], panels: Sequence[np.ndarray], duration_s: float, rows: str) -> None:
    """All in the colours of the first."""
    low, high = np.percentile(panels[0], [1, 99.9])
    for axes, frames, label in zip(row, panels, _LABELS.values(), strict=True):
        extent = (0, duration_s, 0, frames.shape[1])
        axes.imshow(frames.T, "magma", origin="lower", aspect="auto", vmin=low, vmax=high, extent=extent)
        axes.set(title=label, xlabel="Time (s)")
    row[0].set_ylabel(rows)
