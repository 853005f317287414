"""How the browser is to draw each question."""

from collections.abc import Mapping, Sequence
from typing import Any

from listening_test.design import Design
from listening_test.questionnaire import LANGUAGES, MAX_AGE
from listening_test.rating.answers import MAX_TYPED_LENGTH, Question, option_numbers
from listening_test.settings import MAX_OPTIONS

Control = dict[str, Any]


def _choice(
    prompt: str, labels: Sequence[str], numbers: Sequence[int] = (), is_scale: bool = False
) -> Control:
    numbered = zip(labels, numbers or range(1, len(labels) + 1), strict=True)
    options = [{"label": label, "number": number} for label, number in numbered]
    kind = "choice" if len(options) <= MAX_OPTIONS else "menu"
    return {"type": kind, "prompt": prompt, "options": options, "is_scale": is_scale}


def _note(prompt: str) -> Control:
    return {"type": "note", "prompt": prompt, "max_length": MAX_TYPED_LENGTH}


def control_for(design: Design, words: Mapping[str, str], kind: str, question: Question) -> Control:
    if kind == "questionnaire":
        return _about_the_rater(design, words, question)
    match question.name:
        case "consent":
            return {"type": "agree", "prompt": words["consent_agree"]}
        case "comment":
            return _note(words["comment_question"])
        case "typed":
            return {"type": "text", "prompt": words["transcription_question"], "max_length": MAX_TYPED_LENGTH}
        case "word":
            return _choice(words["word_question"], question.values, option_numbers(question.values))
        case "preferred":
            return _choice(words["ab_question"], ["A", "B", words["ab_tie"]][: len(question.values)])
        case "same":
            return _choice(words["abx_question"], ["A", "B"])
        case "comparison":
            labels = [words[f"cmos_{value + 4}"] for value in question.values]
            return _choice(words["cmos_question"], labels, range(7, 0, -1), is_scale=True)
        case "score":
            scale = design.settings.scale
            prefix = (
                design.method if design.method.follows_reference else "xiong" if scale == "xiong" else "mos"
            )
            points = [words[f"{prefix}_{n}"] for n in range(1, 6)] if isinstance(scale, str) else scale
            return _choice(words[f"{prefix}_question"], points[::-1], question.values, is_scale=True)
        case name if name.startswith("burst_"):
            return _choice(
                words["headphones_question"], [words[f"headphones_{n + 1}"] for n in question.values]
            )
        case _:
            return {"type": "slider"}


def _about_the_rater(design: Design, words: Mapping[str, str], question: Question) -> Control:
    name = question.name
    if own := next((one for one in design.settings.questions if one.name == name), None):
        return _choice(own.text, own.options) if own.options else _note(own.text)
    prompt = words[f"{name}_question"]
    if name == "age":
        return {"type": "number", "prompt": prompt, "max": MAX_AGE}
    if name == "native_language":
        labels = [" – ".join(dict.fromkeys(names)) for names in LANGUAGES.items()]
        return _choice(prompt, [*labels, words["native_language_other"]])
    return _choice(prompt, [words[f"{name}_{value}"] for value in question.values])
