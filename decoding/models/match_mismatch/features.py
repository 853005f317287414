"""What the EEG follows in an envelope. It responds less to a sound that comes after a loud one."""

import numpy as np
from scipy import signal

from decoding.models.best_envelope.response import envelope_features
from decoding.models.best_envelope.scaling import centred

N_FEATURES = 5
FEATURES_IN_WORDS = (
    "the envelope, the presence of sound, the envelope over its recent mean, and onsets in both envelopes"
)
# The time constant of the recent mean, and what is added to that mean, in SDs of the envelope.
_ADAPTATION_S, _ADAPTATION_FLOOR = 0.2, 0.3
# A rise at one SD a second counts this much, which is about the size of the other features.
_ONSET_S = 0.05


def speech_features(envelope: np.ndarray, floor: float, sd: float, rate: float) -> np.ndarray:
    """(frames, N_FEATURES), centred. Before its start, the envelope is taken to have been at its mean."""
    plain = envelope_features(envelope, floor, sd)
    level, kept = plain[:, :1].clip(0), np.exp(-1 / (_ADAPTATION_S * rate))
    recent = level.mean() + signal.lfilter([1 - kept], [1, -kept], level - level.mean(), axis=0)
    adapted = level / (_ADAPTATION_FLOOR + recent)
    both = np.hstack([level, adapted])
    onsets = np.diff(both, axis=0, prepend=both[:1]).clip(0) * _ONSET_S * rate
    return centred(np.hstack([plain, adapted, onsets]))
