"""A survey's stored steps as three tidy tables: raters, trials and votes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from listening_test.design import Design
from listening_test.rating.schedule import TRIALS, failed_headphones
from listening_test.settings import Method
from listening_test.store import Rater, Step
from listening_test.survey import Survey
from listening_test.transcripts import character_errors, normalised, word_errors

_RATER_COLUMNS = [
    *("rater", "participant", "status", "language", "headphones"),
    *("trials", "consented_at", "minutes", "completion_code"),
]
_TRIAL_COLUMNS = ["rater", "position", "kind", "item", "passed", "answer", "plays", "seconds", "sound_s"]
_VOTE_COLUMNS = ["rater", "item", "condition", "subject", "text"]
_ANSWER_COLUMNS = {
    Method.MOS: ["score"],
    Method.MUSHRA: ["score"],
    Method.WORD_CHOICE: ["word", "correct"],
    Method.WORD_CHOICE_MOS: ["word", "correct", "score"],
    Method.TRANSCRIPTION: ["typed", "word_errors", "words", "character_errors", "characters"],
    Method.AB: ["against", "preference"],
}
_RECORD_COLUMNS = ["position", "slot", "plays", "seconds", "answered_at"]


@dataclass(frozen=True)
class Collected:
    """`trials` has every answered trial page, checks and training too. `votes` has what is analysed:
    a row for each test answer, or for each slider of a MUSHRA page. `coverage` counts answers by test task.
    """

    raters: pd.DataFrame
    trials: pd.DataFrame
    votes: pd.DataFrame
    coverage: list[int]


def collect(survey: Survey) -> Collected:
    design = survey.design
    with survey.store.reading() as records:
        # Steps first: a rater who arrives in between then has no steps, rather than steps no rater.
        steps, raters = records.steps(), records.raters()
    histories: dict[int, list[Step]] = {rater.number: [] for rater in raters}
    for step in steps:
        histories[step.rater].append(step)
    rater_rows, trial_rows, vote_rows = [], [], []
    coverage = dict.fromkeys(design.tasks_by_role["test"], 0)
    for rater in raters:
        history = histories[rater.number]
        # Of a visitor who never consented, nothing is reported.
        if rater.invited or len(history) > 1:
            rater_rows.append(_rater_row(design, rater, history))
        for step in history:
            if step.kind not in TRIALS or step.answered_at is None or step.task is None:
                continue
            who = {"rater": rater.name, "position": step.position, "answered_at": _utc(step.answered_at)}
            who["seconds"] = round(step.answered_at - step.issued_at, 2)
            trial_rows.append(who | _trial_row(design, step))
            if step.kind == "test":
                coverage[step.task] += 1
                vote_rows += [who | vote for vote in _votes(design, step)]
    return Collected(
        pd.DataFrame(rater_rows, columns=_RATER_COLUMNS),
        pd.DataFrame(trial_rows, columns=_TRIAL_COLUMNS),
        pd.DataFrame(vote_rows, columns=[*_VOTE_COLUMNS, *_ANSWER_COLUMNS[design.method], *_RECORD_COLUMNS]),
        list(coverage.values()),
    )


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
    if design.method is Method.AB:
        answers = ["no preference" if answers[0] is None else design.clips[answers[0]].condition]
    return {
        "kind": step.kind,
        "item": clips[0].item,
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
        return described | {"slot": slot, "plays": step.plays[slot]}

    if design.method is Method.MUSHRA:
        for slot in range(1, len(shown)):
            yield about(slot) | {"score": step.answer[f"score_{slot}"]}
    elif design.method is Method.AB:
        slot = min((0, 1), key=lambda side: design.clips[shown[side]].condition)
        preference = {shown[slot]: 1.0, None: 0.5}.get(step.answer["preferred"], 0.0)
        against = design.clips[shown[1 - slot]].condition
        yield about(slot) | {"against": against, "preference": preference, "plays": sum(step.plays)}
    else:
        vote = about(0) | step.answer
        if "word" in vote:
            vote["correct"] = int(normalised(vote["word"]) == normalised(vote["text"]))
        if "typed" in vote:
            vote["word_errors"], vote["words"] = word_errors(vote["text"], vote["typed"])
            vote["character_errors"], vote["characters"] = character_errors(vote["text"], vote["typed"])
        yield vote
