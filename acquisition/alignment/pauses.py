"""A separate sound recorder runs on while the EEG is paused, so each unbroken span of the EEG has its own offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acquisition.alignment.sync import PULSE_TOLERANCE_S, Sync, has_partner, sync_by_pulses


@dataclass(frozen=True)
class SyncedSpan:
    """Seconds of the EEG, and where they are in the sound. `sync` is None where that is not known."""

    start_s: float
    end_s: float
    sync: Sync | None = None

    def within(self, times: np.ndarray) -> np.ndarray:
        return times[(times >= self.start_s) & (times < self.end_s)]


def _in_order(spans: Sequence[SyncedSpan], eeg_s: np.ndarray, sound_s: np.ndarray) -> list[SyncedSpan] | None:
    """Where both hold every pulse: one drift, and an offset for each span."""
    members = np.array([np.isin(eeg_s, span.within(eeg_s)) for span in spans], float).T
    if len(eeg_s) != len(sound_s) or len(eeg_s) - members.any(axis=0).sum() < 2:
        return None
    centres = members @ (members.T @ eeg_s / members.sum(axis=0).clip(1))
    # Over a few seconds, drift is smaller than the error of measuring it.
    within_s = (eeg_s - centres) * (np.ptp(eeg_s - centres) > 10)
    slope = 1 + float(within_s @ (sound_s - eeg_s) / ((within_s @ within_s) or 1))
    fitted = []
    for span, own in zip(spans, members.T > 0, strict=True):
        offsets = sound_s[own] - slope * eeg_s[own]
        if own.any() and (np.ptp(offsets) > PULSE_TOLERANCE_S or abs(slope - 1) > 2e-3):
            return None
        sync = Sync(float(offsets.mean()), slope, len(offsets), float(offsets.std())) if own.any() else None
        fitted.append(replace(span, sync=sync))
    return fitted


def _only_place(eeg_s: np.ndarray, free_s: np.ndarray, slope: float) -> Sync | None:
    """A few pulses, by the drift that is known already: they must all fit, and at one offset alone."""
    offsets = free_s - slope * eeg_s[0] if len(eeg_s) else []
    fitting = [each for each in offsets if has_partner(eeg_s, free_s, each, slope).all()]
    if len(fitting) != 1:
        return None
    partners = free_s[np.abs(free_s[:, None] - fitting[0] - slope * eeg_s).argmin(axis=0)] - slope * eeg_s
    return Sync(float(partners.mean()), slope, len(eeg_s), float(partners.std()))


def _paired(span: SyncedSpan, eeg_s: np.ndarray, sound_s: np.ndarray) -> np.ndarray:
    own, sync = span.within(eeg_s), span.sync
    return own[has_partner(own, sound_s, sync.offset_s, sync.slope)] if sync else own[:0]


def _at_unmarked_pauses(span: SyncedSpan, eeg_s: np.ndarray, sound_s: np.ndarray) -> list[SyncedSpan]:
    """The first or last pulses may fit another offset. The pause is then somewhere between the two fits."""
    if not (span.sync and len(paired := _paired(span, eeg_s, sound_s))):
        return [span]
    own, sync, margin_s = span.within(eeg_s), span.sync, 2 * PULSE_TOLERANCE_S
    head, tail = own[own < paired[0]], own[own > paired[-1]]
    first_s, last_s = sync.at(paired[0]), sync.at(paired[-1])
    before = _only_place(head, sound_s[sound_s < first_s - margin_s], sync.slope)
    after = _only_place(tail, sound_s[sound_s > last_s + margin_s], sync.slope)
    parts = [span]
    if before:
        edge_s = head[-1] + margin_s
        parts[:1] = [
            SyncedSpan(span.start_s, edge_s, before),
            SyncedSpan(edge_s, paired[0]),
            replace(span, start_s=paired[0]),
        ]
    if after:
        edge_s = paired[-1] + margin_s
        parts[-1:] = [
            replace(parts[-1], end_s=edge_s),
            SyncedSpan(edge_s, tail[0]),
            SyncedSpan(tail[0], span.end_s, after),
        ]
    # One pulse alone fits any stray sound: it shows that the fit may end there, and no more.
    return [replace(part, sync=None) if part.sync and part.sync.n_points == 1 else part for part in parts]


def spans_by_pulses(spans: Sequence[SyncedSpan], eeg_s: np.ndarray, sound_s: np.ndarray) -> list[SyncedSpan]:
    if len(spans) > 1 and (ordered := _in_order(spans, eeg_s, sound_s)):
        return ordered
    fitted = [replace(span, sync=sync_by_pulses(span.within(eeg_s), sound_s)) for span in spans]
    fitted = [part for span in fitted for part in _at_unmarked_pauses(span, eeg_s, sound_s)]
    if not (syncs := [span.sync for span in fitted if span.sync]):
        return fitted
    slope = max(syncs, key=lambda sync: sync.n_points).slope

    def used(parts: Sequence[SyncedSpan]) -> list[float]:
        return [part.sync.at(at) for part in parts if part.sync for at in _paired(part, eeg_s, sound_s)]

    for index, span in enumerate(fitted):
        if span.sync is None and span in spans:
            low, high = max(used(fitted[:index]), default=-np.inf), min(used(fitted[index:]), default=np.inf)
            free_s = sound_s[
                (sound_s > low + 2 * PULSE_TOLERANCE_S) & (sound_s < high - 2 * PULSE_TOLERANCE_S)
            ]
            fitted[index] = replace(span, sync=_only_place(span.within(eeg_s), free_s, slope))
    return fitted
