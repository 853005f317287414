"""Every measure of one utterance, for the output and for each control."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from evaluation.speech.identification import Candidate, identified, rivals_of
from evaluation.speech.listener import Listener, align, unknown_words
from evaluation.speech.metrics import MEASURES
from evaluation.speech.phonemes import Phone, PhoneScore, score_phones
from evaluation.speech.sound import Sound
from studyio.clips import REFERENCE
from studyio.text import plain_words

MAX_SENTENCES = 300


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
    n_candidates: int
    heard: dict[str, str | None]
    phones: dict[str, list[PhoneScore]]
    aligned_by: str | None


class Comparer:
    """`candidates` are the references to identify among, and `vocabulary` the sentences to listen for."""

    def __init__(self, candidates: Sequence[Candidate], vocabulary: Iterable[str]) -> None:
        self._candidates = candidates
        self.listener, self.listener_note = _listener_for({plain_words(text) for text in vocabulary} - {""})

    def compare(self, utterance: Utterance) -> Compared:
        reference, outputs = utterance.reference.sound, utterance.outputs
        rivals = rivals_of(utterance.reference, self._candidates)
        words, heard = plain_words(utterance.text or ""), {}
        if self.listener and words in self.listener.sentences:
            heard = {
                name: self.listener.hear(each) for name, each in {**outputs, REFERENCE: reference}.items()
            }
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
            len(rivals) + 1,
            heard,
            {name: score_phones(reference, output, phones) for name, output in outputs.items()},
            ("pocketsphinx" if utterance.phones is None else "TextGrid") if phones else None,
        )


def _listener_for(sentences: set[str]) -> tuple[Listener | None, str]:
    """The listener if one can be used, and what a reader should know of it."""
    if not 2 <= len(sentences) <= MAX_SENTENCES:
        return None, (
            f"The automatic listener was not used: it chooses among 2 to {MAX_SENTENCES} known texts, "
            f"and there are {len(sentences)}."
        )
    listener = Listener(sentences)
    unknown = ", ".join(sorted({word for sentence in sentences for word in unknown_words(sentence)})[:5])
    if len(listener.sentences) < max(2, len(sentences) / 2):
        return None, f"The automatic listener was not used: it knows English only, and not {unknown}."
    note = (
        f"The automatic listener is pocketsphinx, choosing among {len(listener.sentences)} sentences; "
        "where it makes out none, that counts as wrong."
    )
    if n_left_out := len(sentences) - len(listener.sentences):
        note += f" It leaves out {n_left_out} with words that it does not know ({unknown})."
    return listener, note
