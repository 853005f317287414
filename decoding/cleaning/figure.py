"""The figure of what ICA removed."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from decoding.cleaning.channels import HEAD_CENTRE_M
from decoding.cleaning.state import State, cleaning_summary
from studyio.pages import ACCENT, INK, WARNING, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 8


def cleaning_figure(state: State, *, title: str = "", simulated: bool = False) -> "Figure | None":
    """Map, time course and spectrum of each removed component, or None if ICA removed nothing."""
    summary = cleaning_summary(state)
    if not (artefacts := summary["removed"]):
        return None
    n_rows, sfreq = min(len(artefacts), _MOST_ROWS), state["ica_sfreq"][0]
    figure = new_figure(9, 2.3 + 1.25 * n_rows)
    grid = figure.add_gridspec(n_rows + 1, 3, width_ratios=[1, 4, 1.6], height_ratios=[1.3] + [1] * n_rows)
    heading = f"ICA removed {len(artefacts)} component{'s' * (len(artefacts) > 1)}"
    heading += f", the largest {n_rows} shown" * (n_rows < len(artefacts))
    figure.suptitle(f"{title}: " * bool(title) + heading + " (simulated)" * simulated, parse_math=False)

    good = [name for name in summary["input_channels"] if name not in summary["bad_channels"]]
    times_s = np.arange(state["ica_example"].shape[1]) / sfreq
    example = figure.add_subplot(grid[0, :])
    for trace, label, colour in zip(
        state["ica_example"], ("before", "after"), (WARNING, ACCENT), strict=True
    ):
        example.plot(times_s, 1e6 * trace, color=colour, linewidth=0.7, label=label)
    example.set_ylabel(f"{good[state['ica_example_channel'][0]]} (µV)", parse_math=False)
    example.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    example.margins(x=0)

    for row in range(n_rows):
        scalp, course, spectrum = (figure.add_subplot(grid[row + 1, column]) for column in range(3))
        pattern = state["ica_patterns"][row]
        sign = np.sign(pattern[np.argmax(np.abs(pattern))])
        _draw_pattern(scalp, sign * pattern, state["ica_positions"])
        course.plot(times_s, sign * state["ica_courses"][row], color=INK, linewidth=0.6)
        share = f"{artefacts[row]}: {state['ica_shares'][row]:.1%} of the variance"
        if artefacts[row] == "muscle" and summary["muscle_above_hz"]:
            share += f", removed above {summary['muscle_above_hz']:g} Hz"
        course.set_title(share, loc="left", fontsize=10)
        course.set(yticks=[], xlim=(0, times_s[-1]))
        power = state["ica_spectra"][row]
        frequencies = np.arange(len(power)) * sfreq / round(sfreq)
        shown = (frequencies > 0) & (frequencies < 0.45 * sfreq)
        spectrum.plot(frequencies[shown], 10 * np.log10(power[shown]), color=INK, linewidth=0.9)
        spectrum.set_ylabel("dB")
    course.set_xlabel("Time (s), each component at its strongest")
    spectrum.set_xlabel("Frequency (Hz)")
    return figure


def _draw_pattern(axes: "Axes", pattern: np.ndarray, positions: np.ndarray) -> None:
    placed = np.isfinite(positions).all(axis=1)
    if placed.sum() < 4:
        axes.bar(np.arange(1, len(pattern) + 1), pattern, color=INK)
        axes.set(yticks=[], xlabel="Channel")
        return
    x, y, z = (positions[placed] - HEAD_CENTRE_M).T
    from_top, around = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    flat = 0.095 * np.column_stack([from_top * np.cos(around), from_top * np.sin(around)])
    mne.viz.plot_topomap(
        pattern[placed], flat, axes=axes, show=False, contours=0, cmap="RdBu_r", sphere=0.095
    )
