"""A summary of speech scores as tables and plots."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from evaluation.analyses.speech.summary import DESCRIPTIONS
from evaluation.findings import Plot, Section, Table
from studyio.clips import DECODED, REFERENCE
from studyio.pages import ACCENT, INK, WARNING, new_figure

_WARPED = "mcd_dtw"


def condition_label(name: str) -> str:
    return name.replace("_", " ").capitalize().replace(" eeg", " EEG")


def estimates_table(heading: str, rows: Mapping[str, Mapping[str, Any]]) -> Table:
    """`rows` has estimates by label and condition. The output's interval stands beside it."""
    controls = [name for name in next(iter(rows.values())) if name not in (DECODED, REFERENCE)]
    cells = [
        [label, each[DECODED]["value"], _span(each[DECODED]), *(each[name]["value"] for name in controls)]
        for label, each in rows.items()
    ]
    return Table([heading, "Decoded", "95% interval", *(condition_label(name) for name in controls)], cells)


def _span(estimate: Mapping[str, Any]) -> str:
    return "{:.3f} to {:.3f}".format(*estimate["ci95"]) if estimate["n"] > 1 else "-"


def _measures_table(heading: str, measures: Mapping[str, Any]) -> Table:
    def label(key: str) -> str:
        return f"{DESCRIPTIONS[key].label} {'↑' if DESCRIPTIONS[key].higher_is_better else '↓'}"

    return estimates_table(heading, {label(key): each for key, each in measures.items()})


def speech_sections(summary: Mapping[str, Any], scope: str) -> list[Section]:
    """`scope` is a sentence that says what was measured."""
    measures, chance = summary["measures"], summary["chance"]
    unwarped = {key: each for key, each in measures.items() if key != _WARPED}
    items: list[str | Table] = [_measures_table("", unwarped), f"{scope} Arrows point to better."]
    if "identification" in chance:
        items.append(
            "Identification is how often an output is more like its own reference than like those of other "
            f"utterances. Chance is {chance['identification']:.3f}."
        )
    listener = summary["listener_note"]
    if "listener" in chance:
        real = measures["listener"][REFERENCE]["value"]
        listener += f" Chance is {chance['listener']:.3f}, and on the real speech it gets {real:.3f}."
    items += [listener, f"MCD is {summary['mcd_variant']}."]
    sections = [Section("Measures of sound", items)]
    if test_sets := summary.get("test_sets"):
        tables = [
            _measures_table(
                f"{name} ({each['n_items']})", {k: v for k, v in each["measures"].items() if k != _WARPED}
            )
            for name, each in test_sets.items()
        ]
        sections.append(Section("Measures of sound by test set", tables))
    if _WARPED in measures:
        caution = "Warping is guided by the right answer and flatters any sound. Read it beside its controls."
        sections.append(
            Section("After time warping", [_measures_table("", {_WARPED: measures[_WARPED]}), caution])
        )
    return [*sections, _phoneme_section(summary["phonemes"])]


def _phoneme_section(phonemes: Mapping[str, Any]) -> Section:
    groups = {
        f"{criterion.replace('_', ' ')}: {group}": each
        for criterion, own in phonemes["groups"].items()
        for group, each in own.items()
    }
    if not groups:
        return Section(
            "By phoneme group", ["Left out: it needs TextGrids, or the English text of the speech."]
        )
    control = next(name for name in next(iter(groups.values())) if name != DECODED)
    label = condition_label(control)
    rows = [
        [name, each[DECODED]["n"], *(each[c][key] for key in ("mcd", "mel_corr") for c in (DECODED, control))]
        for name, each in groups.items()
    ]
    sources = " and ".join(f"{source} for {count}" for source, count in phonemes["aligned_by"].items())
    return Section(
        "By phoneme group",
        [
            f"Phones are timed on the real speech ({sources} of the utterances), and each counts once.",
            Plot(_phoneme_figure(groups, control), "Consonants are blue and vowels orange."),
            Table(["Group", "Phones", "MCD (dB)", label, "Mel-Corr", label], rows),
        ],
    )


def _phoneme_figure(groups: Mapping[str, Any], control: str) -> Figure:
    figure, places = new_figure(9, 1.2 + 0.2 * len(groups)), range(len(groups))
    colours = [WARNING if name.startswith("vowel") else ACCENT for name in groups]
    for axes, key in zip(figure.subplots(1, 2, sharey=True), ("mcd", "mel_corr"), strict=True):
        axes.barh(places, [each[DECODED][key] for each in groups.values()], color=colours)
        marks = axes.plot([each[control][key] for each in groups.values()], places, "x", color=INK)
        axes.set(xlabel=DESCRIPTIONS[key].label, ylim=(len(groups) - 0.4, -0.6))
        axes.set_yticks(places, list(groups), fontsize="small")
    figure.legend(marks, [condition_label(control)], loc="outside upper center", frameon=False)
    return figure
