"""Every word that a rater sees: the built-in languages, with the researcher's replacements laid over them."""

import re
from functools import cache
from pathlib import Path

from listening_test.design import Design
from listening_test.settings import SurveySettings
from studyio.errors import UserError, suggest
from studyio.settings import read_toml

BUILT_IN_LANGUAGES = ("en", "zh")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


@cache
def built_in_wording(language: str) -> dict[str, str]:
    """English stands in for a language that is not built in."""
    name = language if language in BUILT_IN_LANGUAGES else "en"
    return read_toml(Path(__file__).with_name("languages") / f"{name}.toml")


def resolve_wording(settings: SurveySettings) -> dict[str, dict[str, str]]:
    """The whole wording of each language on offer, the default language first."""
    replaced = {language.casefold(): texts for language, texts in settings.wording.items()}
    # A consent text replaced in one language must not be bypassed by switching to another.
    languages = [name.casefold() for name in settings.languages] or list(replaced) or list(BUILT_IN_LANGUAGES)
    resolved = {}
    for language in languages:
        wording = dict(built_in_wording(language))
        if language not in BUILT_IN_LANGUAGES:
            if language not in replaced:
                raise UserError(
                    f"There is no wording for the language '{language}'. "
                    f"Choose from {', '.join(BUILT_IN_LANGUAGES)}, or add a [wording.{language}] table."
                )
            wording["language_name"] = language
        for key, text in replaced.get(language, {}).items():
            wording[_checked_key(language, key, text)] = text
        resolved[language] = wording
    return resolved


def reworded(
    wording: dict[str, dict[str, str]], changes: dict[str, dict[str, str]]
) -> dict[str, dict[str, str]]:
    result = {language: dict(texts) for language, texts in wording.items()}
    for language, texts in changes.items():
        if language.casefold() not in result:
            raise UserError(f"The survey has no language '{language}'. {suggest(language, result)}")
        result[language.casefold()] |= {
            _checked_key(language, key, text): text for key, text in texts.items()
        }
    return result


def words_in(design: Design, language: str | None) -> dict[str, str]:
    """A survey from an earlier version lacks the keys that were added since."""
    language = language or design.default_language
    return built_in_wording(language) | design.wording.get(language, {})


def _checked_key(language: str, key: str, text: str) -> str:
    english, name = built_in_wording("en"), key.casefold().replace("-", "_")
    if name not in english:
        raise UserError(f"Unknown key 'wording.{language}.{key}'. {suggest(key, english)}")
    offered = _PLACEHOLDER.findall(english[name])
    if unknown := set(_PLACEHOLDER.findall(text)) - set(offered):
        raise UserError(
            f"'wording.{language}.{key}' has the placeholder {{{min(unknown)}}}, which nothing fills. "
            f"It may use: {', '.join(f'{{{known}}}' for known in offered) or 'none'}."
        )
    return name


def filled(text: str, **values: object) -> str:
    return _PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), text)
