"""From a device's numbers to volts: stated units and factors, held against the size of EEG."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acquisition.channel_types import VOLTAGE_TYPES, channel_types
from acquisition.streams import Channel, Stream
from studyio.phrases import some

UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
TYPICAL_EEG_VOLTS = 15e-6
# Standard deviations over a second. Below the possible lies every amplifier's noise, and above it its range.
_POSSIBLE_VOLTS, _LIKELY_VOLTS, _USUAL_VOLTS = (5e-8, 0.5), (5e-8, 2e-3), (5e-7, 5e-4)


@dataclass(frozen=True)
class Scales:
    """`factors` turn each channel's values into volts, where it holds a voltage. `unit` is that of most of the EEG."""

    factors: np.ndarray
    unit: str
    assumed: list[str]
    warnings: list[str]


def volts_per_unit(unit: str) -> float | None:
    """None where the text names no unit of voltage."""
    spelled = re.fullmatch(r"(\w*?)[ _-]?v(olts?)?", unit.strip().casefold())
    return _PREFIXES.get(spelled[1]) if spelled else None


def _live_median(deviations: np.ndarray) -> float:
    live = deviations[np.isfinite(deviations) & (deviations > 0)]
    return float(np.median(live)) if len(live) else 0.0


def _deviations(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """(channels, blocks), of blocks of (channels, samples)."""
    with np.errstate(all="ignore"):
        return np.column_stack([block.std(axis=1, dtype=np.float64) for block in blocks])


def typical_amplitude(blocks: Sequence[np.ndarray]) -> float:
    """The standard deviation of the median live channel, over blocks of (channels, samples)."""
    return _live_median(_deviations(blocks))


def _likeliest_unit(amplitude: float) -> str:
    """The unit in which an amplitude is nearest to that of scalp EEG."""
    # Standardised or heavily filtered data in microvolts is commoner than data in millivolts.
    if not amplitude or amplitude > 0.1:
        return "uV"
    return min(("V", "mV", "uV"), key=lambda unit: abs(np.log(amplitude * UNITS[unit] / TYPICAL_EEG_VOLTS)))


def _usual_unit(amplitude: float) -> str | None:
    low, high = _USUAL_VOLTS
    return next((unit for unit, volts in UNITS.items() if low <= amplitude * volts < high), None)


def is_possible_eeg(volts: float) -> bool:
    return _POSSIBLE_VOLTS[0] <= volts <= _POSSIBLE_VOLTS[1]


def channel_scales(
    blocks: Sequence[np.ndarray], channels: Sequence[Channel], types: Sequence[str], unit: str | None = None
) -> Scales:
    """From blocks of (channels, samples), of about a second each. The user's `unit` is never overruled."""
    own = np.array([channel.scaling_factor for channel in channels])
    sizes, labels = _deviations(blocks) * np.abs(own)[:, None], np.array([c.label for c in channels])
    is_eeg, is_voltage = np.array(types) == "eeg", np.isin(types, VOLTAGE_TYPES)
    stated = np.array([volts_per_unit(channel.unit) or np.nan for channel in channels])
    is_voltage |= (np.array(types) == "misc") & np.isfinite(stated)
    per_unit = np.full(len(channels), volts_per_unit(unit)) if unit else stated.copy()
    assumed, warnings = [], []

    for volts in () if unit else np.unique(stated[is_eeg & np.isfinite(stated)]):
        group = stated == volts
        if not is_possible_eeg((size := _live_median(sizes[group & is_eeg])) * volts) and (
            better := _usual_unit(size)
        ):
            per_unit[group] = UNITS[better]
            which = "the EEG" if group[is_eeg].all() else some(labels[group & is_eeg], 6)
            warnings.append(
                f"In its stated unit {which} would measure {size * volts * 1e6:.2g} µV, which EEG cannot. "
                f"The values are taken as {better}; --unit sets another."
            )
    if (blank := is_eeg & np.isnan(per_unit))[is_eeg].all():
        per_unit[blank] = UNITS[guess := _likeliest_unit(_live_median(sizes[blank]))]
        assumed.append(
            f"No unit is stated. By their size the values are taken as {guess}; --unit sets another."
        )
    elif blank.any():
        per_unit[blank] = Counter(per_unit[is_eeg & ~blank]).most_common(1)[0][0]
        others = _live_median(sizes[is_eeg & ~blank] * per_unit[is_eeg & ~blank, None])
        for row in np.flatnonzero(blank):
            fitting = (
                volts
                for volts in UNITS.values()
                if others / 10 < _live_median(sizes[row]) * volts < others * 10
            )
            per_unit[row] = next(fitting, per_unit[row])
        assumed.append(
            f"No unit is stated for {some(labels[blank], 6)}. The unit that fits the other channels is taken."
        )
    per_unit[np.isnan(per_unit)] = commonest = Counter(per_unit[is_eeg]).most_common(1)[0][0]
    factors = own * np.where(is_voltage, per_unit, 1.0)
    warnings += _doubts(sizes[is_eeg], per_unit[is_eeg], labels[is_eeg])
    return Scales(
        factors, next(name for name, volts in UNITS.items() if volts == commonest), assumed, warnings
    )


def stream_scales(stream: Stream, samples: np.ndarray, unit: str | None = None) -> Scales:
    """For a live stream, from its first (channels, samples). One in which no name says EEG is all EEG."""
    types = channel_types(stream.channels)
    channels = [
        replace(channel, label=label) for channel, label in zip(stream.channels, stream.labels, strict=True)
    ]
    return channel_scales([samples], channels, types if "eeg" in types else ["eeg"] * len(types), unit)


def _doubts(sizes: np.ndarray, per_unit: np.ndarray, labels: np.ndarray) -> list[str]:
    volts = sizes * per_unit[:, None]
    if (typical := _live_median(volts)) and not _LIKELY_VOLTS[0] <= typical <= _LIKELY_VOLTS[1]:
        better = _usual_unit(_live_median(sizes))
        advice = f"If the values are {better}, give --unit {better}" if better else "Check it, and --unit"
        return [f"The EEG measures about {typical * 1e6:.2g} µV, which is unlikely. {advice}."]
    if beyond := [name for name, row in zip(labels, volts, strict=True) if _live_median(row) > 500 * typical]:
        return [
            f"Over 500 times as large as the other channels: {some(beyond, 6)}. Check their unit and type."
        ]
    return []
