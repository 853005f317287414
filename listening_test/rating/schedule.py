"""Which kind of page comes next for a rater, from consent to the completion code."""

import random
from collections.abc import Sequence

from listening_test.design import Design
from listening_test.settings import Method
from listening_test.store import Rater, Step

SCORED = ("test", "trap", "gold")
TRIALS = ("training", *SCORED)
ENDS = ("done", "turned_away")


def checks(design: Design) -> list[str]:
    """The traps and gold clips that one rater meets."""
    every = design.settings.check_every
    count = max(round(design.n_trials / every), 1) if every else 0
    roles: list[str] = [role for role in ("trap", "gold") if role in design.tasks_by_role]
    return roles * count


def n_scored(design: Design) -> int:
    """The trials that a rater sees counted, where checks look like any other."""
    return design.n_trials + len(checks(design))


def expected_minutes(design: Design) -> int:
    """A rough length of one sitting, for the consent page."""
    tasks = [design.tasks[index] for index in design.tasks_by_role["test"][:200]]
    answer_s = {Method.TRANSCRIPTION: 10, Method.WORD_CHOICE_MOS: 5}.get(design.method, 3)
    hearings = 2 if design.method is Method.MUSHRA else 1.3
    total_s = sum(
        hearings * design.clips[clip].duration_s + answer_s for task in tasks for clip in task.clips
    )
    return 2 + round(total_s / len(tasks) * (n_scored(design) + design.n_training) / 60)


def failed_headphones(design: Design, history: Sequence[Step]) -> bool:
    failures = sum(step.kind == "headphones" and step.passed is False for step in history)
    return failures >= design.settings.headphone_attempts


def next_kind(design: Design, rater: Rater, history: Sequence[Step]) -> str:
    """`history` is all the rater's steps, every one answered."""
    check = design.settings.headphone_check
    if len(history) < 2:
        return ("consent", "volume")[len(history)]
    attempts = [step for step in history if step.kind == "headphones"]
    if check != "off" and not any(step.passed for step in attempts):
        if not failed_headphones(design, history):
            return "headphones"
        if check == "turn-away":
            return "turned_away"
    return _main_part(design, rater)[len(history) - 2 - len(attempts)]


def _main_part(design: Design, rater: Rater) -> list[str]:
    # Seeded by something that the browser does not see before the end.
    generator = random.Random(f"{design.id} {rater.code}")
    trials, extra = ["test"] * design.n_trials, checks(design)
    # One check in each segment, so that a rater who leaves early has met some too.
    for index in reversed(range(len(extra))):
        trials.insert(int((index + generator.random()) / len(extra) * (design.n_trials + 1)), extra[index])
    kinds = ["instructions"]
    if design.n_training:
        kinds += ["training"] * design.n_training + ["ready"]
    for done, kind in enumerate(trials):
        is_due = design.break_every and done and done % design.break_every == 0
        if is_due and len(trials) - done > design.break_every / 4:
            kinds.append("break")
        kinds.append(kind)
    return [*kinds, "done"]
