"""All that the browser is told about a page. No condition, file name or right answer belongs here."""

import re
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

from listening_test.design import Design
from listening_test.rating.answers import MAX_TYPED_LENGTH, Question, option_numbers, questions
from listening_test.rating.schedule import ENDS, SCORED, TRIALS, expected_minutes, n_scored
from listening_test.settings import Method
from listening_test.store import Rater, Step
from listening_test.wording import built_in_wording, filled

Screen = dict[str, Any]
Wording = dict[str, str]

_CONTROL_WORDS = (
    *("title", "play", "play_again", "playing", "loading", "stop", "plays_left", "listen_first"),
    *("saving", "offline", "copy", "copied", "resume", "transcription_nothing"),
)
_KEY_HINTS = {Method.MUSHRA: "keys_mushra", Method.AB: "keys_ab", Method.TRANSCRIPTION: "keys_typed"}
_TRAP_HINTS = {
    Method.WORD_CHOICE_MOS: "trap_numbers",
    Method.TRANSCRIPTION: "trap_typed",
    Method.AB: "trap_ab",
}


def refusal(design: Design) -> Screen:
    screen, words = _blank(design, design.default_language)
    return screen | _text(words["refused_heading"], words["refused"])


def screen_for(design: Design, rater: Rater, steps: Sequence[Step]) -> Screen:
    """The page for the last of a rater's steps."""
    step = steps[-1]
    screen, words = _blank(design, rater.language or design.default_language)
    screen |= {
        "key": step.key,
        "view": step.kind,
        "sounds": [{"url": f"sound/{step.key}/{slot}", "label": ""} for slot in range(len(step.plays))],
        "plays": step.plays,
        "heard": step.heard,
        "questions": [_question(design, words, question) for question in questions(design, step)],
        "button": None if step.kind in ENDS else words["continue"],
    }
    if step.kind in TRIALS:
        return screen | _trial(design, words, steps, screen["sounds"])
    return screen | _other_page(design, words, rater, steps)


def _blank(design: Design, language: str) -> tuple[Screen, Wording]:
    words = built_in_wording(language) | design.wording.get(language, {})
    screen: Screen = {"survey": design.id, "key": "", "view": "refused", "language": language}
    screen |= {"sounds": [], "plays": [], "heard": [], "questions": [], "paragraphs": []}
    return screen | {"words": {name: words[name] for name in _CONTROL_WORDS}}, words


def _text(heading: str, *texts: str) -> Screen:
    paragraphs = [part.strip() for text in texts for part in re.split(r"\n\s*\n", text)]
    return {"heading": heading, "paragraphs": list(filter(None, paragraphs))}


def _trap_hint(design: Design, words: Wording) -> str:
    has_beeps = any(design.tasks[task].beeps for task in design.tasks_by_role.get("trap", ()))
    return words[_TRAP_HINTS.get(design.method, "trap_number")] if has_beeps else ""


def _other_page(design: Design, words: Wording, rater: Rater, steps: Sequence[Step]) -> Screen:
    kind, settings = steps[-1].kind, design.settings
    heading = words[f"{kind}_heading"]
    if kind == "instructions":
        task = words[f"instructions_{design.method.replace('-', '_')}"]
        training = words["instructions_training"] if design.n_training else ""
        return _text(heading, task, _trap_hint(design, words), training)
    if kind == "consent":
        names = {code: wording.get("language_name", code) for code, wording in design.wording.items()}
        text = filled(words[kind], minutes=expected_minutes(design))
        return _text(heading, text) | {"button": words["consent_button"], "languages": list(names.items())}
    done, total = sum(step.kind in SCORED for step in steps), n_scored(design)
    page = _text(heading, filled(words[kind], number=done, total=total))
    if kind == "headphones" and (failures := sum(step.kind == kind for step in steps[:-1])):
        page["warning"] = filled(words["headphones_retry"], attempts=settings.headphone_attempts - failures)
    elif kind == "break":
        page["progress"] = {"label": "", "share": done / total}
    elif kind == "done":
        page["code"] = code = settings.completion_code or rater.code
        if settings.completion_url:
            page["link"] = {"url": filled(settings.completion_url, code=code), "label": words["done_link"]}
    return page


def _trial(design: Design, words: Wording, steps: Sequence[Step], sounds: list[dict[str, str]]) -> Screen:
    if steps[-1].kind == "training":
        label, kinds, total = words["training_progress"], ["training"], design.n_training
    else:
        label, kinds, total = words["trial_progress"], list(SCORED), n_scored(design)
    number = sum(step.kind in kinds for step in steps)
    page: Screen = {
        "view": "trial",
        "progress": {"label": filled(label, number=number, total=total), "share": (number - 1) / total},
        "max_plays": design.settings.max_plays,
        "hint": _trap_hint(design, words),
        "keys": words[_KEY_HINTS.get(design.method, "keys")],
        "button": words["next"],
    }
    labels = list(ascii_uppercase) if design.method is Method.AB else [""]
    if design.method is Method.MUSHRA:
        labels = [words["reference"], *ascii_uppercase]
        bands = [words[f"mushra_{band}"] for band in range(1, 6)]
        page |= {"view": "mushra", "heading": words["mushra_question"], "bands": bands}
    return page | {"sounds": [sound | {"label": name} for sound, name in zip(sounds, labels, strict=False)]}


def _question(design: Design, words: Wording, question: Question) -> dict[str, Any]:
    def choice(prompt: str, labels: Sequence[str], numbers: Sequence[int] = range(1, 11)) -> dict[str, Any]:
        options = [{"label": label, "number": n} for label, n in zip(labels, numbers, strict=False)]
        is_scale = question.name == "score"
        return {"type": "choice", "prompt": words[prompt], "options": options, "is_scale": is_scale}

    match question.name:
        case "consent":
            return {"type": "agree", "prompt": words["consent_agree"]}
        case "typed":
            return {"type": "text", "prompt": words["transcription_question"], "max_length": MAX_TYPED_LENGTH}
        case "word":
            return choice("word_question", question.values, option_numbers(question.values))
        case "preferred":
            return choice("ab_question", ["A", "B", words["ab_tie"]][: len(question.values)])
        case "score":
            scale = design.settings.scale
            prefix = "xiong" if scale == "xiong" else "mos"
            labels = [words[f"{prefix}_{n}"] for n in range(1, 6)] if isinstance(scale, str) else scale
            return choice(f"{prefix}_question", labels[::-1], question.values)
        case name if name.startswith("burst_"):
            return choice("headphones_question", [words[f"headphones_{n + 1}"] for n in question.values])
        case _:
            return {"type": "slider"}
