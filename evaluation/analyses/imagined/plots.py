"""Spectrograms of words, and their onsets. Words stay out of the pictures, whose font may lack their script."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from evaluation.metrics.word_matching import above_silence
from studyio.pages import ACCENT, WARNING, new_figure

_SYLLABLE_S = 0.12


def _draw(axes: Axes, log_mel: np.ndarray, rate: float) -> None:
    extent = (0, len(log_mel) / rate, 0, log_mel.shape[1])
    axes.imshow(above_silence(log_mel).T, "magma", origin="lower", aspect="auto", vmin=0, extent=extent)


def spectrogram_grid(rows: Mapping[str, Sequence[np.ndarray]], titles: Sequence[str], rate: float) -> Figure:
    """Each panel shows the top 35 dB of its own log-mel spectrogram."""
    figure = new_figure(min(1 + 2.6 * len(titles), 9), 0.7 + 1.5 * len(rows))
    grid = figure.subplots(len(rows), len(titles), sharex=True, sharey=True, squeeze=False)
    for panels, (label, mels) in zip(grid, rows.items(), strict=True):
        panels[0].set_ylabel(f"{label}\nMel band", fontsize="small")
        for axes, mel in zip(panels, mels, strict=True):
            _draw(axes, mel, rate)
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title, fontsize="medium")
        bottom.set_xlabel("Time (s)")
    return figure


def find_onsets(log_mel: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Onset strength of each frame, from 0 to 1, and the frames at which it peaks."""
    import librosa

    strength = librosa.onset.onset_strength(
        S=above_silence(log_mel).T, center=False, lag=max(round(0.02 * rate), 1)
    )
    strength /= strength.max() or 1.0
    reach = max(round(_SYLLABLE_S * rate), 1)
    peaks = signal.find_peaks(strength, height=0.2, distance=reach)[0]
    return strength, peaks


def onset_figure(mels: Mapping[str, np.ndarray], rate: float) -> Figure:
    figure = new_figure(min(1 + 2 * len(mels), 9), 3.2)
    grid = figure.subplots(2, len(mels), sharex=True, sharey="row", squeeze=False)
    for (above, below), (title, mel) in zip(grid.T, mels.items(), strict=True):
        strength, peaks = find_onsets(mel, rate)
        _draw(above, mel, rate)
        above.set_title(title, fontsize="medium")
        below.plot(np.arange(len(strength)) / rate, strength, color=ACCENT, linewidth=1)
        below.vlines(peaks / rate, 0, 1, color=WARNING, linestyle="--", linewidth=1)
        below.set_xlabel("Time (s)")
    grid[0, 0].set_ylabel("Mel band")
    grid[1, 0].set_ylabel("Onset strength")
    return figure
