"""Events from trigger, marker and label channels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from acquisition.channel_types import Role, type_of
from acquisition.importing.check.breaks import in_gaps, unbroken_spans
from acquisition.importing.draft import Unchecked
from acquisition.lazy import whole_channels
from studyio.events import JOIN, Event

_MOST_STEPS_A_SECOND = 50
# BioSemi's status word: 16 trigger lines, a bit that is set when saving starts anew, and the amplifier's state.
_LINES, _UPPER_LINES, _RESTART_BIT = 0xFFFF, 0xFF00, 0x10000
_STATUS_NAMES = ("status", "trig1")
# Brain Products' LSL programs send a code for one sample, and this in between.
_NO_CHANGE = -1
# A code that lasts this long marks a period, and not a moment.
_HELD_S = 0.25


def _commonest(codes: np.ndarray) -> int:
    values, counts = np.unique(codes, return_counts=True)
    return int(values[counts.argmax()])


def _restarts(words: np.ndarray) -> list[int]:
    """The sign of a 16-bit code also sets that bit, together with the highest line."""
    rising = words[1:] & ~words[:-1]
    return (np.flatnonzero((rising & _RESTART_BIT > 0) & (rising & (_RESTART_BIT >> 1) == 0)) + 1).tolist()


def _floating_lines(codes: np.ndarray, is_status_word: bool) -> int:
    """Lines that nothing drives rest high. Then the port is never at zero, but for a moment at the start."""
    if np.mean(codes == 0) > 0.01:
        return 0
    driven = codes[codes != 0]
    always = int(np.bitwise_and.reduce(driven))
    upper = _commonest(driven & _UPPER_LINES) if is_status_word else 0
    is_idle = np.mean(driven == always | upper) > 0.5
    return always | upper if is_idle else upper if (driven == upper).any() else 0


def _settled_steps(codes: np.ndarray) -> np.ndarray:
    """Where the code changes. Lines do not switch at once, so one sample may show a part of the code beside it."""
    steps = np.flatnonzero(np.diff(codes)) + 1
    lengths, values = np.diff(steps, append=len(codes)), codes[steps]
    is_part = np.zeros(len(steps), bool)
    for own, beside in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
        is_part[own] |= (lengths[own] == 1) & (lengths[beside] > 2) & (values[own] & ~values[beside] == 0)
    return steps[~is_part]


def _as_codes(values: np.ndarray) -> np.ndarray:
    return np.round(np.nan_to_num(values).clip(-(2**31), 2**31)).astype(np.int64)


def _is_too_busy(codes: np.ndarray, sfreq: float) -> bool:
    """An analogue signal, or a counter."""
    return int(np.count_nonzero(np.diff(codes))) > _MOST_STEPS_A_SECOND * max(len(codes) / sfreq, 1)


def trigger_events(values: np.ndarray, sfreq: float, name: str) -> tuple[list[Event], list[str]]:
    """An event wherever a port steps to a code other than its idle one, a seam at each restart, and notes."""
    codes, seams = _as_codes(values), []
    if np.mean(codes == _NO_CHANGE) > 0.5:
        codes = np.where(codes == _NO_CHANGE, 0, codes)
    is_status_word = name.casefold() in _STATUS_NAMES or bool(np.mean(codes & ~_LINES != 0) > 0.9)
    if is_status_word:
        seams, codes = [Event(at / sfreq, 0.0, JOIN) for at in _restarts(codes)], codes & _LINES
    if _is_too_busy(codes, sfreq):
        return seams, [f"The channel '{name}' changes too often to hold triggers, and gives no events."]
    floating = _floating_lines(codes, is_status_word)
    codes = np.where(codes, codes ^ floating, 0)
    events = [Event(at / sfreq, 0.0, str(codes[at])) for at in _settled_steps(codes).tolist() if codes[at]]
    said = f"The channel '{name}' rests at {floating}. Those lines are masked out of its codes."
    return [*seams, *events], [said] if floating and events else []


def held_events(runs: Iterable[tuple[float, float, str]], *, is_label: bool) -> list[Event]:
    """From the (start_s, end_s, text) over which a program's marker or label keeps one value.

    Zero is no marker. Among labels that last, it is a class like any other.
    """
    events = [
        Event(start, end - start if end - start >= _HELD_S else 0.0, text)
        for start, end, text in runs
        if text
    ]
    marked = [event for event in events if event.trial_type != "0"]
    return events if is_label and all(event.duration for event in marked[1:-1] or marked) else marked


def _held_runs(codes: np.ndarray, found: Unchecked) -> list[tuple[float, float, str]]:
    seams = [round(event.onset * found.sfreq) for event in found.events if event.trial_type == JOIN]
    starts = np.unique(np.r_[0, np.flatnonzero(np.diff(codes)) + 1, seams].astype(int)).tolist()
    return [
        (start / found.sfreq, stop / found.sfreq, str(codes[start]))
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True)
    ]


def _through_gaps(values: np.ndarray, found: Unchecked, role: Role) -> np.ndarray:
    """The zeros of a gap are no code."""
    spans, is_gap = unbroken_spans(found), in_gaps(found)
    for (_, start), (stop, _) in pairwise(spans):
        if (
            is_gap[start]
            and not values[start:stop].any()
            and (role == "trigger" or values[start - 1] == values[stop])
        ):
            values[start:stop] = values[start - 1]
    return values


def with_trigger_events(found: Unchecked, roles: Sequence[Role]) -> Unchecked:
    rows = [row for row, role in enumerate(roles) if type_of(role) == "stim"]
    # Neuromag repeats each bit of its summary channel in a channel of its own.
    rows = [row for row in rows if found.channels[row].label in ("STI 014", "STI101")] or rows
    events, assumed = list(found.events), []
    for row, values in zip(
        rows, whole_channels(found.signal, rows) if not found.is_epoched else (), strict=False
    ):
        channel, said = found.channels[row], list[str]()
        values = _through_gaps(values * channel.scaling_factor, found, roles[row])
        if roles[row] == "trigger" or _is_too_busy(_as_codes(values), found.sfreq):
            own, said = trigger_events(values, found.sfreq, channel.label)
        else:
            own = held_events(_held_runs(_as_codes(values), found), is_label=roles[row] == "label")
        is_wanted = not found.lists_all_events
        events += [e for e in own if (e not in events if e.trial_type == JOIN else is_wanted)]
        assumed += said if is_wanted else []
    return replace(found, events=events).noting(assumed)
