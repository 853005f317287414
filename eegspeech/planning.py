"""The size of a protocol or a study, and whether it can prove anything: where the lab meets the statistics."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from statistics import fmean, median

from matplotlib.figure import Figure

from evaluation.report.power_plan import effect_in_words
from evaluation.statistics.power import (
    MOST_SUBJECTS,
    Effect,
    PlannedMetric,
    StudySize,
    chance_of,
    power,
    trials_needed,
    typical_effect,
)
from paradigms.plan import Trial
from paradigms.protocol import Protocol
from studyio.errors import UserError, suggest
from studyio.files import writing_file
from studyio.study import Study
from studyio.text import plain_words

# In the order in which a decoder would take them.
_CONDITIONS: dict[PlannedMetric, tuple[str, ...]] = {
    "accuracy": ("imagine", "speak", "listen"),
    "pearson_r": ("listen", "speak"),
}
_HOPELESS_POWER = 0.5


@dataclass(frozen=True)
class Phase:
    subject: str
    condition: str
    text: str
    duration_s: float


def planned_phases(protocol: Protocol, trials: Sequence[Trial]) -> list[Phase]:
    return [
        Phase("", phase.condition, trial.text, trial.phases_s[name])
        for trial in trials
        if not trial.is_practice
        # A decoder takes a trial's first phase of its condition.
        for name, phase in {p.condition: (n, p) for n, p in reversed(protocol.phases.items())}.values()
    ]


def recorded_phases(study: Path) -> list[Phase]:
    first = {
        (recording, event.trial, event.condition): Phase(
            recording.subject, event.condition or "", event.text or "", event.duration
        )
        for recording in Study(study).recordings()
        for event in reversed(recording.events())
        if event.trial is not None and event.status == "ok" and event.duration > 0
    }
    return list(first.values())


def metric_for(phases: Sequence[Phase], named: str | None = None) -> PlannedMetric:
    """Unless one is named: accuracy for words that are imagined, or only spoken, and else the envelope's r."""
    if named is None:
        conditions = {phase.condition for phase in phases}
        has_words = len({phase.text for phase in phases}) > 1
        return (
            "accuracy"
            if has_words and ("imagine" in conditions or "listen" not in conditions)
            else "pearson_r"
        )
    for metric in _CONDITIONS:
        if metric == named.strip().casefold():
            return metric
    raise UserError(f"Power is known for the metrics accuracy and pearson_r. {suggest(named, _CONDITIONS)}")


def size_of(phases: Sequence[Phase], metric: PlannedMetric, n_subjects: int | None = None) -> StudySize:
    if n_subjects is not None and not 1 <= n_subjects <= MOST_SUBJECTS:
        raise UserError(f"--subjects is {n_subjects}. Give a number from 1 to {MOST_SUBJECTS:,}.")
    present = (
        own for condition in _CONDITIONS[metric] if (own := [p for p in phases if p.condition == condition])
    )
    if (decoded := next(present, None)) is None:
        raise UserError(
            f"There is no {' or '.join(_CONDITIONS[metric])} phase to score by {metric}. Choose another --metric."
        )
    counts, n_words = Counter(p.subject for p in decoded), len({plain_words(p.text) for p in decoded} - {""})
    if metric == "accuracy" and n_words < 2:
        raise UserError("An accuracy needs two words or sentences, or more. Use --metric pearson_r.")
    n_trials, trial_s = round(median(counts.values())), fmean(phase.duration_s for phase in decoded)
    return StudySize(n_subjects or len(counts), n_trials, trial_s, n_words)


def effect_for(metric: PlannedMetric, size: StudySize, value: float | None) -> Effect:
    if value is None:
        return typical_effect(metric, size)
    if not (chance := chance_of(metric, size)) < value <= 1:
        raise UserError(
            f"--effect is {value:g}. Give the {metric} that you expect: above {chance:.3g}, and up to 1."
        )
    return Effect(metric, value)


def too_short(phases: Sequence[Phase]) -> list[str]:
    """For `plan`: a warning if one session has little hope of finding a typical effect."""
    try:
        size = size_of(phases, metric := metric_for(phases))
    except UserError:  # There is nothing to decode.
        return []
    effect = typical_effect(metric, size)
    if (chance := power(effect, size)) >= _HOPELESS_POWER:
        return []
    needed = trials_needed(effect, size)
    return [
        f"This protocol is too short to prove anything in one subject: {effect_in_words(effect, size)} would be found "
        f"{chance:.0%} of the time.{f' That needs about {needed:,} trials.' if needed else ''} Raise order.repeats, or "
        "see `eegspeech power` for the number of subjects."
    ]


def write_plot(figure: Figure, path: Path | None, overwrite: bool) -> Path:
    """Without a path, under the first free name in the working folder."""
    if path is None:
        names = chain(["power.png"], (f"power-{number}.png" for number in count(2)))
        path = next(Path(name) for name in names if overwrite or not Path(name).exists())
    if (kind := path.suffix[1:].casefold()) not in ("png", "pdf", "svg"):
        raise UserError(f"--plot is {path}. End the name in .png, .pdf or .svg.")
    if path.exists() and not overwrite:
        raise UserError(f"{path} exists. Add --overwrite, or give another name with --plot.")
    with writing_file(path) as draft:
        figure.savefig(draft, format=kind, dpi=150)
    return path
