"""What is decoded in one go: a trial, put together from its phases as they are told, or a sliding window."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from decoding.data.trials import Phase
from studyio.errors import UserError, notes
from studyio.events import Event

LONGEST_WINDOW_S = 1800.0
SHORTEST_WINDOW_S, SHORTEST_HOP_S = 0.25, 0.02
_LENGTH_SLACK_S = 0.02


@dataclass(frozen=True)
class TrialWindow:
    """`told` is the phase that completed a live trial."""

    name: str
    phases: tuple[Phase, ...]
    told: Event | None = None

    @property
    def start_s(self) -> float:
        return min(phase.onset for phase in self.phases)

    @property
    def end_s(self) -> float:
        return max(phase.onset + phase.duration for phase in self.phases)


@dataclass(frozen=True)
class Windows:
    """Of `length_s`, one every `hop_s` from the first sample. Without a hop they lie end to end."""

    length_s: float
    hop_s: float | None = None

    def __post_init__(self) -> None:
        if not SHORTEST_WINDOW_S <= self.length_s <= LONGEST_WINDOW_S:
            raise UserError(
                f"--window is {self.length_s:g}. Give seconds from {SHORTEST_WINDOW_S:g} to {LONGEST_WINDOW_S:g}."
            )
        if self.hop_s is not None and not SHORTEST_HOP_S <= self.hop_s < math.inf:
            raise UserError(f"--hop is {self.hop_s:g}. Give seconds from {SHORTEST_HOP_S:g} up.")

    def each(self, recording: str) -> Iterator[TrialWindow]:
        for index in count():
            onset = round(index * (self.hop_s or self.length_s), 6)
            yield TrialWindow(f"{recording}_window-{index + 1:05d}", (Phase("", onset, self.length_s),))


class TrialCollector:
    """A phase is told with no duration when it begins, and again when its end is known.

    `open_since` is the start of the trial that is under way, whose EEG must not be forgotten.
    """

    def __init__(self, recording: str, conditions: Sequence[str], length_s: float | None) -> None:
        self._recording, self._conditions, self._length_s = recording, conditions, length_s
        self._attempts: dict[int | None, list[Event]] = {}
        self._counts: Counter[int | None] = Counter()
        self._open: Event | None = None

    @property
    def open_since(self) -> float:
        return self._open.onset if self._open else math.inf

    def add(self, phase: Event) -> TrialWindow | None:
        """The trial, if this phase completes what the run decodes of it."""
        if not phase.duration:
            if phase.condition in self._conditions and (not self._open or self._open.trial != phase.trial):
                self._open = phase
            return None
        attempt = self._attempts.setdefault(phase.trial, [])
        if any(earlier.trial_type == phase.trial_type for earlier in attempt):
            attempt.clear()
        attempt.append(phase)
        first_of = {event.condition: event for event in reversed(attempt)}
        chosen = [first_of[name] for name in self._conditions if name in first_of]
        if len(chosen) < len(self._conditions) or phase not in chosen:
            return None
        if self._open and self._open.trial == phase.trial:
            self._open = None
        return self._piece(chosen, phase) if phase.status == "ok" else None

    def _piece(self, chosen: Sequence[Event], told: Event) -> TrialWindow | None:
        self._counts[told.trial] += 1
        again = f"-{self._counts[told.trial]}" if self._counts[told.trial] > 1 else ""
        name, length_s = f"{self._recording}_trial-{told.trial or 0:03d}{again}", self._length_s
        if length_s and (shortest := min(event.duration for event in chosen)) < length_s - _LENGTH_SLACK_S:
            notes.warning(
                f"Note: {name} is skipped: it lasts {shortest:.2f} s, and the run reads {length_s:g} s."
            )
            return None
        phases = (Phase(event.condition or "", event.onset, length_s or event.duration) for event in chosen)
        return TrialWindow(name, tuple(phases), told)
