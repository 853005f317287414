"""Figures of responses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from scipy import signal, stats

from evaluation.analyses.responses.scalp import Scalp
from studyio.pages import ACCENT, INK, MUTED, new_figure

_N_PEAKS = 3


def peak_lags(response: np.ndarray) -> list[int]:
    """Indices of the highest peaks of the RMS over channels of (lags, channels), in their order."""
    rms = np.sqrt((response**2).mean(axis=1))
    peaks = signal.find_peaks(rms)[0]
    return sorted(peaks[np.argsort(-rms[peaks])][:_N_PEAKS].tolist()) or [int(rms.argmax())]


def response_figure(
    responses: np.ndarray,
    lags_ms: np.ndarray,
    scalp: Scalp,
    channel: int,
    unit: str,
    significant: np.ndarray | None = None,
) -> Figure:
    """Of (units, lags, channels) in volts. `significant` marks lags."""
    figure, mean = new_figure(9, 2.6), 1e6 * responses.mean(axis=0)
    peaks, limit = peak_lags(mean), np.abs(mean).max() or 1.0
    widths = [1] * len(peaks) if scalp.has_map else [_N_PEAKS]
    axes, *maps = figure.subplots(1, 1 + len(widths), width_ratios=[3.5, *widths])
    axes.plot(lags_ms, mean, color=MUTED, linewidth=0.4, alpha=0.5)
    axes.plot(lags_ms, mean[:, channel], color=ACCENT, linewidth=2, label=scalp.info.ch_names[channel])
    if len(responses) > 1:
        half = stats.t.ppf(0.975, len(responses) - 1) * 1e6 * stats.sem(responses[..., channel])
        axes.fill_between(
            lags_ms, mean[:, channel] - half, mean[:, channel] + half, color=ACCENT, alpha=0.25, zorder=2
        )
    if significant is not None and significant.any():
        places = np.where(significant, 0.03, np.nan)
        axes.plot(
            lags_ms, places, "s-", color=INK, markersize=2, linewidth=3, transform=axes.get_xaxis_transform()
        )
    axes.set(xlabel="Lag (ms)", ylabel=unit)
    axes.margins(x=0, y=0.1)
    axes.legend(frameon=False, loc="upper right")
    if scalp.has_map:
        for each, peak in zip(maps, peaks, strict=True):
            image = scalp.draw(each, mean[peak], limit)
            each.set_title(f"{lags_ms[peak]:.0f} ms", fontsize="medium")
    else:
        image = _draw_by_lag(maps[0], mean, lags_ms, "Channel")
    figure.colorbar(image, ax=maps, shrink=0.8, label=unit)
    return figure


def spectrogram_figure(
    response: np.ndarray, lags_ms: np.ndarray, centres_hz: Sequence[float], unit: str
) -> Figure:
    """Of (lags, bands) in volts."""
    figure = new_figure(5.5, 2.6)
    axes = figure.subplots()
    figure.colorbar(_draw_by_lag(axes, 1e6 * response, lags_ms, "Band (Hz)"), label=unit)
    step = -(-len(centres_hz) // 8)
    axes.set_yticks(range(1, len(centres_hz) + 1, step), [f"{each:.0f}" for each in centres_hz[::step]])
    return figure


def scalp_figure(by_title: dict[str, np.ndarray], scalp: Scalp) -> Figure:
    """Correlations by channel, each map in colours of its own."""
    figure = new_figure(min(2.6 * len(by_title), 9), 2.5)
    for axes, (title, values) in zip(
        figure.subplots(1, len(by_title), squeeze=False)[0], by_title.items(), strict=True
    ):
        bar = figure.colorbar(
            scalp.draw(axes, values, np.abs(values).max() or 1.0), ax=axes, location="bottom", shrink=0.8
        )
        bar.ax.tick_params(labelsize="small")
        bar.ax.locator_params(nbins=3)
        axes.set_title(title, fontsize="medium")
    figure.supxlabel("r", fontsize="medium")
    return figure


def _draw_by_lag(axes: Axes, values: np.ndarray, lags_ms: np.ndarray, rows: str) -> ScalarMappable:
    limit = np.abs(values).max() or 1.0
    axes.set(xlabel="Lag (ms)", ylabel=rows)
    places = np.arange(1, values.shape[1] + 1)
    return axes.pcolormesh(
        lags_ms, places, values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, shading="nearest"
    )
