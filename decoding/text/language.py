"""A recogniser's language model: its settings, where it comes from, and how a run stores it."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from decoding.text.arpa import parse_arpa, read_arpa, to_arpa
from decoding.text.ngrams import SPACE, NgramModel, fit_ngrams
from studyio.errors import UserError, notes
from studyio.settings import Settings
from studyio.words import Unit, units_of


class LanguageModelSettings(Settings):
    # Of the model's log probability in the search; 0 leaves it out.
    weight: float = Field(0.0, ge=0, le=100)
    # Added for each character or word written, against the model's liking for short texts.
    bonus: float = Field(0.0, ge=-100, le=100)
    # Without a file, a model of this unit and order is fitted on the training text.
    arpa: str = ""
    unit: Unit = "words"
    order: int = Field(4, ge=1, le=12)


def language_model(settings: LanguageModelSettings, texts: Sequence[str]) -> NgramModel:
    if not settings.arpa:
        return fit_ngrams(texts, settings.unit, settings.order)
    if not settings.weight:
        raise UserError(
            f"{settings.arpa} would have no effect, since the language model's weight is 0. "
            "Add --set options.language_model.weight=1."
        )
    model = read_arpa(Path(settings.arpa).expanduser())
    used = {token for text in set(texts) for token in units_of(text, model.unit)} - {SPACE}
    if lacking := sorted(used - model.vocabulary):
        lack = f"{settings.arpa} lacks {len(lacking)} of the {len(used)} {model.unit} of the training text"
        if len(lacking) == len(used):
            raise UserError(f"{lack}. Name a model of the study's language.")
        notes.warning(f"Note: {lack}, such as '{lacking[0]}'. The search will avoid them.")
    return model


def packed(model: NgramModel) -> np.ndarray:
    """Compressed ARPA text, as bytes that can stand among the weights."""
    return np.frombuffer(zlib.compress(to_arpa(model).encode()), np.uint8)


def unpacked(stored: np.ndarray) -> NgramModel:
    return parse_arpa(zlib.decompress(stored.tobytes()).decode(), "The run's language model")
