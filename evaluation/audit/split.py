"""Does the stored split hold out what its name claims, and is there more than one answer to give?

Nothing here asks the code that made the split, nor trusts the groups that it stored.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from decoding.data.example import Example
from decoding.data.splits import in_words
from decoding.data.trials import Trial
from evaluation.data.evidence import Evidence, Sides
from evaluation.findings import Check, Leak
from studyio.phrases import counted, some

_checked = partial(Check, "split", "Split", "a split that fails to hold out what it claims")
_SAME_TARGET_R = 0.99
# Above this share of training, a target is the answer to give whatever the EEG.
_DOMINANT_SHARE = 2 / 3
GROUP_OF: dict[str, Callable[[Trial], str]] = {
    "block": lambda trial: trial.block_name,
    "run": lambda trial: trial.recording,
    "session": lambda trial: f"sub-{trial.subject} ses-{trial.session}",
    "subject": lambda trial: f"sub-{trial.subject}",
}


def check_split(evidence: Evidence) -> Check:
    name = evidence.run.split.name
    leaks = [*_one_target(evidence), *_shared_groups(evidence)]
    tested = [example for fold in evidence.folds for example in fold.test]
    warnings = []
    if not leaks and name != "stretch" and len({example.trial.content for example in tested}) == 1:
        warnings.append(
            "Every test trial has the same sentence or word, so the score says nothing of the others. "
            "Test every trial with --set split.folds=5."
        )
    note = (
        f"The stored split by {in_words(name)} was compared with the trials' subjects, sessions, runs, blocks "
        "and targets."
    )
    return _checked(note, leaks=leaks, warnings=warnings)


def is_closed_vocabulary(evidence: Evidence) -> bool:
    """Whether training saw tested sentences or words, among others that the decoder must tell them from."""
    for sides in evidence.models:
        known = {(example.trial.content, example.part.stretch) for example in sides.seen}
        shared = any((example.trial.content, example.part.stretch) in known for example in sides.test)
        if shared and len({content for content, _ in known}) > 1 and not _can_memorise(sides):
            return True
    return False


def _one_target(evidence: Evidence) -> Iterator[Leak]:
    tested = [example for sides in evidence.models if _can_memorise(sides) for example in sides.test]
    if 2 * len(tested) >= sum(len(sides.test) for sides in evidence.models):
        yield Leak(
            "one_target",
            "memorising one target is enough to reach it",
            f"A model's test trials all have the same target, and the split by {in_words(evidence.run.split.name)} "
            "put that target into training too, so a decoder can score by memorising it without reading the "
            "EEG. Hold out time segments of it with --split segment, or test on more than one stimulus.",
            sorted({example.trial.id for example in tested}),
        )


def _can_memorise(sides: Sides) -> bool:
    if not sides.test or not all(_same_target(sides.test[0], other) for other in sides.test[1:]):
        return False
    return sum(_same_target(sides.test[0], other) for other in sides.seen) > _DOMINANT_SHARE * len(sides.seen)


def _same_target(first: Example, second: Example) -> bool:
    if first.part.stretch != second.part.stretch:
        return False
    if first.trial.content == second.trial.content:
        return True
    if first.target is None or second.target is None or abs(len(first) - len(second)) > 0.05 * len(first):
        return False
    a, b = (target[: min(len(first), len(second))] for target in (first.target, second.target))
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    return bool((a * b).sum() > _SAME_TARGET_R * np.linalg.norm(a) * np.linalg.norm(b))


def _shared_groups(evidence: Evidence) -> Iterator[Leak]:
    name = evidence.run.split.name
    held_out = "subject" if name == "unseen" else name
    shared = [
        found
        for fold in evidence.folds
        for found in (_shared_segments(fold) if name == "stretch" else _in_seen_groups(fold, held_out))
    ]
    if trials := sorted({trial for trial, _ in shared}):
        yield Leak(
            "shared_group",
            "training saw what the split claims to hold out",
            f"The split claims to hold out each {in_words(held_out)} whole, but training saw "
            f"{some(g for _, g in shared)}, with {counted(len(trials), 'test trial')}. "
            "Train again, and leave the run's split.json as it is.",
            trials,
        )


def _in_seen_groups(fold: Sides, held_out: str) -> list[tuple[str, str]]:
    if (group_of := GROUP_OF.get(held_out)) is None:
        return []
    seen = {group_of(example.trial) for example in fold.seen}
    claimed = (example.trial for example in fold.test if example.part.test_set != "unseen audio")
    return [(trial.id, group_of(trial)) for trial in claimed if group_of(trial) in seen]


def _shared_segments(fold: Sides) -> Iterator[tuple[str, str]]:
    seen: dict[str, set[tuple[float, float]]] = {}
    for example in fold.seen:
        seen.setdefault(example.trial.sound, set()).add(example.part.stretch or (0, example.trial.duration))
    for example in fold.test:
        start, stop = example.part.stretch or (0, example.trial.duration)
        if any(min(stop, high) - max(start, low) > 1e-3 for low, high in seen.get(example.trial.sound, ())):
            yield example.trial.id, f"the stimulus between {start:g} and {stop:g} s"
