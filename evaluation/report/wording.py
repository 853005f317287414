"""The verdict in words: what it says, what it covers, and what would change it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from evaluation.assessment import Assessment
from evaluation.statistics.intervals import MIN_SUBJECTS_AS_UNITS
from evaluation.statistics.power import PlannedMetric
from evaluation.statistics.verdict import ALPHA, POWER
from studyio.phrases import counted

_MANY_FOLDS = 5


@dataclass(frozen=True)
class Scope:
    """What a verdict covers. `statements` say it all in words."""

    people_in_general: bool
    new_sentences: bool
    overt_speech: bool
    statements: list[str]


def scope_of(assessment: Assessment) -> Scope:
    evidence, p_over_subjects = assessment.evidence, assessment.comparison.p_over_subjects
    is_general = assessment.verdict == "above-controls" and (p_over_subjects or 1.0) < ALPHA
    n_subjects = len(set(assessment.design.subjects))
    whom = "this subject" if n_subjects == 1 else f"these {n_subjects} subjects"
    why = ""
    if assessment.verdict == "above-controls":
        why = f": that needs {MIN_SUBJECTS_AS_UNITS} subjects or more"
        why = why if p_over_subjects is None else f": over subjects, p = {p_over_subjects:.2g}"
    people = f"The verdict covers {whom}, not people in general{why}."
    if is_general:
        people = f"The verdict covers people in general, as far as {whom} stand for them: it holds over subjects too."
    is_new = not any(
        {(e.trial.content, e.part.stretch) for e in sides.test}
        & {(e.trial.content, e.part.stretch) for e in sides.seen}
        for sides in evidence.models
    )
    sentences = "It covers known sentences or words only: training saw those that were tested."
    if is_new:
        what = "time segments of the speech" if evidence.run.split.name == "stretch" else "sentences or words"
        sentences = f"It covers new {what}: training saw none of those that were tested."
    is_overt = any(phase.condition == "speak" for phase in evidence.trials[0].phases)
    movement = "The subjects spoke aloud, so brain activity and movement are not separated."
    caveats = (text for check in assessment.checks for text in check.caveats)
    return Scope(is_general, is_new, is_overt, [people, sentences, *[movement] * is_overt, *caveats])


def summary_of(assessment: Assessment, scope: Scope) -> str:
    """Two sentences."""
    comparison, metric = assessment.comparison, assessment.task.metric
    data = "simulated EEG" if assessment.evidence.run.simulated else "EEG"
    low, high = comparison.ci95
    score = f"{metric.label} is {comparison.value:.3f} (95% interval {low:.3f} to {high:.3f})"
    if assessment.leaks:
        reasons = ", and ".join(leak.reason for leak in assessment.leaks)
        return f"This score cannot be trusted, because {reasons}. {score} on the {data}."
    closest = _closest(assessment)
    against = f"{comparison.controls[closest]:.3f} for {assessment.descriptions[closest]}"
    if comparison.unbeaten:
        return (
            f"This run does not show that the decoder reads speech from the {data}. {score}, which is not "
            f"reliably better than {against} (p = {comparison.p_values[closest]:.2g}, and {ALPHA} is needed)."
        )
    claim = (
        f"This decoder gets information about speech from the {data}: on held-out data it beats every control"
    )
    doubt = ""
    if scope.overt_speech or any(check.warnings or check.caveats for check in assessment.checks):
        claim = f"On held-out {data} this decoder beats every control"
        doubt = ", though that alone does not show that it reads the brain"
    return f"{claim} at p < {ALPHA}{doubt}. {score}, against {against}, the closest control."


def _closest(assessment: Assessment) -> str:
    comparison = assessment.comparison
    best = max if assessment.task.metric.higher_is_better else min
    return best(comparison.unbeaten or comparison.controls, key=lambda name: comparison.controls[name])


def too_few_trials(assessment: Assessment) -> list[str]:
    n_tested = len(assessment.predictions)
    if 0.5**n_tested < ALPHA:
        return []
    if assessment.comparison.smallest_detectable is None:
        return [
            f"With {n_tested} test trials no decoder can reach p < {ALPHA}. Add data, or test more of it."
        ]
    return [
        f"With {n_tested} test trials the intervals are wide, and the verdict rests on their frames alone."
    ]


def advice_for(assessment: Assessment) -> list[str]:
    """For `not-above-controls`: the smallest effect that the run could have found, and what would find a smaller."""
    if assessment.verdict != "not-above-controls":
        return []
    smallest = assessment.comparison.smallest_detectable
    reach = f"With these test trials and controls, even a perfect decoder would not reach p < {ALPHA}."
    if smallest is not None:
        reach = (
            f"The smallest effect that this run would find {POWER:.0%} of the time is a true score of "
            f"{smallest:.3f}. A weaker one may be there unseen."
        )
    return [reach, *_remedies(assessment)]


def _remedies(assessment: Assessment) -> Iterator[str]:
    comparison, run, closest = assessment.comparison, assessment.evidence.run, _closest(assessment)
    sign = 1 if assessment.task.metric.higher_is_better else -1
    chances = assessment.predictions[0].null_scores
    if chances and all(comparison.p_values[name] < ALPHA for name in chances):
        yield (
            f"The decoder is above chance, but {assessment.descriptions[closest]} scores about as well. More trials "
            "would help less than a design in which that gives nothing away."
        )
        return
    fold = run.split.folds[0]
    n_tested, n_all = len(assessment.predictions), len(fold.train) + len(fold.validation) + len(fold.test)
    if n_tested < 0.9 * n_all:
        units = "time segments" if run.split.name == "stretch" else "trials"
        # A set share is what each fold tests.
        folds = round(1 / share) if (share := run.recipe.split.test_share) else _MANY_FOLDS
        if folds > len(run.split.folds):
            yield f"Only {n_tested} of {n_all} {units} were tested. Test all, with --set split.folds={folds}."
    gain = sign * (comparison.value - comparison.controls[closest])
    needed = sign * ((comparison.smallest_detectable or math.nan) - comparison.controls[closest])
    planning, key = "", assessment.task.metric.key
    # The planner's accuracy is that of naming words.
    if key in get_args(PlannedMetric) and (assessment.task.scores_words or key != "accuracy"):
        planning = f" See `eegspeech power STUDY --metric {key} --effect SCORE`."
    if gain > needed / 3 > 0:
        n_trials = len(set(assessment.design.trials))
        enough = math.ceil(n_trials * max(needed / gain, 1.2) ** 2)
        yield f"If the observed score is true, about {counted(enough, 'test trial')} would show it.{planning}"
    else:
        yield f"Only more trials or subjects, or a better decoder, can find a weaker effect.{planning}"
