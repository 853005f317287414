"""How sources in the head reach the electrodes."""

import numpy as np

_DIPOLE_DEPTH = 0.62


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dipole_patterns(electrodes: np.ndarray, places: np.ndarray, orientations: np.ndarray) -> np.ndarray:
    """(channels, sources) of dipoles under the given directions, in a uniform conductor; RMS 1 each."""
    offsets = electrodes[:, None] - _DIPOLE_DEPTH * unit(places)[None]
    patterns = (offsets * unit(orientations)[None]).sum(-1) / np.linalg.norm(offsets, axis=-1) ** 3
    return patterns / np.sqrt((patterns**2).mean(axis=0))


def surface_patterns(electrodes: np.ndarray, places: np.ndarray, width: float) -> np.ndarray:
    """(channels, sources) of eyes and muscles, which lie outside the skull and fade with distance."""
    distances = np.linalg.norm(electrodes[:, None] - unit(places)[None], axis=-1)
    return np.exp(-0.5 * (distances / width) ** 2)
