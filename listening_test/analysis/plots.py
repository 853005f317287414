"""Means with their intervals, as figures."""

import io
import warnings
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.ticker import PercentFormatter

from listening_test.analysis.layout import groups_in
from listening_test.analysis.measures import Summary
from studyio.pages import ACCENT, MUTED, new_figure

_MAX_SERIES, _MAX_ROWS, _MAX_LABEL = 6, 40, 40
_COLOURS = (ACCENT, "#c2541b", "#237a45", "#5b3fa8", "#c98a10", "#566270")
_MARKERS = "osD^vP"
_CHINESE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "SimHei")


def plots(summary: Summary) -> dict[str, bytes]:
    """PNGs by name: each measure by condition, and by word and subject where that stays legible."""
    drawn = {}
    order = list(summary["conditions"])
    for name, measure in summary["measures"].items():
        label = measure["label"] + " (simulated)" * summary["simulated"]
        drawn[name] = _dots({"": measure["conditions"]}, list(measure["conditions"]), measure, label)
        for by in ("by_word", "by_subject"):
            # In one order throughout, so that a condition keeps its colour.
            series = {condition: measure[by][condition] for condition in order if condition in measure[by]}
            if len(series) <= _MAX_SERIES and 1 < len(rows := groups_in(series)) <= _MAX_ROWS:
                drawn[f"{name}_{by}"] = _dots(series, rows, measure, label)
    return drawn


@cache
def _name_style() -> dict[str, Any]:
    """Names may be Chinese, and a dollar sign in them is no formula."""
    installed = set(font_manager.get_font_names())
    fallbacks = [font for font in _CHINESE_FONTS if font in installed]
    return {"fontfamily": ["DejaVu Sans", *fallbacks], "parse_math": False}


def _short(name: str) -> str:
    return name if len(name) <= _MAX_LABEL else name[: _MAX_LABEL - 1] + "…"


def _dots(series: dict[str, Summary], rows: list[str], measure: Summary, label: str) -> bytes:
    figure = new_figure(7.5, min(1.1 + len(rows) * (0.2 + 0.09 * len(series)), 60))
    axes = figure.subplots()
    handles = []
    for index, estimates in enumerate(series.values()):
        shift = 0.7 * ((index + 0.5) / len(series) - 0.5)
        points = [(place + shift, estimates[row]) for place, row in enumerate(rows) if row in estimates]
        for height, estimate in points:
            if estimate["ci95"]:
                axes.plot(estimate["ci95"], [height, height], color=_COLOURS[index], linewidth=1.6)
        means, heights = [estimate["mean"] for _, estimate in points], [height for height, _ in points]
        handles += axes.plot(means, heights, _MARKERS[index], color=_COLOURS[index], ms=5.5, clip_on=False)
    if measure["chance"] is not None:
        axes.axvline(measure["chance"], color=MUTED, linestyle="--", linewidth=1)
    low, high = measure["limits"]
    axes.set_xlim(low, max(axes.get_xlim()[1], 1) if measure["lower_is_better"] else high)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_yticks(range(len(rows)), [_short(row) for row in rows], **_name_style())
    axes.set_xlabel(
        f"{label}, 95% interval" + "; dashed: chance" * (measure["chance"] is not None), **_name_style()
    )
    if measure["is_fraction"]:
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="x", color="#e8ecf0")
    axes.spines[["top", "right"]].set_visible(False)
    if "" not in series:
        legend = figure.legend(
            handles, map(_short, series), loc="outside upper right", ncols=3, frameon=False
        )
        for text in legend.get_texts():
            text.update(_name_style())
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # A script that no font covers.
        figure.savefig(content, format="png", dpi=130)
    return content.getvalue()
