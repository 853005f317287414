"""The signal in volts: each channel by its own unit, and each trial held against the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acquisition.channel_types import VOLTAGE_TYPES
from acquisition.importing.check.breaks import Span, unbroken_blocks, unbroken_spans
from acquisition.importing.draft import Unchecked
from acquisition.lazy import lazy_array
from acquisition.units import (
    TYPICAL_EEG_VOLTS,
    channel_scales,
    is_possible_eeg,
    typical_amplitude,
    volts_per_unit,
)
from studyio.phrases import some

# How far a trial's size may be from the others' once its unit is put right.
_LIKE_THE_OTHERS = 5.0


def _odd_trials(found: Unchecked, types: Sequence[str], unit: str | None) -> dict[Span, tuple[float, float]]:
    """Those a thousand or a million times off the rest: each one's size in volts, and the factor that puts it right."""
    factors = channel_scales(unbroken_blocks(found), found.channels, types, unit).factors[:, None]
    spans, length, is_eeg = unbroken_spans(found), max(round(found.sfreq), 2), np.array(types) == "eeg"
    blocks = (found.signal[:, start : min(start + length, stop)] * factors for start, stop in spans)
    sizes = np.array([typical_amplitude([block[is_eeg]]) for block in blocks])
    if not sizes.any():
        return {}
    # Either half may be the one in another unit.
    quartiles = np.quantile(sizes[sizes > 0], [0.25, 0.5, 0.75], method="nearest")
    usual = min(quartiles, key=lambda size: abs(np.log(size / TYPICAL_EEG_VOLTS)))
    decades = np.log10(usual / np.where(sizes > 0, sizes, usual))
    prefixes = np.round(decades / 3)
    is_odd = np.isin(np.abs(prefixes), (1, 2)) & (np.abs(decades - 3 * prefixes) < np.log10(_LIKE_THE_OTHERS))
    return {spans[index]: (sizes[index], 1000.0 ** prefixes[index]) for index in np.flatnonzero(is_odd)}


def _numbers(found: Unchecked, spans: Sequence[Span]) -> str:
    starts = [(round(e.onset * found.sfreq), e) for e in found.events if e.duration]
    inside = (e for at, e in starts if any(first <= at < stop for first, stop in spans))
    return some((f"no. {e.trial}" if e.trial else f"that at {e.onset:.1f} s" for e in inside), 12)


def _with_trials_alike(found: Unchecked, types: Sequence[str], unit: str | None) -> Unchecked:
    odd, signal, is_voltage = _odd_trials(found, types, unit), found.signal, np.isin(types, VOLTAGE_TYPES)
    is_stated = unit or any(volts_per_unit(channel.unit) for channel in found.channels)
    factors = {
        span: factor for span, (size, factor) in odd.items() if not (is_stated and is_possible_eeg(size))
    }
    if kept := [span for span in odd if span not in factors]:
        said = f"Trials a thousand times off the size of the rest: {_numbers(found, kept)}. Check their unit."
        found = found.noting(warnings=[said])
    if not factors:
        return found

    def read(start: int, stop: int) -> np.ndarray:
        block = signal[:, start:stop].astype(np.float64)
        for (first, last), factor in factors.items():
            block[is_voltage, max(first - start, 0) : max(last - start, 0)] *= factor
        return block

    said = (
        f"Trials that by their size are in another unit than the rest, and are scaled to match: "
        f"{_numbers(found, list(factors))}. In a table, a column 'unit' states each trial's."
    )
    return replace(found, signal=lazy_array(signal.shape, read)).noting(warnings=[said])


def in_volts(found: Unchecked, types: Sequence[str], unit: str | None) -> Unchecked:
    if found.is_epoched:
        found = _with_trials_alike(found, types, unit)
    signal, scales = found.signal, channel_scales(unbroken_blocks(found), found.channels, types, unit)

    def read(start: int, stop: int) -> np.ndarray:
        block = signal[:, start:stop]
        with np.errstate(invalid="ignore"):  # Damage can leave NaNs of the kind that signal.
            return block * scales.factors[:, None].astype(np.result_type(block.dtype, np.float32))

    found = replace(
        found, signal=lazy_array(signal.shape, read), details={**found.details, "unit": scales.unit}
    )
    return found.noting(scales.assumed, scales.warnings)
