"""Splits: which trials, or time segments of them, train, validate and test. They are made before any window."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import Field, field_validator
from scipy.cluster.hierarchy import DisjointSet

from decoding.data.trials import Trial
from studyio.errors import UserError
from studyio.settings import Settings
from studyio.words import is_unspaced_sentence

SplitName = Literal["trial", "block", "run", "session", "subject", "sentence", "stretch", "unseen"]
MIN_SEGMENT_S, MIN_SEGMENTS, MIN_BLOCKS, MIN_SENTENCES = 2.0, 3, 3, 4


class SplitSettings(Settings):
    name: Literal[SplitName, "auto"] = "auto"
    # With `auto`: hold out whole blocks, or else runs, where every subject has enough of them.
    prefer_blocks: bool = False
    # With `auto`: hold out sentences, at least two in a fold, or else time segments, so that tested speech is new.
    prefer_new_speech: bool = False
    folds: int = Field(1, ge=1, le=100)
    # What each fold tests; no two test the same. Unset, the folds share out all, or a single one takes a tenth.
    test_share: float | None = Field(None, gt=0, le=0.5)
    validation_share: float = Field(0.1, ge=0, le=0.5)
    # Left out on each side of a test time segment: filters and the response reach across its edge.
    gap_s: float = Field(0.5, ge=0)

    @field_validator("name", mode="before")
    @classmethod
    def _as_stored(cls, name: object) -> object:
        """A split by time segment is stored under its first name."""
        return "stretch" if str(name).casefold() == "segment" else name


@dataclass(frozen=True, slots=True)
class Part:
    """A trial, or a time segment of it in seconds. Parts of one `group` are never in two sets."""

    trial: str
    group: str
    stretch: tuple[float, float] | None = None
    test_set: str | None = None


@dataclass(frozen=True)
class Fold:
    train: tuple[Part, ...]
    validation: tuple[Part, ...]
    test: tuple[Part, ...]


@dataclass(frozen=True)
class Split:
    name: SplitName
    folds: tuple[Fold, ...]


def in_words(name: str) -> str:
    """What a split holds out, or a test's unit, as prose names it."""
    return "time segment" if name == "stretch" else name


def sentence_stem(words: str) -> str:
    """A sentence without its last word: sentences that differ only there are the same content."""
    if len(split := words.split()) >= 3:
        return " ".join(split[:-1])
    return words[:-2] if is_unspaced_sentence(words) else words


def sentence_groups(trials: Sequence[Trial]) -> dict[str, str]:
    """Trial id to group, where a group shares a text, a stem or a sound."""
    linked = DisjointSet(trial.sound for trial in trials)
    for trial in trials:
        if trial.words:
            linked.add(stem := f"stem {sentence_stem(trial.words)}")
            linked.merge(trial.sound, stem)
    name_of = {linked[trial.sound]: trial.content for trial in sorted(trials, key=lambda t: t.content)}
    return {trial.id: name_of[linked[trial.sound]] for trial in trials}


def make_split(trials: Sequence[Trial], settings: SplitSettings, seed: int) -> Split:
    name = settings.name
    if name == "auto":
        one_target = len(trials) > 1 and len({trial.sound for trial in trials}) == 1
        long_enough = min(trial.duration for trial in trials) >= _n_segments(settings) * MIN_SEGMENT_S
        name = "stretch" if (one_target or len(trials) == 1) and long_enough else "trial"
        if name == "trial" and settings.prefer_new_speech:
            has_many = len(set(sentence_groups(trials).values())) >= MIN_SENTENCES
            name = "sentence" if has_many else "stretch" if long_enough else "trial"
        blocks = Counter(subject for subject, *_ in {(t.subject, t.block_name) for t in trials})
        if name == "trial" and settings.prefer_blocks and min(blocks.values()) >= MIN_BLOCKS:
            name = "run" if all(trial.block is None for trial in trials) else "block"
    if name == "stretch":
        return Split(name, _segment_folds(trials, settings))
    if name == "unseen":
        return Split(name, _unseen_folds(trials, settings, seed))
    return Split(name, _group_folds(trials, name, settings, seed))


def _shuffled(seed: int, identity: str) -> bytes:
    return hashlib.sha256(f"{seed} {identity}".encode()).digest()


def _group_folds(trials: Sequence[Trial], name: str, settings: SplitSettings, seed: int) -> tuple[Fold, ...]:
    sentences = sentence_groups(trials)
    group_of: Callable[[Trial], str] = {
        "trial": lambda trial: trial.id,
        "block": lambda trial: trial.block_name,
        "run": lambda trial: trial.recording,
        "session": lambda trial: f"sub-{trial.subject} ses-{trial.session}",
        "subject": lambda trial: f"sub-{trial.subject}",
        "sentence": lambda trial: sentences[trial.id],
    }[name]

    # Every nth group of this order makes folds that are stratified by subject and sentence.
    def place(trial: Trial) -> tuple[str, bytes, bytes]:
        subject = "" if name in ("subject", "sentence") else trial.subject
        content = _shuffled(seed, f"{subject} {trial.content}") if name == "trial" else b""
        return subject, content, _shuffled(seed, group_of(trial))

    groups = list(dict.fromkeys(group_of(trial) for trial in sorted(trials, key=place)))
    if len(groups) < 2:
        raise UserError(
            f"A split by {name} needs at least 2 {name}s, and there is 1. Choose another --split."
        )
    share = settings.test_share or (1 / settings.folds if settings.folds > 1 else 0.1)
    n_test_sets = min(max(round(1 / share), settings.folds), len(groups))
    if name == "sentence" and settings.prefer_new_speech:
        n_test_sets = min(n_test_sets, max(len(groups) // 2, 2))
    parts = [Part(trial.id, group_of(trial)) for trial in trials]
    folds = []
    for index in range(min(settings.folds, n_test_sets)):
        test = set(groups[index::n_test_sets])
        rest = [group for group in groups if group not in test]
        validation = _spread(rest, settings.validation_share * len(groups))
        if not validation and settings.validation_share and name != "trial":
            # One group is left: early stopping takes trials from it instead.
            return tuple(_validate_on_trials(fold, settings) for fold in _bare(trials, name, settings, seed))
        sides = (set(rest) - validation, validation, test)
        folds.append(Fold(*(tuple(part for part in parts if part.group in side) for side in sides)))
    return tuple(folds)


def _bare(trials: Sequence[Trial], name: str, settings: SplitSettings, seed: int) -> tuple[Fold, ...]:
    return _group_folds(trials, name, settings.model_copy(update={"validation_share": 0.0}), seed)


def _validate_on_trials(fold: Fold, settings: SplitSettings) -> Fold:
    parts = [replace(part, group=part.trial) for part in fold.train]
    chosen = _spread([part.group for part in parts], settings.validation_share * len(parts))
    train = tuple(part for part in parts if part.group not in chosen)
    return Fold(train, tuple(part for part in parts if part.group in chosen), fold.test)


def _spread(groups: Sequence[str], wanted: float) -> set[str]:
    """About `wanted` groups at even steps, leaving at least one."""
    count = min(max(round(wanted), 1 if wanted else 0), len(groups) - 1)
    return {groups[int((index + 0.5) * len(groups) / count)] for index in range(count)}


def _unseen_folds(trials: Sequence[Trial], settings: SplitSettings, seed: int) -> tuple[Fold, ...]:
    """Subjects and sentences are held out at once, which gives three test sets."""
    folds = []
    by_subject, by_sentence = (
        _bare(trials, "subject", settings, seed),
        _bare(trials, "sentence", settings, seed),
    )
    for subjects, sentences in zip(by_subject, by_sentence, strict=False):
        new_subject, new_audio = ({part.trial for part in fold.test} for fold in (subjects, sentences))
        names = dict.fromkeys(new_subject, "unseen subject") | dict.fromkeys(new_audio, "unseen audio")
        names |= dict.fromkeys(new_subject & new_audio, "unseen both")
        test = tuple(Part(t.id, t.id, test_set=names[t.id]) for t in trials if t.id in names)
        train = tuple(Part(trial.id, trial.id) for trial in trials if trial.id not in names)
        folds.append(_validate_on_trials(Fold(train, (), test), settings))
    return tuple(folds)


def _n_segments(settings: SplitSettings) -> int:
    return settings.folds if settings.folds >= MIN_SEGMENTS else 5


def _segment_folds(trials: Sequence[Trial], settings: SplitSettings) -> tuple[Fold, ...]:
    """The same time segment is held out of every trial and every subject."""
    n_segments = _n_segments(settings)
    length = min(trial.duration for trial in trials) / n_segments
    if length < (needed := max(MIN_SEGMENT_S, 2 * settings.gap_s + 0.5)):
        raise UserError(
            f"A split into {n_segments} time segments needs trials of {needed * n_segments:g} s, and the shortest "
            f"has {length * n_segments:.1f} s. Choose another --split."
        )

    def parts(segments: Sequence[int], tested: int) -> tuple[Part, ...]:
        return tuple(
            Part(trial.id, f"stretch {index + 1}", (index * length + early, (index + 1) * length - late))
            for trial in trials
            for index in segments
            for early, late in [
                (settings.gap_s * (index == tested + 1), settings.gap_s * (index == tested - 1))
            ]
        )

    folds = []
    for tested in range(min(settings.folds, n_segments)):
        validation = [(tested + 2) % n_segments] if settings.validation_share else []
        train = [index for index in range(n_segments) if index not in (tested, *validation)]
        folds.append(Fold(parts(train, tested), parts(validation, tested), parts([tested], tested)))
    return tuple(folds)
