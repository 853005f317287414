"""What was said in a trial, and whether that is its prompt."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from rapidfuzz import process

from speech_models.whisper import LONGEST_S, RATE, WINDOW_S, Hearing, Whisper, windows_of
from studyio.text import plain_words
from studyio.transcripts import Transcript
from studyio.words import joined, words_of
from transcription import sentences, word_lists
from transcription.sentences import reconciled, spaced
from transcription.spoken_trials import SpokenTrial
from transcription.voicing import BABBLE, NOISE, periodicity
from transcription.word_lists import OwnTakes, WordList, chosen, is_word

NO_SPEECH, NO_PROMPT, UNCLEAR = (
    "No speech was heard.",
    "The trial has no prompt.",
    "The prompt fits, but not well.",
)
ANOTHER_PROMPT, OTHER_WORDS = "Another prompt was said.", "The words differ from the prompt."
_SHORT_WINDOW_S, _CLEAR_PROMPT = 10, -sentences.MARGIN / 2
# In nats. A word of a list that reaches neither of the first two must come within the third of Whisper's own text.
_SURE_SCORE, _LIKE_OWN_TAKES, _UNLISTED_MARGIN = -0.5, -2.0, 6.0
# Of Whisper's probability of no speech: below the first it overrules the tests of the sound, and above the last
# nobody speaks. In between, a text must be likely, in nats for each word, or it is made up.
_SURELY_SPEECH, _MAYBE_NOISE, _SURELY_NOISE, _LEAST_LIKELIHOOD = 0.1, 0.4, 0.62, -1.0


class Recogniser:
    """`prompts` are all that the study has in this language."""

    def __init__(self, whisper: Whisper, language: str, prompts: Iterable[str]) -> None:
        self._whisper, self._language = whisper, language
        self._prompts = {plain_words(text): text for text in sorted(prompts)}
        self._list = WordList(self._prompts.values(), language)

    def transcribe(self, trial: SpokenTrial) -> tuple[Transcript, list[tuple[slice, str]]]:
        """Also what was said in each part of a long trial. A word of a list keeps its `scores` for `revised`."""
        samples, prompt = trial.samples(), trial.phase.text or ""
        nothing = Transcript(trial.number, trial.phase.onset, trial.phase.text, "", False, NO_SPEECH)
        if not np.ptp(samples if len(samples) else 0):
            return nothing, []
        if len(samples) > LONGEST_S * RATE:
            return self._long(nothing, samples)
        if is_word(prompt):
            found = self._word(nothing, samples, trial.voice())
        elif self._is_clearly(prompt, samples, trial.voice()):
            found = replace(nothing, said=prompt, matches=True, doubt=None)
        else:
            hearing = self._whisper.listen(samples, self._language)
            found = self._freely(nothing, hearing) if _holds_speech(hearing, trial.voice()) else nothing
        return found, [(slice(0, len(samples)), found.said)]

    def revised(self, trials: Sequence[SpokenTrial], found: Mapping[int, Transcript]) -> Iterator[Transcript]:
        """Those that still have `scores`, once all takes of their recording are known."""
        if not any(each.scores for each in found.values()):
            return
        voices = ((trial.number, trial.voice()) for trial in trials if is_word(trial.phase.text or ""))
        takes = {number: word_lists.cepstra(voice) for number, voice in voices if voice is not None}
        sure: dict[str, list[int]] = {}
        for number in takes:
            if found[number].matches and (found[number].reviewed or not found[number].doubt):
                sure.setdefault(self._list.word_of(found[number].said), []).append(number)
        own_takes = OwnTakes(takes, sure)
        for trial in trials:
            if (first := found[trial.number]).scores:
                evidence = {word: own_takes.evidence(trial.number, word) for word in first.scores}
                scores = {word: score + (evidence[word] or 0.0) for word, score in first.scores.items()}
                second = self._from_list(replace(first, scores=None), scores)
                if (best := self._list.word_of(second.said)) not in scores:
                    yield self._unlisted(second, trial, None)
                elif first.scores[best] > _SURE_SCORE or (
                    (own := evidence[best]) is not None and own > _LIKE_OWN_TAKES
                ):
                    yield second
                else:
                    yield self._unlisted(second, trial, best)

    def _briefly(self, samples: np.ndarray) -> Hearing:
        window_s = min(max(_SHORT_WINDOW_S, math.ceil(len(samples) / RATE) + 1), WINDOW_S)
        return self._whisper.listen(samples, self._language, window_s)

    def _is_clearly(self, prompt: str, samples: np.ndarray, voice: np.ndarray | None) -> bool:
        """So likely that no other text can lead it by much. Most trials are, at a third of the cost of writing."""
        if not words_of(prompt) or voice is None or len(samples) > _SHORT_WINDOW_S * RATE:
            return False
        hearing = self._briefly(samples)
        return _holds_speech(hearing, voice) and hearing.log_likelihoods([spaced(prompt)])[0] > _CLEAR_PROMPT

    def _word(self, base: Transcript, samples: np.ndarray, voice: np.ndarray | None) -> Transcript:
        hearing = self._briefly(samples)
        if not _holds_speech(hearing, voice, 1.0):
            return base
        scores = self._list.scores(hearing, base.text or "")
        # Only in the whole window does a high probability of no speech mean that.
        is_in_doubt = hearing.no_speech() > _MAYBE_NOISE and max(scores.values()) < _SURE_SCORE
        if is_in_doubt and self._whisper.listen(samples, self._language).no_speech() > _SURELY_NOISE:
            return base
        return replace(self._from_list(base, scores), scores=scores)

    def _from_list(self, base: Transcript, scores: Mapping[str, float]) -> Transcript:
        prompt = base.text or ""
        if (best := chosen(scores, word := self._list.word_of(prompt))) == word:
            is_clear = scores[word] >= max(*scores.values(), word_lists.NONE_SCORE + 2)
            return replace(base, said=prompt, matches=True, doubt=None if is_clear else UNCLEAR)
        said = "" if best is None else self._list.prompts.get(best, best)
        return replace(base, said=said, matches=False, doubt=ANOTHER_PROMPT if said else OTHER_WORDS)

    def _unlisted(self, base: Transcript, trial: SpokenTrial, best: str | None) -> Transcript:
        """Shown a list, Whisper finds one of its words in anything. So a word in doubt must also hold without it."""
        hearing, voice = self._whisper.listen(trial.samples(), self._language), trial.voice()
        is_babble = hearing.no_speech() > _MAYBE_NOISE and (voice is None or periodicity(voice) < BABBLE)
        if is_babble or hearing.no_speech() > _SURELY_NOISE:
            return replace(base, said="", matches=False, doubt=NO_SPEECH)
        if best is not None:
            texts = [
                hearing.text(),
                *(text + stop for text in self._list.spellings(best) for stop in ("", ".")),
            ]
            free, *listed = hearing.log_likelihoods([spaced(text) for text in texts])
            if free - np.logaddexp.reduce(listed) < _UNLISTED_MARGIN:
                return base
        if self._list.word_of(heard := _text_of(hearing)) == self._list.word_of(base.text or ""):
            return replace(base, said=base.text or "", matches=True, doubt=UNCLEAR)
        return replace(base, said=heard, matches=False, doubt=OTHER_WORDS if heard else NO_SPEECH)

    def _freely(self, base: Transcript, hearing: Hearing) -> Transcript:
        if not (heard := _text_of(hearing)):
            return base
        if not words_of(prompt := base.text or ""):
            return replace(base, said=heard, doubt=NO_PROMPT)
        if (reading := reconciled(hearing, heard, prompt, self._language)).is_prompt:
            is_clear = reading.shortfall < sentences.MARGIN / 2
            return replace(base, said=prompt, matches=True, doubt=None if is_clear else UNCLEAR)
        others = [words for words in self._prompts if words != plain_words(prompt)]
        for words, *_ in process.extract(plain_words(heard), others, limit=2):
            if reconciled(hearing, heard, self._prompts[words], self._language).is_prompt:
                return replace(base, said=self._prompts[words], doubt=ANOTHER_PROMPT)
        return replace(base, said=reading.said, doubt=OTHER_WORDS)

    def _long(self, base: Transcript, samples: np.ndarray) -> tuple[Transcript, list[tuple[slice, str]]]:
        """Window by window, each against the part of the prompt that is most like what was heard in it."""
        left, pieces, is_prompt = sentences.as_written(base.text or ""), [], True
        for piece in (windows := windows_of(samples)):
            hearing = self._whisper.listen(samples[piece], self._language)
            if not (heard := _text_of(hearing) if _holds_speech(hearing, samples[piece]) else ""):
                continue
            count = len(left) if piece == windows[-1] else sentences.opening_like(heard, left)
            reading = reconciled(hearing, heard, joined(left[:count]), self._language)
            left, is_prompt = left[count:], is_prompt and reading.is_prompt
            pieces.append((piece, reading.said))
        if not (said := joined(text for _, text in pieces if text)):
            return base, []
        if is_prompt and not left:
            return replace(base, said=base.text or "", matches=True, doubt=None), pieces
        return replace(base, said=said, doubt=OTHER_WORDS if base.text else NO_PROMPT), pieces


def _holds_speech(hearing: Hearing, voice: np.ndarray | None, most_no_speech: float = _SURELY_NOISE) -> bool:
    no_speech = hearing.no_speech()
    return no_speech < _SURELY_SPEECH or (
        no_speech < most_no_speech and voice is not None and periodicity(voice) > NOISE
    )


def _text_of(hearing: Hearing) -> str:
    if (no_speech := hearing.no_speech()) > _SURELY_NOISE or not (words := words_of(text := hearing.text())):
        return ""
    is_made_up = no_speech > _MAYBE_NOISE and hearing.log_likelihoods([spaced(text)])[
        0
    ] < _LEAST_LIKELIHOOD * len(words)
    return "" if is_made_up else text
