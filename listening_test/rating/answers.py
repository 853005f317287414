"""What a page asks, whether a browser's reply answers it, and whether a check was passed."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from listening_test.design import Design, Task, scale_points
from listening_test.questionnaire import asked_in, unmet
from listening_test.rating.schedule import TRIALS
from listening_test.settings import Method
from listening_test.signals import N_BURSTS
from listening_test.store import Step
from listening_test.transcripts import character_errors, normalised
from studyio.text import tidy

MAX_TYPED_LENGTH = 1000
_GOLD_TOLERANCE_POINTS = 1
_GOLD_TOLERANCE_CER = 0.34
_NUMBER_WORDS = ("one|一", "two|二|两", "three|三", "four|四", "five|五")


@dataclass(frozen=True)
class Question:
    """The browser replies with a place in `values`, or with text where there are none."""

    name: str
    values: Sequence[Any] = ()


def questions(design: Design, step: Step) -> list[Question]:
    if step.kind == "consent":
        return [Question("consent", [True])]
    if step.kind == "questionnaire":
        return [Question(name, values) for name, values in asked_in(design.settings).items()]
    if step.kind == "comment":
        return [Question("comment")]
    if step.kind == "headphones":
        return [Question(f"burst_{index}", range(N_BURSTS)) for index in range(len(step.layout["rounds"]))]
    if step.kind not in TRIALS:
        return []
    clips = step.layout["clips"]
    if design.method is Method.MUSHRA:
        return [Question(f"score_{slot}", range(101)) for slot in range(1, len(clips))]
    if design.method is Method.AB:
        return [Question("preferred", [*clips, None] if design.settings.allow_tie else clips)]
    if design.method is Method.CMOS:
        return [Question("comparison", range(3, -4, -1))]
    if design.method is Method.ABX:
        return [Question("same", clips[:2])]
    if design.method is Method.TRANSCRIPTION:
        return [Question("typed")]
    asked = [Question("word", step.layout["options"])] if design.method.asks_word else []
    if design.method.has_scale:
        asked.append(Question("score", range(scale_points(design.settings), 0, -1)))
    return asked


def are_digits(words: Sequence[str]) -> bool:
    return all(re.fullmatch("[0-9]", word) for word in words)


def option_numbers(words: Sequence[str]) -> list[int]:
    """The number, and so the key, of each option. Spoken digits are their own numbers."""
    return [int(word) for word in words] if are_digits(words) else list(range(1, len(words) + 1))


def read_answer(design: Design, step: Step, replies: object) -> dict[str, Any] | None:
    """The answer to store, or None unless every question has a proper reply."""
    asked = questions(design, step)
    if not isinstance(replies, list) or len(replies) != len(asked):
        return None
    answer = {}
    for question, reply in zip(asked, replies, strict=True):
        if not question.values and isinstance(reply, str) and len(reply) <= MAX_TYPED_LENGTH:
            storable = (letter for letter in tidy(reply) if unicodedata.category(letter) not in ("Cc", "Cs"))
            answer[question.name] = "".join(storable)
        elif type(reply) is int and 0 <= reply < len(question.values):
            answer[question.name] = question.values[reply]
        else:
            return None
    return answer


def passes(design: Design, step: Step, answer: dict[str, Any]) -> bool | None:
    """None for a page that is no check."""
    if step.kind == "headphones":
        return list(answer.values()) == [target for target, _ in step.layout["rounds"]]
    if step.kind == "questionnaire":
        return not unmet(design.settings.screening, answer)
    if step.kind not in ("trap", "gold") or step.task is None:
        return None
    task = design.tasks[step.task]
    if design.method is Method.AB:
        return answer["preferred"] == task.clips[0]
    if design.method is Method.CMOS:
        return answer["comparison"] != 0 and step.layout["clips"][answer["comparison"] > 0] == task.clips[0]
    if design.method is Method.ABX:
        return answer["same"] == step.layout["clips"][2]
    if task.beeps:
        return _counted(task.beeps, step, answer)
    return _as_expected(task, answer)


def _counted(beeps: int, step: Step, answer: dict[str, Any]) -> bool:
    if "typed" in answer:
        return bool(re.search(rf"\b({beeps}|{_NUMBER_WORDS[beeps - 1]})\b", normalised(answer["typed"])))
    if "word" in answer:
        options = step.layout["options"]
        if option_numbers(options)[options.index(answer["word"])] != beeps:
            return False
    return answer.get("score", beeps) == beeps


def _as_expected(task: Task, answer: dict[str, Any]) -> bool:
    is_gold = task.role == "gold"
    tolerance = _GOLD_TOLERANCE_POINTS if is_gold else 0
    if task.expected_score is not None and abs(answer["score"] - task.expected_score) > tolerance:
        return False
    if task.expected_text is None:
        return True
    if "typed" in answer and is_gold:
        errors, length = character_errors(task.expected_text, answer["typed"])
        return errors <= _GOLD_TOLERANCE_CER * length
    return normalised(answer.get("word") or answer.get("typed", "")) == normalised(task.expected_text)
