"""The same EEG on both sides of the split: by the clock within a recording, and by content anywhere."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from decoding.data.example import Example
from decoding.data.preprocessed import Span
from decoding.data.trials import Phase, Trial
from evaluation.audit.detectors import fingerprints, unmixed
from evaluation.data.evidence import Evidence, at_even_steps
from evaluation.findings import Check, Leak
from studyio.phrases import counted, some
from studyio.progress import progress

_checked = partial(Check, "overlap", "Duplicates and overlap", "duplicated or overlapping EEG")
# Markers jitter, so neighbouring trials may touch by this share of the shorter one, up to so many seconds.
_TOUCHING_SHARE, _TOUCHING_S = 0.05, 0.25
_DUPLICATE_SHARE = 0.9
_EXACT_R = 0.998
_COMPARED_S, _MOST_COMPARED, _MOST_MISSES = 4.0, 300, 25


_Signal = tuple[np.ndarray, float]


@dataclass(frozen=True)
class _Search:
    """How many channels are read, what of them is fingerprinted, and the likeness from which two pieces are copies."""

    n_channels: int
    traces: Callable[[np.ndarray, float], _Signal]
    likeness: Callable[[_Signal, _Signal], float]
    copy_r: float


_BY_CHANNEL = _Search(fingerprints.N_CHANNELS, lambda eeg, sfreq: (eeg, sfreq), fingerprints.likeness, 0.7)
_BY_SUBSPACE = _Search(
    260, lambda eeg, sfreq: (unmixed.leverage(eeg, sfreq), unmixed.RATE), unmixed.shared_subspace, 0.85
)


@dataclass(frozen=True)
class _Window:
    trial: Trial
    phase: Phase


@dataclass(frozen=True)
class _Shared:
    """Second t of the window `first` is second t + `shift_s` of the window `second`."""

    first: _Window
    second: _Window
    shift_s: float

    def common(self, first: Span | None = None, second: Span | None = None) -> Span:
        """What two time segments of the windows, or the whole of them, have in common, in the first's time."""
        ours, theirs = first or (0, self.first.phase.duration), second or (0, self.second.phase.duration)
        return max(ours[0], theirs[0] - self.shift_s), min(ours[1], theirs[1] - self.shift_s)

    def overlaps(self, first: Span | None = None, second: Span | None = None) -> bool:
        start, stop = self.common(first, second)
        shorter = min(self.first.phase.duration, self.second.phase.duration)
        return stop - start > min(_TOUCHING_SHARE * shorter, _TOUCHING_S)

    @property
    def seconds(self) -> float:
        return self.common()[1] - self.common()[0]

    @property
    def is_duplicate(self) -> bool:
        return self.seconds > _DUPLICATE_SHARE * max(self.first.phase.duration, self.second.phase.duration)

    def __str__(self) -> str:
        if self.first == self.second and not self.shift_s:
            return f"{self.first.trial.id} with itself"
        amount = "" if self.is_duplicate else f" ({self.seconds:.1f} s)"
        return f"{self.first.trial.id} and {self.second.trial.id}{amount}"


class _Folds:
    def __init__(self, evidence: Evidence) -> None:
        self._folds = [(self._segments(fold.test), self._segments(fold.seen)) for fold in evidence.folds]

    @staticmethod
    def _segments(examples: Sequence[Example]) -> dict[str, list[Span | None]]:
        found: dict[str, list[Span | None]] = {}
        for example in examples:
            found.setdefault(example.trial.id, []).append(example.part.stretch)
        return found

    def part(self, shared: _Shared) -> bool:
        """Whether some fold tests on one copy of the shared EEG and trains on the other."""
        return any(
            shared.overlaps(ours, theirs)
            for fold in self._folds
            for one, other in (fold, fold[::-1])
            for ours in one.get(shared.first.trial.id, ())
            for theirs in other.get(shared.second.trial.id, ())
        )


def check_overlap(evidence: Evidence) -> Check:
    folds = _Folds(evidence)
    windows = [_Window(trial, phase) for trial in evidence.trials for phase in trial.phases]
    shared = [*_by_the_clock(windows), *_by_content(evidence, windows, folds, _BY_CHANNEL)]
    known = {frozenset((each.first, each.second)) for each in shared}
    shared += _by_content(evidence, windows, folds, _BY_SUBSPACE, known)
    shared += filter(folds.part, (_Shared(window, window, 0.0) for window in windows))
    leaks, warnings = [], []
    for is_duplicate in (True, False):
        alike = [each for each in shared if each.is_duplicate == is_duplicate]
        if parted := list(filter(folds.part, alike)):
            leaks.append(_leak(parted))
        elif alike:
            warnings.append(
                f"{'Duplicated trials' if is_duplicate else 'Overlapping windows'}: {_listed(alike)} hold the same "
                "EEG. No fold has them on both sides, but they count twice, so the intervals are too narrow. "
                "Set the status of one of each pair to bad in its events.tsv."
            )
    note = (
        f"All {len(evidence.trials)} trials were compared by their times and by their EEG, at any shift and gain, "
        "and with channels reordered or mixed."
    )
    return _checked(note, leaks=leaks, warnings=warnings)


def _listed(shared: Sequence[_Shared]) -> str:
    return some(map(str, shared), separator="; ")


def _leak(parted: Sequence[_Shared]) -> Leak:
    trials = sorted({window.trial.id for each in parted for window in (each.first, each.second)})
    where = f"in {counted(len(parted), 'pair')} of trials, one tested and one in training: {_listed(parted)}."
    if parted[0].is_duplicate:
        fix = "Set the status of one of each pair to bad in its events.tsv, and train again."
        return Leak(
            "duplicate_trial",
            "a duplicated trial is in both the training and the test set",
            f"A trial is duplicated: the same EEG was found {where} {fix}",
            trials,
        )
    return Leak(
        "overlapping_windows",
        "overlapping windows of one recording are in both the training and the test set",
        f"Windows of one recording overlap. The same time segment of EEG was found {where} Cut windows that do not "
        "overlap, or give all windows of a recording one block and train with --split block.",
        trials,
    )


def _by_the_clock(windows: Sequence[_Window]) -> Iterator[_Shared]:
    ordered = sorted(windows, key=lambda window: (window.trial.recording, window.phase.onset))
    for index, first in enumerate(ordered):
        for later in range(index + 1, len(ordered)):
            shared = _Shared(first, ordered[later], first.phase.onset - ordered[later].phase.onset)
            if (
                shared.second.trial.recording != first.trial.recording
                or -shared.shift_s >= first.phase.duration
            ):
                break
            if shared.second.trial != first.trial and shared.overlaps():
                yield shared


def _by_content(
    evidence: Evidence,
    windows: Sequence[_Window],
    folds: _Folds,
    search: _Search,
    known: Collection[frozenset[_Window]] = (),
) -> Iterator[_Shared]:
    channels = at_even_steps(evidence.common_channels, search.n_channels)

    def read(window: _Window, start_s: float, stop_s: float) -> _Signal:
        raw, onset = evidence.raws[window.trial.recording], window.phase.onset
        return raw.read((onset + start_s, onset + stop_s), channels), raw.sfreq

    def likeness(shared: _Shared, at_s: float) -> float:
        start, stop = shared.common()
        start = max(start, min(at_s, stop - _COMPARED_S))
        stop = min(stop, start + _COMPARED_S)
        theirs = read(shared.second, start + shared.shift_s, stop + shared.shift_s)
        return search.likeness(read(shared.first, start, stop), theirs)

    def is_copy(shared: _Shared, at_s: float) -> bool:
        if not search.copy_r <= (r := likeness(shared, at_s)) < _EXACT_R:
            return r >= _EXACT_R
        # A very strong response, or sound in the electrodes, makes all repeats of a sentence alike.
        if (kind := _kind(shared.first))[1:] != _kind(shared.second)[1:]:
            return True
        repeats = [w for w in windows if _kind(w) == kind and w not in (shared.first, shared.second)][:4]
        usual = min((likeness(_Shared(shared.first, other, 0.0), at_s) for other in repeats), default=0.96)
        return 1 - r < (1 - usual) / 2

    signals = (
        search.traces(*read(each, 0, each.phase.duration)) for each in progress(windows, "Looking for copies")
    )
    proposed: dict[bool, list[tuple[_Shared, float]]] = {True: [], False: []}
    for found in fingerprints.find_candidates(signals, sum(window.phase.duration for window in windows)):
        shared = _Shared(windows[found.first], windows[found.second], found.shift_s)
        apart_s = shared.second.phase.onset + shared.shift_s - shared.first.phase.onset
        is_elsewhere = shared.first.trial.recording != shared.second.trial.recording or abs(apart_s) > 0.1
        if shared.overlaps() and is_elsewhere and frozenset((shared.first, shared.second)) not in known:
            proposed[folds.part(shared)].append((shared, found.at_s))
    for candidates in proposed.values():
        misses = 0
        for shared, at_s in candidates[:_MOST_COMPARED]:
            if is_copy(shared, at_s):
                misses = 0
                yield shared
            elif (misses := misses + 1) == _MOST_MISSES:
                break


def _kind(window: _Window) -> tuple[str, str, str]:
    return window.trial.subject, window.trial.content, window.phase.condition
