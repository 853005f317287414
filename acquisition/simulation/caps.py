"""Channel names of the papers' caps, and where electrodes sit on the head."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from studyio.errors import UserError, suggest
from studyio.montages import standard_montage

# An actiCAP of 32 electrodes, one of which is the ground.
_CAP_32 = """Fp1 Fz F3 F7 FT9 FC5 FC1 C3 T7 TP9 CP5 CP1 Pz P3 P7 O1 Oz O2 P4 P8 TP10 CP6 CP2 C4 T8 FT10 FC6
FC2 F4 F8 Fp2"""
# A Neuroscan cap.
_CAP_64 = """Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 C1
Cz C2 C4 C6 T8 M1 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 M2 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5 PO3 POz PO4 PO6
PO8 I1 O1 Oz O2 I2"""

CAPS: dict[str, tuple[str, ...]] = {
    "32": tuple(_CAP_32.split()),
    "64": tuple(_CAP_64.split()),
    "128": tuple(f"{bundle}{number}" for bundle in "ABCD" for number in range(1, 33)),
}


@cache
def _positions(montage: str) -> dict[str, np.ndarray]:
    import mne

    return mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]


def montage_name(channels: Sequence[str]) -> str:
    """Of a simulated cap, which may be a part of the preset of 128."""
    return standard_montage(channels) or "biosemi128"


def electrode_directions(channels: Sequence[str], montage: str | None = None) -> np.ndarray:
    """Unit vectors (channels, 3) from the head's centre: x right, y forward, z up."""
    known = _positions(montage or montage_name(channels))
    by_folded = {name.casefold(): position for name, position in known.items()}
    for name in channels:
        if name.casefold() not in by_folded:
            raise UserError(f"The simulator knows no electrode '{name}'. {suggest(name, CAPS['64'])}")
    centre = np.array([0.0, -0.017, 0.0]) if "Cz" in known else np.zeros(3)
    offsets = np.array([by_folded[name.casefold()] for name in channels]) - centre
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
