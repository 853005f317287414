"""All that the browser is told about a page. No condition, file name or right answer belongs here."""

import re
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

from listening_test.design import Design
from listening_test.rating.answers import questions
from listening_test.rating.consent import consent_text
from listening_test.rating.controls import control_for
from listening_test.rating.schedule import ENDS, SCORED, TRIALS, design_for, failed_headphones, n_scored
from listening_test.settings import Method
from listening_test.store import Rater, Step
from listening_test.wording import filled, words_in

Screen = dict[str, Any]
Wording = dict[str, str]

_CONTROL_WORDS = (
    *("title", "play", "play_again", "playing", "loading", "stop", "plays_left", "listen_first"),
    *("saving", "offline", "copy", "copied", "resume", "transcription_nothing", "no_sound", "version"),
)
_KEY_HINTS = {
    Method.MUSHRA: "keys_mushra",
    Method.TRANSCRIPTION: "keys_typed",
    Method.ABX: "keys_abx",
    **dict.fromkeys((Method.AB, Method.CMOS), "keys_ab"),
}
_TRAP_HINTS = {
    Method.WORD_CHOICE_MOS: "trap_numbers",
    Method.TRANSCRIPTION: "trap_typed",
    Method.AB: "trap_ab",
    Method.CMOS: "trap_cmos",
}


def notice(design: Design, view: str) -> Screen:
    """A page for someone who is no rater: "refused" or "unavailable"."""
    screen, words = _blank(design, design.default_language)
    return screen | {"key": view, "view": view} | _text(words[f"{view}_heading"], words[view])


def screen_for(design: Design, rater: Rater, steps: Sequence[Step]) -> Screen:
    """The page for the last of a rater's steps."""
    step, design = steps[-1], design_for(design, steps)
    screen, words = _blank(design, rater.language or design.default_language)
    screen |= {
        "key": step.key,
        "view": step.kind,
        "sounds": [{"url": url, "label": ""} for url in _urls(step.key, len(step.plays))],
        "ahead": _urls(*step.layout.get("ahead", ("", 0))),
        "plays": step.plays,
        "heard": step.heard,
        "questions": [
            control_for(design, words, step.kind, question) for question in questions(design, step)
        ],
        "button": None if step.kind in ENDS else words["continue"],
    }
    if step.kind in TRIALS:
        return screen | _trial(design, words, steps, screen["sounds"])
    return screen | _other_page(design, words, rater, steps)


def _urls(key: str, n_sounds: int) -> list[str]:
    return [f"sound/{key}/{slot}" for slot in range(n_sounds)]


def _link(url: str | None, label: str, code: str = "") -> dict[str, str] | None:
    return {"url": filled(url, code=code), "label": label} if url else None


def _blank(design: Design, language: str) -> tuple[Screen, Wording]:
    words = words_in(design, language)
    screen: Screen = {"survey": design.id, "language": language}
    screen |= {"sounds": [], "ahead": [], "plays": [], "heard": [], "questions": [], "paragraphs": []}
    return screen | {"words": {name: words[name] for name in _CONTROL_WORDS}}, words


def _text(heading: str, *texts: str) -> Screen:
    paragraphs = [part.strip() for text in texts for part in re.split(r"\n\s*\n", text)]
    return {"heading": heading, "paragraphs": list(filter(None, paragraphs))}


def _trap_hint(design: Design, words: Wording) -> str:
    has_beeps = any(design.tasks[task].beeps for task in design.tasks_by_role.get("trap", ()))
    needs_hint = has_beeps and design.method is not Method.ABX
    return words[_TRAP_HINTS.get(design.method, "trap_number")] if needs_hint else ""


def _other_page(design: Design, words: Wording, rater: Rater, steps: Sequence[Step]) -> Screen:
    kind, settings = steps[-1].kind, design.settings
    heading = words[f"{kind}_heading"]
    if kind == "instructions":
        task = words[f"instructions_{design.method.replace('-', '_')}"]
        training = words["instructions_training"] if design.n_training else ""
        return _text(heading, task, _trap_hint(design, words), training)
    if kind == "consent":
        names = {code: wording.get("language_name", code) for code, wording in design.wording.items()}
        declined = _text(words["declined_heading"], words["declined"])
        return _text(heading, consent_text(design, words)) | {
            "button": words["consent_button"],
            "languages": list(names.items()),
            "information": _link(settings.information_url, words["information_link"]),
            "decline": words["decline_button"],
            "declined": declined | {"link": _link(settings.declined_url, words["done_link"])},
        }
    if kind == "turned_away":
        text = words[kind if failed_headphones(design, steps) else "screened_out"]
        return _text(heading, text) | {
            "link": _link(settings.turned_away_url, words["done_link"], rater.code)
        }
    done, total = sum(step.kind in SCORED for step in steps), n_scored(design)
    page = _text(heading, filled(words[kind], number=done, total=total))
    if kind == "headphones" and (failures := sum(step.kind == kind for step in steps[:-1])):
        page["warning"] = filled(words["headphones_retry"], attempts=settings.headphone_attempts - failures)
    elif kind == "break":
        page["progress"] = {
            "label": filled(words["trial_progress"], number=done, total=total),
            "share": done / total,
        }
    elif kind == "done":
        page["code"] = code = settings.completion_code or rater.code
        page["link"] = _link(settings.completion_url, words["done_link"], code)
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
    labels = ["A", "B", "X"] if design.method.is_pairwise else [""]
    if design.method.follows_reference:
        labels = [words["reference"], words["sample"]]
    if design.method is Method.MUSHRA:
        labels = [words["reference"], *ascii_uppercase]
        bands = [words[f"mushra_{band}"] for band in range(1, 6)]
        page |= {"view": "mushra", "heading": words["mushra_question"], "bands": bands}
    return page | {"sounds": [sound | {"label": name} for sound, name in zip(sounds, labels, strict=False)]}
