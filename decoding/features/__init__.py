"""Krishna's three EEG feature sets, and their deltas. `kpca` reduces them."""

from decoding.features.deltas import add_deltas
from decoding.features.sets import FEATURE_NAMES, WINDOW_S, eeg_features

__all__ = ["FEATURE_NAMES", "WINDOW_S", "add_deltas", "eeg_features"]
