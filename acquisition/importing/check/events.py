"""Markers that came twice, trials that a break cuts, and trials that overlap."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acquisition.importing.draft import Draft, Unchecked
from acquisition.markers import DOUBLED_WITHIN_S, SESSION_ABORT, SESSION_END
from acquisition.trials import flag_gaps
from studyio.events import GAP, JOIN, Event
from studyio.phrases import counted, some

# More in quick succession are a train, such as one for each frame of the screen.
_MOST_COPIES = 4
_OVERLAP_S = 0.01


def without_doubles(found: Unchecked) -> Unchecked:
    """A marker that was sent twice, or over two routes, counts once: at its first time."""
    copies: list[list[Event]] = []
    latest: dict[str, list[Event]] = {}
    for event in sorted(found.events, key=lambda event: event.onset):
        # Another source's rows are numbered as trials before it is known whether they are doubled.
        trial = None if "marker" in event.extra else event.trial
        key = repr(replace(event, onset=0.0, duration=0.0, trial=trial, extra=event.extra | {"sample": None}))
        is_near = key in latest and event.onset - latest[key][-1].onset <= DOUBLED_WITHIN_S
        if is_near and event.trial_type not in (GAP, JOIN):
            latest[key].append(event)
        else:
            latest[key] = [event]
            copies.append(latest[key])
    doubled = [group for group in copies if 1 < len(group) <= _MOST_COPIES]
    if not doubled:
        return found
    events = [event for group in copies if not 1 < len(group) <= _MOST_COPIES for event in group]
    events += [replace(group[0], duration=max(event.duration for event in group)) for group in doubled]
    names = some(f"'{group[0].trial_type[:40]}'" for group in doubled)
    within = f"within {DOUBLED_WITHIN_S * 1e3:g} ms"
    said = f"Doubled markers count once: {counted(len(doubled), 'marker')} came again {within} ({names})."
    return replace(found, events=sorted(events, key=lambda event: event.onset)).noting([said])


def _flag_seams(events: Sequence[Event], sfreq: float) -> list[Event]:
    """A seam between two phases cuts neither."""
    seams = np.sort([event.onset for event in events if event.trial_type == JOIN])
    margin_s = 0.5 / sfreq

    def is_cut(phase: Event) -> bool:
        first, stop = np.searchsorted(
            seams, [phase.onset + margin_s, phase.onset + phase.duration - margin_s]
        )
        return bool(stop > first)

    cut = {event.trial for event in events if event.status == "ok" and is_cut(event)}
    return [replace(e, status="gap") if e.status == "ok" and e.trial in cut else e for e in events]


def _overlaps(events: Sequence[Event], sfreq: float) -> list[str]:
    pairs, running = [], list[Event]()
    for phase in sorted((e for e in events if e.status == "ok"), key=lambda event: event.onset):
        running = [e for e in running if e.onset + e.duration - phase.onset > max(_OVERLAP_S, 1 / sfreq)][
            -10:
        ]
        pairs += [f"{other.trial} and {phase.trial}" for other in running if other.trial != phase.trial]
        running.append(phase)
    return [overlap_warning(pairs)] if pairs else []


def overlap_warning(pairs: Sequence[str]) -> str:
    return f"Trials that overlap: no. {some(pairs, 12, '; ')}. They share EEG, so a split must keep them together."


def _remarks(draft: Draft) -> list[str]:
    events, said = draft.data.events, []
    if outside := sum(not 0 <= event.onset <= draft.duration_s for event in events):
        said.append(f"{outside} event(s) lie before or after the EEG, and are kept in the table.")
    markers = Counter(e.trial_type for e in events if e.trial_type not in (GAP, JOIN))
    is_our_session = {SESSION_ABORT, SESSION_END} <= markers.keys()
    if markers and not is_our_session and all(event.trial is None for event in events):
        commonest = ", ".join(f"'{text[:40]}' ({count})" for text, count in markers.most_common(6))
        said.append(f"The markers are kept as events: {commonest}. --markers turns them into trials.")
    return said


def with_trial_statuses(draft: Draft) -> Draft:
    events, sfreq = draft.data.events, draft.data.info["sfreq"]
    # Onsets and lengths are sums of rounded numbers: a trial that ends where a gap starts does not touch it.
    gaps = [
        (e.onset + 0.01 / sfreq, e.onset + e.duration - 0.01 / sfreq) for e in events if e.trial_type == GAP
    ]
    events = flag_gaps(_flag_seams(flag_gaps(events, gaps), sfreq), draft.microphone_gaps, only="speak")
    return replace(
        draft,
        data=replace(draft.data, events=events),
        assumed=draft.assumed + _remarks(draft),
        warnings=draft.warnings + _overlaps(events, sfreq),
    )
