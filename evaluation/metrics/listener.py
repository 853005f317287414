"""An automatic listener for English: pocketsphinx's model, which names a sentence or finds its phones."""

from collections.abc import Iterable

from evaluation.metrics.phonemes import Phone
from evaluation.metrics.sound import Sound
from speech_models import aligner
from speech_models.aligner import as_played, english_lexicon
from studyio.text import plain_words


def unknown_words(text: str) -> list[str]:
    """The words that the listener's English dictionary lacks."""
    return [word for word in plain_words(text).split() if word not in english_lexicon()]


class Listener:
    """Chooses among `sentences`, all equally likely. Those with a word that it does not know are left out."""

    def __init__(self, sentences: Iterable[str]) -> None:
        from evaluation.metrics.sphinx.search import SentenceSearch

        given = {plain_words(sentence) for sentence in sentences} - {""}
        self.sentences = sorted(sentence for sentence in given if not unknown_words(sentence))
        spelt = [
            [[phones.split() for phones in english_lexicon()[word]] for word in sentence.split()]
            for sentence in self.sentences
        ]
        self._search = SentenceSearch(spelt)

    def hear(self, sound: Sound) -> str | None:
        """The sentence in plain words, or None for silence and for a sound too short to hold any."""
        if not self.sentences or not sound.samples.any():
            return None
        index = self._search.likeliest(as_played(sound.samples))
        return None if index is None else self.sentences[index]


def align(sound: Sound, text: str) -> list[Phone]:
    """The phones of real speech whose words are known. Empty if the words do not fit the sound."""
    words = [] if unknown_words(text) else plain_words(text).split()
    return [
        Phone(phone.label, phone.start_s, phone.stop_s)
        for word in aligner.align(sound.samples, words, english_lexicon())
        for phone in word
    ]
