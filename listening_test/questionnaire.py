"""What raters are asked about themselves, and whether their answers meet the screening rules."""

from collections.abc import Mapping, Sequence
from typing import Any

from listening_test.settings import Screening, SurveySettings
from studyio.errors import UserError, suggest

MAX_AGE = 120
OTHER = "other"
# A list, since typed names come in too many spellings to screen by.
LANGUAGES = {
    "Arabic": "العربية",
    "Bengali": "বাংলা",
    "Cantonese": "粤语",
    "Czech": "Čeština",
    "Danish": "Dansk",
    "Dutch": "Nederlands",
    "English": "English",
    "Finnish": "Suomi",
    "French": "Français",
    "German": "Deutsch",
    "Greek": "Ελληνικά",
    "Hebrew": "עברית",
    "Hindi": "हिन्दी",
    "Hungarian": "Magyar",
    "Indonesian": "Bahasa Indonesia",
    "Italian": "Italiano",
    "Japanese": "日本語",
    "Korean": "한국어",
    "Mandarin": "普通话",
    "Norwegian": "Norsk",
    "Persian": "فارسی",
    "Polish": "Polski",
    "Portuguese": "Português",
    "Russian": "Русский",
    "Spanish": "Español",
    "Swedish": "Svenska",
    "Turkish": "Türkçe",
    "Ukrainian": "Українська",
    "Vietnamese": "Tiếng Việt",
}
BUILT_IN: dict[str, Sequence[Any]] = {
    "age": range(MAX_AGE + 1),
    "native_language": (*LANGUAGES, OTHER),
    "hearing": ("normal", "impaired", "unsure"),
    "device": ("headphones", "earphones", "speakers"),
}


def _folded(name: str) -> str:
    return name.strip().casefold().replace("-", "_").replace(" ", "_")


def asked_in(settings: SurveySettings) -> dict[str, Sequence[Any]]:
    """The possible answers to each question. Free text has none."""
    built_in = {_folded(name): BUILT_IN[_folded(name)] for name in settings.questionnaire}
    return built_in | {question.name: question.options for question in settings.questions}


def check_questionnaire(settings: SurveySettings) -> None:
    for name in settings.questionnaire:
        if _folded(name) not in BUILT_IN:
            raise UserError(f"'questionnaire' has no question '{name}'. {suggest(name, BUILT_IN)}")
    taken = {"rater", "comment", "simulated", *map(_folded, settings.questionnaire)}
    for question in settings.questions:
        if _folded(question.name) in taken:
            raise UserError(f"The name '{question.name}' is taken. Give that question another.")
        taken.add(_folded(question.name))
    asked, rules = {_folded(name): values for name, values in asked_in(settings).items()}, settings.screening
    if (rules.min_age or rules.max_age) and asked.get("age") != BUILT_IN["age"]:
        raise UserError("Screening by age needs that question. Add \"age\" to 'questionnaire'.")
    for name, accepted in rules.accept.items():
        if not (values := [str(value) for value in asked.get(_folded(name), ())]):
            raise UserError(
                f"'screening.accept' names '{name}', and no question with options has that name. "
                "Add it to 'questionnaire' or 'questions'."
            )
        for answer in accepted:
            if _folded(answer) not in map(_folded, values):
                raise UserError(
                    f"'{answer}' is no answer to the question '{name}'. {suggest(answer, values)}"
                )


def unmet(rules: Screening, answers: Mapping[str, Any]) -> list[str]:
    """Why these answers exclude a rater. The reasons may be shared, so they do not repeat the answers."""
    reasons, given = [], {_folded(name): answer for name, answer in answers.items()}
    if rules.min_age and given.get("age", rules.min_age) < rules.min_age:
        reasons.append(f"is younger than {rules.min_age}")
    if rules.max_age and given.get("age", rules.max_age) > rules.max_age:
        reasons.append(f"is older than {rules.max_age}")
    for name, accepted in rules.accept.items():
        if _folded(name) in given and _folded(str(given[_folded(name)])) not in map(_folded, accepted):
            reasons.append(f"did not answer {' or '.join(accepted)} to {name}")
    return reasons
