"""What `power` prints and plots."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evaluation.statistics.power import (
    MOST_SUBJECTS,
    MOST_TRIALS,
    Effect,
    StudySize,
    chance_of,
    power,
    power_in_general,
    subjects_needed,
    trials_needed,
)
from evaluation.statistics.verdict import ALPHA, POWER
from studyio.pages import INK, MUTED, new_figure
from studyio.phrases import counted

_SUBJECT_COUNTS = (1, 3, 6, 12, 24)


def effect_in_words(effect: Effect, size: StudySize) -> str:
    if effect.metric == "accuracy":
        return f"an accuracy of {effect.value:g} among {size.n_words} words or sentences"
    return f"an envelope r of {effect.value:g}"


def _sizes(size: StudySize) -> list[StudySize]:
    return [replace(size, n_subjects=count) for count in sorted({*_SUBJECT_COUNTS, size.n_subjects})]


def power_summary(effect: Effect, size: StudySize) -> dict[str, Any]:
    return {
        "metric": effect.metric,
        "effect": effect.value,
        "chance": chance_of(effect.metric, size),
        "alpha": ALPHA,
        "target_power": POWER,
        "subjects": size.n_subjects,
        "trials": size.n_trials,
        "trial_s": round(size.trial_s, 3),
        "power": power(effect, size),
        "trials_needed": trials_needed(effect, size),
        "subjects_needed": subjects_needed(effect, size),
        "subjects_needed_in_general": subjects_needed(effect, size, in_general=True),
        "by_subjects": [
            {
                "subjects": each.n_subjects,
                "power": power(effect, each),
                "power_in_general": power_in_general(effect, each),
                "trials_needed": trials_needed(effect, each),
            }
            for each in _sizes(size)
        ],
    }


def power_text(effect: Effect, size: StudySize) -> str:
    summary = power_summary(effect, size)

    def trials(count: int | None) -> str:
        return f"{count:,}" if count else f"over {MOST_TRIALS:,}"

    def subjects(count: int | None) -> str:
        return counted(count, "subject") if count else f"over {MOST_SUBJECTS:,} subjects"

    rows = [
        f"{row['subjects']:8}  {row['power']:14.0%}  {row['power_in_general']:17.0%}  "
        f"{trials(row['trials_needed']):>13}"
        for row in summary["by_subjects"]
    ]
    return "\n".join(
        [
            f"Supposing {effect_in_words(effect, size)} on held-out data (--effect changes it), "
            f"{subjects(size.n_subjects)} with {counted(size.n_trials, 'trial')} of {size.trial_s:.1f} s would end "
            f"above-controls {summary['power']:.0%} of the time.",
            f"For {POWER:.0%}, record {trials(summary['trials_needed'])} trials of each, or "
            f"{subjects(summary['subjects_needed'])} at this length. A verdict on people in general needs "
            f"{subjects(summary['subjects_needed_in_general'])}.",
            f"\n{'':10}Power, for a verdict on{'':12}For {POWER:.0%},",
            "subjects  these subjects  people in general  trials of each",
            *rows,
        ]
    )


def power_figure(effect: Effect, size: StudySize) -> Figure:
    figure = new_figure(6.4, 3.8)
    axes, needed = figure.subplots(), trials_needed(effect, replace(size, n_subjects=1)) or MOST_TRIALS
    counts = np.unique(np.geomspace(2, 3 * max(size.n_trials, needed), 120).round().astype(int)).tolist()
    for each in _sizes(size):
        powers = [100 * power(effect, replace(each, n_trials=count)) for count in counts]
        axes.plot(counts, powers, label=counted(each.n_subjects, "subject"))
    axes.axhline(100 * POWER, color=MUTED, linestyle=":")
    axes.plot(size.n_trials, 100 * power(effect, size), "o", color=INK, label="As it stands")
    axes.set(
        xscale="log",
        xlabel="Trials of each subject",
        ylabel="Runs that end above-controls, %",
        ylim=(-2, 102),
    )
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_title(f"Predicted power for {effect_in_words(effect, size)}", fontsize=10)
    figure.legend(loc="outside right center", frameon=False)
    return figure
