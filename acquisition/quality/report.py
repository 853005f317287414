"""The quality report: one self-contained page for a recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acquisition.quality.summary import Quality
from studyio.events import CONDITIONS, Event
from studyio.pages import ACCENT, INK, MUTED, WARNING, figure_uri, new_figure, write_page
from studyio.phrases import some
from studyio.sound_leak import LOWEST_HZ
from studyio.study_writer import RecordingData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 72


def _plain(axes: "Axes") -> "Axes":
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _session_figure(quality: Quality, events: Sequence[Event]) -> str:
    rows = {name: own for name in CONDITIONS if (own := [e for e in events if e.condition == name])}
    others = [event.onset for event in events if event.trial is None and event.duration == 0]
    labels = [*rows, *(["other events"] if others else []), "EEG"]
    figure = new_figure(9, 0.9 + 0.3 * len(labels))
    axes = _plain(figure.subplots())
    for row, phases in enumerate(rows.values()):
        colours = [{"ok": ACCENT, "practice": MUTED}.get(phase.status or "ok", WARNING) for phase in phases]
        axes.broken_barh([(e.onset, e.duration) for e in phases], (row - 0.35, 0.7), facecolors=colours)
    axes.vlines(others, len(rows) - 0.35, len(rows) + 0.35, color=INK, linewidth=0.6)
    band = (len(labels) - 1.35, 0.7)
    axes.broken_barh([(0, quality.duration_s)], band, facecolors="#dde2e8")
    axes.broken_barh(quality.gaps, band, color=WARNING, linewidth=1)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlim=(0, quality.duration_s), ylim=(len(labels) - 0.5, -0.5), xlabel="Seconds")
    return figure_uri(figure)


def _channel_bars(axes: "Axes", names: list[str], values: Sequence[float], faulty: Sequence[bool]) -> None:
    _plain(axes).bar(range(len(names)), values, color=[WARNING if fault else ACCENT for fault in faulty])
    shown = range(0, len(names), len(names) // (_MOST_LABELS + 1) + 1)
    axes.set_xticks(shown, [names[index] for index in shown], rotation=90, fontsize=7, parse_math=False)
    axes.set_xlim(-1, len(names))


def _channel_figure(quality: Quality) -> str:
    figure = new_figure(9, 5.6)
    bars, lines = figure.subplots(2, 1, height_ratios=[1, 1.4])
    faulty = [channel.verdict != "good" for channel in quality.channels.values()]
    levels = [max(channel.rms_uv, 0.015) for channel in quality.channels.values()]
    _channel_bars(bars, list(quality.channels), levels, faulty)
    bars.set(yscale="log", ylim=(0.01, max(1000, 2 * max(levels))), ylabel="µV RMS, 1 to 45 Hz")
    freqs, density = quality.spectra
    shown = (freqs > 0) & (freqs <= 250)
    decibels = 10 * np.log10(np.maximum(density[:, shown], 1e-5))
    for channel, fault in zip(decibels, faulty, strict=True):
        lines.plot(freqs[shown], channel, color=WARNING if fault else MUTED, linewidth=0.6, zorder=1 + fault)
    lines.plot(freqs[shown], np.median(decibels, axis=0), color=INK, linewidth=1.8, label="Median channel")
    _plain(lines).set(xlabel="Hz", ylabel="dB re 1 µV²/Hz", xlim=(0, min(250, quality.sfreq / 2)))
    lines.legend(frameon=False, loc="upper right")
    return figure_uri(figure)


def _leak_figure(quality: Quality) -> str:
    figure, names = new_figure(9, 2.5 * len(quality.leaks)), list(quality.channels)
    for axes, leak in zip(
        figure.subplots(len(quality.leaks), squeeze=False)[:, 0], quality.leaks, strict=True
    ):
        _channel_bars(axes, names, leak.times_chance, [name in leak.channels for name in names])
        axes.axhline(leak.threshold, color=INK, linestyle="--", linewidth=1)
        axes.set(
            ylabel=f"Match with {leak.track}\n(times chance)",
            ylim=(0, 1.2 * max(leak.threshold, *leak.times_chance)),
        )
    return figure_uri(figure)


def write_report(path: Path, quality: Quality, data: RecordingData) -> None:
    write_page(
        path,
        Path(__file__).with_name("report.html"),
        quality=quality,
        some=some,
        lowest_hz=LOWEST_HZ,
        session_figure=_session_figure(quality, data.events),
        channel_figure=_channel_figure(quality),
        leak_figure=_leak_figure(quality) if quality.leaks else None,
    )
