"""Every measure of one utterance, for the output and for each control."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from evaluation.metrics.identification import Candidate, identified, rivals_of
from evaluation.metrics.listener import Listener, align, unknown_words
from evaluation.metrics.phonemes import Phone, PhoneScore, score_phones
from evaluation.metrics.sound import Sound
from evaluation.metrics.speech import MEASURES
from studyio.clips import REFERENCE
from studyio.text import plain_words

# The listener's time grows with its choices, so a larger vocabulary is divided into panels.
MAX_CHOICES = 20


@dataclass(frozen=True)
class Utterance:
    """`outputs` are by condition. Without `phones` from a TextGrid, the listener aligns the text."""

    name: str
    reference: Candidate
    outputs: Mapping[str, Sound]
    text: str | None = None
    phones: Sequence[Phone] | None = None


@dataclass(frozen=True)
class Compared:
    """`scores` is by condition and measure, with NaN where a measure does not apply."""

    name: str
    speaker: str
    scores: dict[str, dict[str, float]]
    # By measure: among how many utterances it chose.
    n_choices: dict[str, int]
    heard: dict[str, str | None]
    phones: dict[str, list[PhoneScore]]
    aligned_by: str | None


class Comparer:
    """`candidates` are the references to identify among, and `vocabulary` the sentences to listen for."""

    def __init__(self, candidates: Sequence[Candidate], vocabulary: Iterable[str]) -> None:
        self._candidates = candidates
        self._panels, self.listener_note = _panels({plain_words(text) for text in vocabulary} - {""})
        self._listener = lru_cache(maxsize=1)(Listener)

    def compare(self, utterance: Utterance) -> Compared:
        reference, outputs = utterance.reference.sound, utterance.outputs
        rivals = rivals_of(utterance.reference, self._candidates)
        words, heard = plain_words(utterance.text or ""), {}
        if panel := self._panels.get(words, ()):
            listener = self._listener(panel)
            heard = {name: listener.hear(each) for name, each in {**outputs, REFERENCE: reference}.items()}
        scores = {
            name: {key: measure(reference, output) for key, measure in MEASURES.items()}
            | {
                "identification": identified(reference, output, rivals) if rivals else math.nan,
                "listener": float(heard[name] == words) if heard else math.nan,
            }
            for name, output in outputs.items()
        }
        if heard:
            scores[REFERENCE] = {"listener": float(heard[REFERENCE] == words)}
        phones = align(reference, words) if utterance.phones is None else utterance.phones
        return Compared(
            utterance.name,
            utterance.reference.speaker,
            scores,
            {"identification": len(rivals) + 1, "listener": len(panel)},
            heard,
            {name: score_phones(reference, output, phones) for name, output in outputs.items()},
            ("pocketsphinx" if utterance.phones is None else "TextGrid") if phones else None,
        )


def _panels(sentences: set[str]) -> tuple[dict[str, tuple[str, ...]], str]:
    """For each sentence those that the listener chooses among, and what a reader should know of the listener."""
    if len(sentences) < 2:
        return (
            {},
            "The automatic listener was not used: it needs the texts of at least 2 different utterances.",
        )
    known = sorted(sentence for sentence in sentences if not unknown_words(sentence))
    unknown = ", ".join(sorted({word for sentence in sentences for word in unknown_words(sentence)})[:5])
    if len(known) < max(2, len(sentences) / 2):
        return (
            {},
            f"The automatic listener was not used: its dictionary is English only, and lacks: {unknown}.",
        )
    n_panels = math.ceil(len(known) / MAX_CHOICES)
    panels = [tuple(known[first::n_panels]) for first in range(n_panels)]
    note = f"The automatic listener is pocketsphinx, made to choose among {len(panels[0])} sentences."
    if n_left_out := len(sentences) - len(known):
        note += f" It leaves out {n_left_out} with words that it does not know ({unknown})."
    return {sentence: panel for panel in panels for sentence in panel}, note
