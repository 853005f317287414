"""A survey's stored steps as tidy tables: raters, trials, votes, consents, and what raters said of themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from listening_test.design import Design, scale_points
from listening_test.names import id_pattern
from listening_test.questionnaire import asked_in
from listening_test.rating.schedule import TRIALS, failed_headphones
from listening_test.settings import Method
from listening_test.store import Rater, Step
from listening_test.survey import Survey
from listening_test.transcripts import normalised, scored

_RATER_COLUMNS = [
    *("rater", "participant", "status", "language", "headphones"),
    *("trials", "consented_at", "minutes", "completion_code"),
]
_TRIAL_COLUMNS = ["rater", "position", "kind", "item", "passed", "answer", "plays", "seconds", "sound_s"]
_VOTE_COLUMNS = ["rater", "item", "condition", "subject", "text"]
_ANSWER_COLUMNS = {
    **dict.fromkeys((Method.MOS, Method.DMOS, Method.SIMILARITY), ("score", "scale_points")),
    Method.MUSHRA: ("score",),
    Method.WORD_CHOICE: ("word", "correct", "choices"),
    Method.WORD_CHOICE_MOS: ("word", "correct", "score", "choices", "scale_points"),
    Method.TRANSCRIPTION: ("typed", "word_errors", "words", "character_errors", "characters", "capped"),
    Method.AB: ("against", "preference"),
    Method.CMOS: ("against", "score"),
    Method.ABX: ("against", "correct"),
}
_RECORD_COLUMNS = ["position", "slot", "plays", "seconds", "answered_at", "replaced"]
_CONSENT_COLUMNS = ["rater", "consented_at", "language", "text", "information_url"]


@dataclass(frozen=True)
class Collected:
    """In `tables`, "trials" has every answered trial page, checks and training too. "votes" has what is analysed:
    a row for each test answer, or for each slider of a MUSHRA page. `coverage` counts answers by test task.
    """

    tables: dict[str, pd.DataFrame]
    coverage: list[int]
    excluded_by_owner: dict[str, str]
    n_erased: int
    is_closed: bool


def collect(survey: Survey) -> Collected:
    design = survey.design
    with survey.store.reading() as records:
        # Steps first: a rater who arrives in between then has no steps, rather than steps no rater.
        steps, raters = records.steps(), records.raters()
        reasons, is_closed = records.exclusions(), records.is_closed()
    histories: dict[int, list[Step]] = {rater.number: [] for rater in raters}
    for step in steps:
        histories[step.rater].append(step)
    columns = {
        "votes": [*_VOTE_COLUMNS, *_ANSWER_COLUMNS[design.method], *_RECORD_COLUMNS],
        "raters": _RATER_COLUMNS,
        "trials": _TRIAL_COLUMNS,
        "consents": _CONSENT_COLUMNS,
    }
    if asked := asked_in(design.settings):
        columns["questionnaire"] = ["rater", *asked]
    if design.settings.comment:
        columns["comments"] = ["rater", "comment"]
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in columns}
    coverage, by_owner = dict.fromkeys(design.tasks_by_role["test"], 0), {}
    for rater in raters:
        history = [_without_id(step, rater) for step in histories[rater.number]]
        if rater.is_erased or not (rater.invited or history):
            continue
        rows["raters"].append(_rater_row(design, rater, history))
        if rater.number in reasons:
            by_owner[rater.name] = _text_without_id(reasons[rater.number], rater)
        for step in history:
            if step.answered_at is not None:
                for table, row in _rows_of(design, rater, step, step.answered_at):
                    rows[table].append({"rater": rater.name} | row)
                if step.kind == "test" and step.task in coverage:
                    coverage[step.task] += 1
    tables = {name: pd.DataFrame(rows[name], columns=names) for name, names in columns.items()}
    return Collected(
        tables, list(coverage.values()), by_owner, sum(one.is_erased for one in raters), is_closed
    )


def _text_without_id(text: str, rater: Rater) -> str:
    # A short id, such as 7 or "anna", may as well be a word that was said.
    participant = rater.participant or ""
    is_distinct = len(participant) >= 4 and not participant.isalpha()
    return id_pattern(participant).sub("[id]", text) if is_distinct else text


def _without_id(step: Step, rater: Rater) -> Step:
    """Raters paste their id into any box, and reports are shared."""
    answer = {
        name: _text_without_id(value, rater) if isinstance(value, str) else value
        for name, value in step.answer.items()
    }
    return replace(step, answer=answer) if step.kind != "consent" else step


def _rows_of(
    design: Design, rater: Rater, step: Step, answered_at: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    if step.kind == "consent":
        language = rater.language or design.default_language
        yield "consents", {"consented_at": _utc(answered_at), "language": language} | step.answer
    elif step.kind == "questionnaire":
        yield "questionnaire", step.answer
    elif step.kind == "comment" and step.answer["comment"]:
        yield "comments", step.answer
    elif step.kind in TRIALS:
        when = {"position": step.position, "answered_at": _utc(answered_at)}
        when["seconds"] = round(answered_at - step.issued_at, 2)
        yield "trials", when | _trial_row(design, step)
        if step.kind == "test":
            yield from (("votes", when | vote) for vote in _votes(design, step))


def _utc(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _rater_row(design: Design, rater: Rater, history: Sequence[Step]) -> dict[str, Any]:
    times = [step.answered_at for step in history if step.answered_at is not None]
    ends = {"done": "finished", "turned_away": "turned away"}
    status = ends.get(history[-1].kind, "started") if times else "invited"
    has_passed = any(step.kind == "headphones" and step.passed for step in history)
    return {
        "rater": rater.name,
        "participant": rater.participant or "",
        "status": status,
        "language": rater.language or design.default_language,
        "headphones": "passed" if has_passed else "failed" if failed_headphones(design, history) else "",
        "trials": sum(step.kind == "test" and step.answered_at is not None for step in history),
        "consented_at": _utc(times[0]) if times else "",
        "minutes": round((times[-1] - times[0]) / 60, 1) if times else None,
        "completion_code": design.settings.completion_code or rater.code if status == "finished" else "",
    }


def _trial_row(design: Design, step: Step) -> dict[str, Any]:
    clips = [design.clips[clip] for clip in step.layout["clips"]]
    answers = list(step.answer.values())
    if design.method in (Method.AB, Method.ABX):
        answers = ["no preference" if answers[0] is None else design.clips[answers[0]].condition]
    return {
        "kind": step.kind,
        "item": design.first_clip(step.task or 0).item,
        "passed": step.passed,
        "answer": "; ".join(map(str, answers)),
        "plays": sum(step.plays),
        "sound_s": round(sum(clip.duration_s for clip in clips), 2),
    }


def _votes(design: Design, step: Step) -> Iterator[dict[str, Any]]:
    shown = step.layout["clips"]

    def about(slot: int) -> dict[str, Any]:
        clip = design.clips[shown[slot]]
        described = clip.model_dump(include={"item", "condition", "subject", "text"})
        compared = (shown[0], shown[slot]) if design.method is Method.MUSHRA else shown
        is_replaced = any(design.clips[one].replaced for one in compared)
        return described | {"slot": slot, "plays": step.plays[slot], "replaced": is_replaced}

    if design.method is Method.MUSHRA:
        for slot in range(1, len(shown)):
            yield about(slot) | {"score": step.answer[f"score_{slot}"]}
    elif design.method.is_pairwise:
        slot = min((0, 1), key=lambda side: design.clips[shown[side]].condition)
        vote = about(slot) | {"against": design.clips[shown[1 - slot]].condition, "plays": sum(step.plays)}
        if design.method is Method.AB:
            yield vote | {"preference": {shown[slot]: 1.0, None: 0.5}.get(step.answer["preferred"], 0.0)}
        elif design.method is Method.CMOS:
            yield vote | {"score": step.answer["comparison"] * (1 if slot else -1)}
        else:
            yield vote | {"correct": int(step.answer["same"] == shown[2])}
    else:
        vote = about(len(shown) - 1) | step.answer
        vote |= {"choices": design.n_choices, "scale_points": scale_points(design.settings)}
        if "word" in vote:
            vote["correct"] = int(normalised(vote["word"]) == normalised(vote["text"]))
        yield vote | (scored(vote["text"], vote["typed"]) if "typed" in vote else {})
