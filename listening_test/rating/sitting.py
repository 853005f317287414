"""Move a rater on: take in what the browser reports, and find the page to show."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from listening_test.design import Design
from listening_test.rating.admission import known_or_visitor
from listening_test.rating.answers import passes, read_answer
from listening_test.rating.assignment import assign
from listening_test.rating.consent import take_consent
from listening_test.rating.schedule import ENDS, design_for
from listening_test.store import Rater, Step
from listening_test.survey import Survey

_MAX_PLAYS_COUNTED = 10_000


def advance(survey: Survey, rater: Rater, report: object = None) -> tuple[Rater, list[Step]]:
    """Store `report`, and return the rater with all their steps. The last is the page to show.

    A report is the whole state of one page: {"key", "plays", "heard", "replies", "language"}. The browser
    sends it until it is acknowledged, so one that comes twice, or late from another tab, changes nothing.
    """
    design, report = survey.design, report if isinstance(report, dict) else {}
    with survey.store.writing() as records:
        now = time.time()
        if not rater.number:
            # The same participant may just have consented in another tab.
            known = known_or_visitor(records, rater.participant)
            rater = known if known.number else rater
        if not (steps := records.steps(rater=rater.number)):
            rater, first = take_consent(design, records, rater, report, now)
            steps = [first]
        elif report.get("key") == steps[-1].key:
            steps[-1] = _reported(design, steps[-1], report, now)
            records.update_step(steps[-1])
        if steps[-1].answered_at is not None:
            steps.append(assign(design_for(design, steps), records, rater, steps, now))
    return rater, steps


def _reported(design: Design, step: Step, report: Mapping[str, Any], now: float) -> Step:
    plays, heard = report.get("plays"), report.get("heard")
    if _is_list(plays, int, len(step.plays)) and _is_list(heard, bool, len(step.heard)):
        counts = [min(max(pair), _MAX_PLAYS_COUNTED) for pair in zip(step.plays, plays or (), strict=True)]
        ended = [any(pair) for pair in zip(step.heard, heard or (), strict=True)]
        step = replace(step, plays=counts, heard=ended)
    answer = read_answer(design, step, report.get("replies"))
    if answer is None or step.kind in ENDS or not (all(step.heard) and all(step.plays)):
        return step
    return replace(step, answered_at=now, answer=answer, passed=passes(design, step, answer))


def _is_list(value: object, kind: type, length: int) -> bool:
    return isinstance(value, list) and len(value) == length and all(type(entry) is kind for entry in value)
