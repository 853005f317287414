"""Which kind of page comes next for a rater, from consent to the completion code."""

import random
from collections.abc import Sequence

from listening_test.design import Design, anchor_name
from listening_test.settings import TRANSPARENT, Method
from listening_test.store import Rater, Step

SCORED = ("test", "trap", "gold")
TRIALS = ("training", *SCORED)
ENDS = ("done", "turned_away", "closed")


def usual_lengths(method: Method) -> tuple[int, int, int]:
    """Trials, training trials and trials between breaks: about a quarter of an hour."""
    if method.asks_mos or method.asks_word:
        return 60, 3, 25
    return {Method.MUSHRA: (10, 1, 5), Method.ABX: (30, 2, 15)}.get(method, (40, 2, 20))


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
    if design.method is Method.ABX:
        total_s *= 1.5
    return 2 + round(total_s / len(tasks) * (n_scored(design) + design.n_training) / 60)


def failed_headphones(design: Design, history: Sequence[Step]) -> bool:
    failures = sum(step.kind == "headphones" and step.passed is False for step in history)
    return failures >= design.settings.headphone_attempts


def design_for(design: Design, history: Sequence[Step]) -> Design:
    return design.as_of(history[0].layout.get("revision", 0))


def can_still_count(design: Design, history: Sequence[Step]) -> bool:
    """False once screening will exclude the rater, whatever they answer from here on."""
    rules, planned = design.settings.screening, checks(design)
    failed = [step.kind for step in history if step.passed is False]
    shares = [
        (failed.count(kind) / max(planned.count(kind), 1), limit)
        for kind, limit in (("trap", rules.max_failed_traps), ("gold", rules.max_failed_gold))
    ]
    if design.method is Method.MUSHRA:
        scores = [
            (design.clips[clip].condition, step.answer[f"score_{slot}"])
            for step in history
            if step.kind == "test"
            for slot, clip in enumerate(step.layout["clips"][1:], 1)
        ]
        cutoffs = design.settings.anchors_hz
        anchor = anchor_name(max(cutoffs)) if len(cutoffs) > 1 else None
        n_missed = sum(name == design.reference and score < TRANSPARENT for name, score in scores)
        n_high = sum(name == anchor and score > TRANSPARENT for name, score in scores)
        shares += [
            (n_missed / design.n_trials, rules.max_missed_references),
            (n_high / design.n_trials, rules.max_high_anchors),
        ]
    return "questionnaire" not in failed and all(share <= limit for share, limit in shares)


def pages_left(design: Design, rater: Rater, history: Sequence[Step]) -> list[str]:
    """The kinds of page that follow `history`, as far as they are known: a headphone check may end the test."""
    settings = design.settings
    opening = ["consent", *["questionnaire"] * bool(settings.questionnaire or settings.questions), "volume"]
    if len(history) < len(opening):
        return opening[len(history) :]
    attempts = [step for step in history if step.kind == "headphones"]
    if settings.headphone_check != "off" and not any(step.passed for step in attempts):
        if not failed_headphones(design, history):
            return ["headphones"]
        if settings.headphone_check == "turn-away":
            return ["turned_away"]
    return _main_part(design, rater)[len(history) - len(opening) - len(attempts) :] or ["done"]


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
    return [*kinds, *["comment"] * design.settings.comment, "done"]
