"""The language of a recording's speech."""

from collections.abc import Sequence

from speech_models.aligner import english_lexicon
from speech_models.espeak import guess_language
from studyio.errors import UserError
from studyio.files import read_json
from studyio.study import Recording
from studyio.words import words_of

_LEAST_ENGLISH_SHARE = 0.8


def language_code(typed: str) -> str:
    code = typed.strip().casefold().replace("_", "-")
    return "zh" if code.partition("-")[0] in ("zh", "cmn") else "en" if code.startswith("en-") else code


def language_of(recording: Recording, prompts: Sequence[str]) -> str:
    """That of its protocol, or else the one that its prompts leave no doubt of."""
    protocol = recording.source_file("protocol.json")
    if protocol.exists() and (stated := read_json(protocol).get("prompts", {}).get("language")):
        return language_code(stated)
    if (by_script := guess_language(" ".join(prompts))) != "en":
        return by_script
    words = {word for text in prompts for word in words_of(text)}
    if words and sum(
        word in english_lexicon() or word.isdecimal() for word in words
    ) >= _LEAST_ENGLISH_SHARE * len(words):
        return "en"
    reason = "do not look like English" if words else "are missing"
    raise UserError(f"The prompts of {recording.name} {reason}. Say what is spoken, such as --language de.")
