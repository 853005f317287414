"""Which word is a spectrogram most like? It is compared with training recordings of all of them, and has no label."""

from collections.abc import Sequence

import numba
import numpy as np
from scipy import fft, linalg, ndimage

from decoding.models.ets.warping import best_columns, margin_for, squared_distances

# 35 and 48 dB. The upper formants of a real voice lie between the two, and so does the noise of many a room.
_RANGE_NEPERS, _WIDEST_NEPERS, _OVER_ROOM_NEPERS = 4.0, 5.5, 1.0
_N_CEPSTRA, _SMOOTHING_S, _FRAME_RATE = 20, 0.024, 62.5
# Frames count by their direction more than by their level, but fade out below this share of the loudest.
_QUIET_SHARE = 0.3
_PACE_PENALTY, _NEAREST, _MOST_TAKES = 0.1, 3, 20


def _under_loud(log_mel: np.ndarray) -> np.ndarray:
    return np.percentile(log_mel.max(axis=1), 97) - log_mel.astype(np.float64)


def above_silence(log_mel: np.ndarray, range_nepers: float | np.ndarray = _RANGE_NEPERS) -> np.ndarray:
    """The top of the range, from zero up: the same for any level, and for any quiet room."""
    return np.maximum(range_nepers - _under_loud(log_mel), 0)


def _clear_range(log_mels: Sequence[np.ndarray]) -> np.ndarray:
    """For each band, how far down nearly all of the recordings are clear of the room's noise."""
    rooms = np.sort([np.sort(_under_loud(mel), axis=0)[len(mel) * 4 // 5] for mel in log_mels], axis=0)
    return (rooms[len(rooms) // 10] - _OVER_ROOM_NEPERS).clip(_RANGE_NEPERS, _WIDEST_NEPERS)


@numba.njit(cache=True)
def _distance(costs: np.ndarray, powers: np.ndarray) -> float:
    """Of a word's frames (rows) from a sound's (columns). What the word leaves unexplained counts by its power."""
    columns = best_columns(costs, _PACE_PENALTY)
    first, last, along = columns[0], columns[-1] + 1, 0.0
    for row, column in enumerate(columns):
        along += costs[row, column]
    outside = powers[:first].sum() + powers[last:].sum()
    return along / len(columns) * (last - first) + outside + _PACE_PENALTY * (np.diff(columns) != 1).sum()


class WordMatcher:
    """Nearest neighbours by DTW, on smoothed cepstra that are whitened over the recordings."""

    def __init__(self, recordings: Sequence[tuple[str, np.ndarray]], rate: float) -> None:
        """`recordings` are words with their (frames, bands) log-mel spectrograms, at `rate` frames a second."""
        self._rate, self._range = rate, _clear_range([log_mel for _, log_mel in recordings])
        takes: dict[str, list[np.ndarray]] = {}
        for word, log_mel in recordings:
            if len(takes.setdefault(word, [])) < _MOST_TAKES:
                takes[word].append(self._cepstra(log_mel))
        frames = np.concatenate([take for each in takes.values() for take in each])
        powers, axes = linalg.eigh(frames.T @ frames)
        self._whitener = axes / np.sqrt(powers.clip(0) + 1e-3 * powers[-1])
        self._takes = {
            word: [_trimmed(self._features(take)) for take in takes[word]] for word in sorted(takes)
        }
        self._longest = max(len(take) for each in self._takes.values() for take in each)

    def ranking(self, log_mel: np.ndarray) -> list[str]:
        """All words, the likeliest first."""
        sound = self._features(self._cepstra(log_mel))
        margin = margin_for(self._longest, len(sound))
        sound = np.pad(sound, ((margin, margin), (0, 0)))
        powers = (sound**2).sum(axis=1)

        def distance(word: str) -> float:
            each = [_distance(squared_distances(take, sound), powers) for take in self._takes[word]]
            return float(np.mean(sorted(each)[:_NEAREST]))

        return sorted(self._takes, key=distance)

    def _cepstra(self, log_mel: np.ndarray) -> np.ndarray:
        clear = np.minimum(self._range, _clear_range([log_mel]))
        cepstra = fft.dct(above_silence(log_mel, clear), norm="ortho")[:, :_N_CEPSTRA]
        smooth = ndimage.gaussian_filter1d(cepstra, _SMOOTHING_S * self._rate, axis=0)
        return smooth[np.arange(0, len(smooth), self._rate / _FRAME_RATE).astype(int)]

    def _features(self, cepstra: np.ndarray) -> np.ndarray:
        white = cepstra @ self._whitener
        lengths = np.linalg.norm(white, axis=1, keepdims=True)
        return (1 + _QUIET_SHARE) * white / (lengths + _QUIET_SHARE * lengths.max())


def _trimmed(features: np.ndarray) -> np.ndarray:
    sounding = np.flatnonzero((features**2).sum(axis=1) > 1e-3)
    return features[sounding[0] : sounding[-1] + 1]
