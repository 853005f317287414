"""Finding bad channels, and rebuilding them from their neighbours."""

from collections.abc import Sequence

import mne
import numpy as np

from decoding.cleaning.channels import HEAD_CENTRE_M
from studyio.errors import UserError

_FLAT_RATIO, _NOISY_RATIO = 0.01, 5.0
_UNRELATED_R, _DENSE_CAP_R, _FOLLOWED_R = 0.2, 0.5, 0.7
_FEWEST_GOOD = 4


def flat_channels(pieces: Sequence[np.ndarray]) -> np.ndarray:
    amplitude = _amplitude(pieces)
    return amplitude <= _FLAT_RATIO * np.median(amplitude)


def faulty_channels(pieces: Sequence[np.ndarray], usable: np.ndarray) -> dict[int, str]:
    """Reasons by channel, among the `usable` ones. Every test is relative, so units do not matter."""
    channels = np.flatnonzero(usable)
    if len(channels) < _FEWEST_GOOD:
        return {}
    pieces = [piece[channels] for piece in pieces]
    amplitude = _amplitude(pieces)
    likeness = np.median([_best_correlation(piece) for piece in pieces], axis=0)
    # A loud channel that others follow carries blinks or muscle, which are ICA's to remove.
    noisy = (amplitude > _NOISY_RATIO * np.median(amplitude)) & (likeness < _FOLLOWED_R)
    # On a sparse cap, even good channels have little in common.
    unrelated = (likeness < _UNRELATED_R) & (np.median(likeness) > _DENSE_CAP_R)
    reasons = dict.fromkeys(channels[unrelated].tolist(), "unrelated to all others")
    return reasons | dict.fromkeys(channels[noisy].tolist(), "noisy")


def _amplitude(pieces: Sequence[np.ndarray]) -> np.ndarray:
    return np.median([np.median(np.abs(piece), axis=1) for piece in pieces], axis=0)


def _best_correlation(piece: np.ndarray) -> np.ndarray:
    unit = piece / (np.linalg.norm(piece, axis=1, keepdims=True) + np.finfo(float).tiny)
    return np.abs(unit @ unit.T - np.eye(len(piece))).max(axis=1)


def repair_matrix(names: Sequence[str], positions: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """(channels, channels) that keeps good channels and rebuilds bad ones by MNE's spherical splines."""
    matrix = np.eye(len(names))
    if not bad.any():
        return matrix
    placed = np.isfinite(positions).all(axis=1)
    listed = ", ".join(np.array(names)[bad])
    fix = "Use --set cleaning.repair_bad_channels=false."
    if not placed[bad].all():
        raise UserError(f"Cannot repair {listed}: the electrodes' positions are not known. {fix}")
    if (placed & ~bad).sum() < max(_FEWEST_GOOD, bad.sum()):
        raise UserError(f"Cannot repair {listed}: too few good channels are left. {fix}")
    used = np.array(names)[placed].tolist()
    montage = mne.channels.make_dig_montage(
        dict(zip(used, positions[placed], strict=True)), coord_frame="head"
    )
    info = mne.create_info(used, 1.0, "eeg").set_montage(montage, verbose="error")
    info["bads"] = np.array(names)[bad].tolist()
    # Interpolation is linear, so what it makes of the identity is its matrix.
    identity = mne.io.RawArray(np.eye(len(used)), info, verbose="error")
    matrix[np.ix_(placed, placed)] = identity.interpolate_bads(
        origin=HEAD_CENTRE_M, verbose="error"
    ).get_data()
    return matrix
