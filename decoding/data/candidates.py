"""The held-out speech segments among which match-mismatch and retrieval choose.

Match-mismatch has small sets, and each member is the match once. So no preference in speech alone can beat chance.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from decoding.data.splits import MIN_SEGMENTS, Part
from decoding.data.trials import Trial, grouped
from studyio.errors import UserError
from studyio.settings import Settings

_HOP_S = 0.5
# Segments that start closer than this share their syllables.
_LEAST_SHIFT_S = 1.0
_SETS_OF_OTHER_TRIALS = 4
MOST_RETRIEVAL_CANDIDATES = 500


class CandidateOptions(Settings):
    candidates: Literal[2, 5] = 2
    window_s: float = Field(3.0, ge=1, le=10)
    # From the end of one candidate to the start of the next in the same speech. Below 0 they overlap.
    gap_s: float = Field(1.0, ge=-9, le=60)

    @property
    def shift_s(self) -> float:
        return max(self.window_s + self.gap_s, _LEAST_SHIFT_S)

    @property
    def span_s(self) -> float:
        """Of a set that lies in one trial."""
        return (self.candidates - 1) * self.shift_s + self.window_s

    @model_validator(mode="after")
    def _candidates_differ(self) -> Self:
        if self.window_s + self.gap_s < _LEAST_SHIFT_S:
            raise ValueError(f"gap_s must leave {_LEAST_SHIFT_S:g} s between the starts of two candidates")
        return self


class RetrievalOptions(Settings):
    window_s: float = Field(3.0, ge=0.5, le=10)
    # From one candidate's start to the next, in speech that lasts two windows or more.
    hop_s: float = Field(0.5, ge=0.25)


@dataclass(frozen=True, slots=True)
class Segment:
    """`start_s` is from the start of the part."""

    part: Part
    start_s: float
    duration_s: float

    def frames(self, rate: float, n_frames: int) -> slice:
        """In a part of `n_frames`. Rounding never makes it shorter than its fellows."""
        length = int(self.duration_s * rate + 1e-6)
        start = min(round(self.start_s * rate), n_frames - length)
        return slice(start, start + length)


CandidateSet = tuple[Segment, ...]


def duration_of(part: Part, trials: Mapping[str, Trial]) -> float:
    return part.stretch[1] - part.stretch[0] if part.stretch else trials[part.trial].duration


def speech_of(part: Part, trials: Mapping[str, Trial]) -> str:
    """Equal for parts in which the same is heard or said."""
    return f"{trials[part.trial].content} {part.stretch}"


def starts_within(room_s: float, hop_s: float = _HOP_S) -> list[float]:
    return (np.arange(int(room_s / hop_s + 1e-6) + 1) * hop_s).tolist()


def candidate_sets(
    parts: Sequence[Part], trials: Mapping[str, Trial], options: CandidateOptions
) -> list[CandidateSet]:
    """Within a part that has room for all candidates. Otherwise from parts of other speech, where there are enough.

    Those start equally far into their trials, and are cut to the shortest, so neither place nor length tells.
    """
    sets: list[CandidateSet] = []
    groups: dict[frozenset[Part], list[Part]] = {}
    by_subject = grouped(parts, lambda part: trials[part.trial].subject)
    for part in parts:
        if (room_s := duration_of(part, trials) - options.span_s) > -1e-6:
            sets += [
                tuple(
                    Segment(part, start_s + place * options.shift_s, options.window_s)
                    for place in range(options.candidates)
                )
                for start_s in starts_within(max(room_s, 0))
            ]
            continue
        for pool in (by_subject[trials[part.trial].subject], parts):
            if found := list(islice(_groups(part, pool, trials, options.candidates), _SETS_OF_OTHER_TRIALS)):
                groups |= {frozenset(group): group for group in found}
                break
    for group in groups.values():
        shortest_s = min(duration_of(part, trials) for part in group)
        window_s = min(options.window_s, shortest_s)
        sets += [
            tuple(Segment(part, start_s, window_s) for part in group)
            for start_s in starts_within(shortest_s - window_s)
        ]
    return sets


def _groups(part: Part, pool: Sequence[Part], trials: Mapping[str, Trial], size: int) -> Iterator[list[Part]]:
    """`part` with others of different speech each, the nearest in length first."""
    own_s, used, group = duration_of(part, trials), {speech_of(part, trials)}, [part]
    for other in sorted(pool, key=lambda other: abs(duration_of(other, trials) - own_s)):
        if (speech := speech_of(other, trials)) not in used:
            used.add(speech)
            group.append(other)
        if len(group) == size:
            yield group
            group = [part]


def complete_sets(
    parts: Sequence[Part], trials: Mapping[str, Trial], options: CandidateOptions
) -> list[CandidateSet]:
    """As `candidate_sets`, and every part is in one."""
    sets = candidate_sets(parts, trials, options)
    used = {segment.part for each in sets for segment in each}
    if (left := next((part for part in parts if part not in used), None)) is None:
        return sets
    duration_s, n_distinct = duration_of(left, trials), len({speech_of(part, trials) for part in parts})
    fixes = "Lower options.candidates or options.window_s"
    if not left.stretch:
        fixes += ", or hold out more with a lower split.folds"
    elif (n_folds := int(min(t.duration for t in trials.values()) / options.span_s)) >= MIN_SEGMENTS:
        fixes += f", or hold out longer time segments with --set split.folds={n_folds}"
    shift_s = (duration_s - options.window_s) / (options.candidates - 1)
    if shift_s >= _LEAST_SHIFT_S:
        gap_s = np.floor(10 * (shift_s - options.window_s)) / 10
        fixes += f", or {'let them overlap' if gap_s < 0 else 'move them closer'} with --set options.gap_s={gap_s:g}"
    raise UserError(
        f"{options.candidates} candidates of {options.window_s:g} s need {options.span_s:g} s of held-out speech in "
        f"one trial, or {options.candidates} held-out trials of different speech. The fold that tests {left.trial} "
        f"has {duration_s:.1f} s and {n_distinct}. {fixes}."
    )


def retrieval_segments(
    parts: Sequence[Part], trials: Mapping[str, Trial], options: RetrievalOptions
) -> dict[Part, list[Segment]]:
    """Of each part, all as long as the study's shortest trial allows. A sentence has one, at its start."""
    durations_s: dict[str, float] = {}
    for part in parts:
        speech = speech_of(part, trials)
        durations_s[speech] = min(duration_of(part, trials), durations_s.get(speech, np.inf))
    window_s = min(options.window_s, *durations_s.values(), *(trial.duration for trial in trials.values()))
    rooms_s = {speech: (each - window_s) * (each >= 2 * window_s) for speech, each in durations_s.items()}
    hop_s = max(options.hop_s, sum(rooms_s.values()) / MOST_RETRIEVAL_CANDIDATES)
    starts = {speech: starts_within(room_s, hop_s) for speech, room_s in rooms_s.items()}
    if sum(map(len, starts.values())) < 2:
        raise UserError(
            f"Retrieval needs two held-out segments of different speech, and the fold that tests {parts[0].trial} "
            "has one. Hold out more with split.test_share or a lower split.folds, or lower options.window_s."
        )
    return {part: [Segment(part, at, window_s) for at in starts[speech_of(part, trials)]] for part in parts}
