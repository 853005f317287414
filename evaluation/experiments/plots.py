"""A table as a picture: each score with its interval, its best control and the published figures."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaluation.experiments.cells import title_of
from evaluation.experiments.measures import PARTS
from evaluation.experiments.tables import ALL, Row, ScoreTable
from evaluation.experiments.wording import PUBLISHED, STATUS_WORDS, measure_label
from studyio.pages import ACCENT, INK, MUTED, WARNING, new_figure

MAX_ROWS = 150
_VERDICTS: dict[str, dict[str, Any]] = {
    "above-controls": {"color": ACCENT, "marker": "o"},
    "not-above-controls": {"color": MUTED, "marker": "o", "markerfacecolor": "white"},
    "leak": {"color": "#b3261e", "marker": "s"},
}
_PUBLISHED_STYLE: dict[str, Any] = {"color": INK, "marker": "D", "linestyle": "", "markersize": 3.5}
# A paper's figures in these depend on its levels and definitions, and may be ten times ours.
_OF_OWN_SCALE = ("rmse", "mcd")
_WIDE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "Microsoft YaHei",
    "Arial Unicode MS",
)


def plot_table(table: ScoreTable, title: str) -> Figure | None:
    """None where there is no score, or too many to see."""
    if not table.measures or len(table.rows) > MAX_ROWS:
        return None
    names, by_measure = _row_names(table, fonts := _Fonts()), _rows_by_measure(table)
    figure = new_figure(9, 1 + 0.6 * len(by_measure) + 0.24 * len(table.rows))
    is_apart = any(f.measure.rpartition(".")[2] in _OF_OWN_SCALE for row in table.rows for f in row.published)
    panels = figure.subplots(
        len(by_measure),
        1 + is_apart,
        sharey="row",
        squeeze=False,
        width_ratios=(3, 1)[: 1 + is_apart],
        height_ratios=list(map(len, by_measure.values())),
    )
    as_typed: dict[str, Any] = {"parse_math": False, "fontfamily": fonts.families}
    for (measure, indices), (ours, *others) in zip(by_measure.items(), panels, strict=True):
        rows, theirs = [table.rows[index] for index in indices], others[0] if others else ours
        theirs.set_xlabel("Published,\non its own scale")
        ours.set(xlabel=measure_label(measure), xscale="log" if _spans_decades(rows) else "linear")
        for place, row in enumerate(rows):
            _draw_row(ours, place, row, "" if table.is_of_verdict else "run is ")
            if values := [value for published in row.published for value in published.values]:
                theirs.plot(values, [place] * len(values), label=PUBLISHED, **_PUBLISHED_STYLE)
        ours.set_yticks(range(len(rows)), [names[index] for index in indices], fontsize="small", **as_typed)
        ours.set_ylim(len(rows) - 0.5, -0.5)
    for axes in panels.flat:
        axes.grid(color="#e8ecf0")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)

    readable = "".join(letter if fonts.can_write(letter) else "?" for letter in title)
    mark = "\n† with additions of ours: not the published method" * any(row.additions for row in table.rows)
    figure.suptitle(textwrap.fill(readable, 100) + mark, fontsize="medium", **as_typed)
    entries = {line.get_label(): line for axes in panels.flat for line in axes.get_legend_handles_labels()[0]}
    figure.legend(
        handles=entries.values(), loc="outside lower center", ncols=4, frameon=False, fontsize="small"
    )
    return figure


def _rows_by_measure(table: ScoreTable) -> dict[str, list[int]]:
    """Each measure gets an axis of its own. A row without a score stays with the row above it."""
    found: dict[str, list[int]] = {}
    measure = table.measures[0]
    for index, row in enumerate(table.rows):
        measure = row.score.measure if row.score else measure
        found.setdefault(measure, []).append(index)
    return found


def _row_names(table: ScoreTable, fonts: "_Fonts") -> list[str]:
    names = []
    for number, row in enumerate(table.rows, start=1):
        labels = {
            k: f"all {k.replace('_', ' ')}s" if k in PARTS and v == ALL else v for k, v in row.labels.items()
        }
        name = title_of(labels) or ALL
        name = name if len(name) <= 70 else f"{name[:34]}…{name[-35:]}"
        name = name if fonts.can_write(name) else f"row {number} of the table"
        names.append(f"{name} †" if row.additions else name)
    return names


def _draw_row(axes: Axes, place: int, row: Row, verdict_prefix: str) -> None:
    if row.score is None:
        words = STATUS_WORDS[row.seeds[0].status]
        axes.text(
            0.01, place, words, transform=axes.get_yaxis_transform(), va="center", color=MUTED, size="small"
        )
    else:
        style = _VERDICTS[row.verdict]
        if row.score.ci95:
            axes.plot(row.score.ci95, [place, place], color=style["color"], linewidth=1.5)
        axes.plot(row.score.value, place, linestyle="", label=verdict_prefix + row.verdict, zorder=3, **style)
    if control := row.best_control:
        axes.plot(control[1], place, "x", color=WARNING, label="Best control", zorder=4)


def _spans_decades(rows: Sequence[Row]) -> bool:
    scores = [row.score for row in rows if row.score and np.isfinite(row.score.value)]
    values = [score.value for score in scores if score.measure.endswith("rmse")]
    return bool(values) and 0 < 100 * min(values) < max(values)


class _Fonts:
    """Matplotlib's own font lacks Chinese, Japanese and Korean, and the computer may have one that does not."""

    def __init__(self) -> None:
        installed = set(font_manager.get_font_names())
        self.families = ["DejaVu Sans", *[name for name in _WIDE_FONTS if name in installed][:1]]
        self._fonts = [
            font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[name])))
            for name in self.families
        ]

    def can_write(self, text: str) -> bool:
        return all(any(font.get_char_index(ord(letter)) for font in self._fonts) for letter in text)
