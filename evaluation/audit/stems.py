"""Held-out sentences that begin as a training sentence does, in their words or in their sound.

The split groups sentences that differ in the last word only. This looks further, by a rule of its own.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from decoding.data.example import Example
from decoding.data.trials import Trial
from evaluation.data.evidence import Evidence, Sides
from evaluation.findings import Check, Leak
from studyio.phrases import counted, some
from studyio.words import is_unspaced_sentence

_checked = partial(Check, "sentence_stems", "Sentence stems", "shared sentence stems")
# A stem is this much of the test sentence, and three words or all but the last.
_STEM_SHARE, _STEM_WORDS = 0.6, 3
# Of two loudness curves. Chance reaches this over a syllable or two, so a sound's stem must be longer.
_SAME_SOUND_R, _SHORTEST_SOUND_S = 0.98, 1.0


def check_stems(evidence: Evidence) -> Check:
    name, rate = evidence.run.split.name, evidence.frame_rate
    is_claimed = name in ("sentence", "unseen")
    pairs: dict[str, tuple[Example, Example]] = {}
    for fold in evidence.folds if is_claimed else evidence.models:
        known = {example.trial.content for example in fold.seen}
        # Elsewhere a known sentence is a closed vocabulary, and only those that look new can mislead.
        new = [
            example
            for example in fold.test
            if (
                example.part.test_set != "unseen subject"
                if is_claimed
                else example.trial.content not in known
            )
        ]
        sides = Sides(fold.seen, new)
        found = [*(_alike_in_sound(sides, rate) if is_claimed else ()), *_alike_in_words(sides)]
        pairs |= {tested.trial.id: (tested, seen) for tested, seen in found}
    note = "Test sentences that count as new were compared with the openings of all training sentences."
    if not pairs:
        if is_claimed and (kin := _sharing_a_stem(evidence.trials)):
            note += f" Some share a stem, and the split keeps those on one side: {some(kin, 4)}."
        return _checked(note)
    examples = some((f"{_named(a)} and {_named(b)}" for a, b in pairs.values()), separator="; ")
    text = (
        f"In {counted(len(pairs), 'test trial')} ({some(pairs)}) the sentence shares its stem with a training "
        f"sentence: {examples}. A decoder can recall most of such a sentence, so it is not new."
    )
    if not is_claimed:
        return _checked(note, warnings=[f"{text} --split sentence keeps stems on one side."])
    fix = (
        "The split keeps together only texts that differ in the last word. Set the status of all but one sentence "
        "of each stem to bad in the events.tsv, and train again."
    )
    return _checked(
        note,
        leaks=[
            Leak(
                "shared_stem",
                "held-out sentences share their stems with training sentences",
                f"{text} {fix}",
                sorted(pairs),
            )
        ],
    )


def _named(example: Example) -> str:
    return f"“{example.trial.text}”" if example.trial.text else f"the sound of {example.trial.id}"


def _units(words: str) -> tuple[str, ...]:
    """Words, or letters in a script without spaces."""
    return tuple(words if is_unspaced_sentence(words) else words.split())


def _stem(units: tuple[str, ...]) -> tuple[str, ...]:
    return units[: max(math.ceil(_STEM_SHARE * len(units)), min(_STEM_WORDS, len(units) - 1), 2)]


def _sharing_a_stem(trials: Sequence[Trial]) -> list[str]:
    by_stem: dict[tuple[str, ...], list[str]] = {}
    for words, text in {trial.words: trial.text for trial in trials}.items():
        by_stem.setdefault(_stem(_units(words)), []).append(f"“{text}”")
    return [text for texts in by_stem.values() if len(texts) > 1 for text in texts]


def _alike_in_words(sides: Sides) -> Iterator[tuple[Example, Example]]:
    seen = {_units(example.trial.words): example for example in sides.seen} if sides.test else {}
    openings: dict[int, dict[tuple[str, ...], Example]] = {}
    for example in sides.test:
        stem = _stem(_units(example.trial.words))
        # A single word is its own stem, and no longer sentence shares it.
        length = max(len(stem), 2)
        if length not in openings:
            openings[length] = {other[:length]: known for other, known in seen.items()}
        if stem and (known := openings[length].get(stem)):
            yield example, known


def _alike_in_sound(sides: Sides, rate: float) -> Iterator[tuple[Example, Example]]:
    """Also where the trials have no text, or a wrong one."""
    by_sound = {example.trial.sound: example for example in sides.seen}
    yield from ((e, by_sound[e.trial.sound]) for e in sides.test if e.trial.sound in by_sound)
    seen = [example for example in by_sound.values() if _is_played(example)]
    curves = [example.speech.mean(axis=1) for example in seen]
    matches: dict[str, Example | None] = {}
    for example in filter(_is_played, sides.test):
        if (sound := example.trial.sound) not in matches:
            stem = example.speech[: round(max(_STEM_SHARE * len(example), _SHORTEST_SOUND_S * rate))]
            index = _same_opening(stem.mean(axis=1), curves) if len(stem) < len(example) else None
            matches[sound] = None if index is None else seen[index]
        if known := matches[sound]:
            yield example, known


def _is_played(example: Example) -> bool:
    return example.target is not None and example.trial.sound != example.trial.id


def _same_opening(stem: np.ndarray, curves: Sequence[np.ndarray]) -> int | None:
    """Compared by their changes from frame to frame, since all sentences rise from silence."""
    if not (long_enough := [index for index, curve in enumerate(curves) if len(curve) >= len(stem)]):
        return None
    ours, theirs = np.diff(stem), np.diff([curves[index][: len(stem)] for index in long_enough])
    likeness = theirs @ ours / (np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours) + 1e-30)
    return long_enough[likeness.argmax()] if likeness.max() > _SAME_SOUND_R else None
