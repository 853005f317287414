"""Units of voltage, as amplifiers and files spell them."""

import re

import numpy as np

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_TYPICAL_EEG_VOLTS = 15e-6


def volts_per_unit(unit: str) -> float | None:
    """None where the text names no unit of voltage."""
    spelled = re.fullmatch(r"(\w*?)[ _-]?v(olts?)?", unit.strip().casefold())
    return _PREFIXES.get(spelled[1]) if spelled else None


def typical_amplitude(blocks: list[np.ndarray]) -> float:
    """The standard deviation of the median live channel, over blocks of (channels, samples)."""
    with np.errstate(all="ignore"):
        deviations = np.concatenate([block.std(axis=1, dtype=np.float64) for block in blocks])
    live = deviations[np.isfinite(deviations) & (deviations > 0)]
    return float(np.median(live)) if len(live) else 0.0


def likeliest_unit(amplitude: float) -> str:
    """The unit in which an amplitude is nearest to that of scalp EEG."""
    if not amplitude:
        return "uV"
    distances = {
        unit: abs(np.log(amplitude * volts / _TYPICAL_EEG_VOLTS))
        for unit, volts in (("V", 1.0), ("mV", 1e-3), ("uV", 1e-6))
    }
    # Standardised or heavily filtered data in microvolts is commoner than data in millivolts.
    return "uV" if amplitude > 0.1 else min(distances, key=lambda unit: distances[unit])
