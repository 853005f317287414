"""Small linear probes of the recorded EEG: in which channels and bands the speech can be read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from decoding.data.preprocessed import Cut
from decoding.ridge_regression import solve_ridge
from evaluation.audit.detectors.loudness import loudness
from evaluation.data.evidence import Evidence
from evaluation.metrics.correlation import mean_pearson
from studyio.audio import resample

EDGE_HZ = 20.0
BELOW, ABOVE = f"below {EDGE_HZ:g} Hz", f"above {EDGE_HZ:g} Hz"
_RATE, _FRAME = 256, 8
_LAGS, _N_BINS, _SEGMENT_S, _SHORTEST_S = range(-2, 9, 2), 12, 5.0, 0.5
_MOST_S, _N_FOLDS = 100.0, 4


@dataclass(frozen=True)
class Segment:
    """`bands` has (frames, channels, features) by band."""

    cut: Cut
    bands: dict[str, np.ndarray]
    envelope: np.ndarray | None

    @property
    def content(self) -> tuple[str, float]:
        return self.cut.trial.content, self.cut.start_s


def segments_of(evidence: Evidence, subject: str, channels: Sequence[str], by_word: bool) -> list[Segment]:
    """The last decoded phase of each trial, which is the spoken one where there are two."""
    cuts = [
        Cut(trial, phase, start, min(start + _SEGMENT_S, phase.duration))
        for trial in evidence.trials
        if trial.subject == subject
        for phase in trial.phases[-1:]
        for start in np.arange(0, 1 if by_word else max(phase.duration - 1, 1), _SEGMENT_S).tolist()
    ]
    cuts = [cut for cut in cuts if cut.stop_s - cut.start_s >= _SHORTEST_S]
    # A trial is one example of its word, and many of its envelope.
    most_s, segments = _MOST_S * (3 if by_word else 1), []
    for cut in cuts[: np.searchsorted(np.cumsum([cut.stop_s - cut.start_s for cut in cuts]), most_s)]:
        raw, preprocessed = (
            evidence.raws[cut.trial.recording],
            evidence.run.corpus.preprocessed[cut.trial.recording],
        )
        envelope = None if by_word else loudness(preprocessed, cut, _RATE / _FRAME)
        if by_word or envelope is not None:
            segments.append(Segment(cut, _bands(raw.read(cut.span, channels), raw.sfreq), envelope))
    return segments


def _bands(volts: np.ndarray, sfreq: float) -> dict[str, np.ndarray]:
    """Log power in each band, and below the edge the waveform too."""
    eeg = resample((1e6 * (volts - volts.mean(axis=1, keepdims=True))).T.astype(np.float32), sfreq, _RATE)
    eeg = eeg[: len(eeg) // _FRAME * _FRAME]
    # The cosine transform mirrors the ends, which keeps slow waves out of the upper band.
    slow = fft.idct(fft.dct(eeg, axis=0)[: round(2 * EDGE_HZ * len(eeg) / _RATE)], n=len(eeg), axis=0)
    below, above = (each.reshape(-1, _FRAME, eeg.shape[1]) for each in (slow, eeg - slow))
    return {
        BELOW: np.stack([below.mean(axis=1), np.log(below.var(axis=1) + 1e-9)], axis=2),
        ABOVE: np.log(above.var(axis=1) + 1e-9)[..., None],
    }


def _held_out_outputs(inputs: Sequence[np.ndarray], targets: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Ridge regression on (rows, columns) arrays, with each quarter of the session left out in turn."""
    x, y = np.concatenate(inputs), np.concatenate(targets)
    x = ((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9)).astype(np.float32)
    lengths = list(map(len, inputs))
    folds = np.repeat(np.arange(len(inputs)) * _N_FOLDS // len(inputs), lengths)
    outputs, total = np.zeros(y.shape), x.T @ x
    for own in (folds == fold for fold in range(_N_FOLDS)):
        penalty = 0.1 * len(x) + x.shape[1]
        gram = (total - x[own].T @ x[own]).astype(np.float64)
        wanted = y[~own] - y[~own].mean(axis=0)
        outputs[own] = x[own] @ solve_ridge(gram, x[~own].T @ wanted, penalty)
    return np.split(outputs, np.cumsum(lengths)[:-1])


def _binned(frames: Sequence[np.ndarray]) -> np.ndarray:
    n_bins = min(_N_BINS, shortest := min(map(len, frames)))
    return np.array(
        [f[: shortest // n_bins * n_bins].reshape(n_bins, -1, f.shape[1]).mean(axis=1) for f in frames]
    )


def word_gains(frames: Sequence[np.ndarray], segments: Sequence[Segment]) -> list[float]:
    """Right or wrong, less chance. All trials are cut to one length, which could give the sentence away."""
    words, labels = np.unique([segment.cut.trial.content for segment in segments], return_inverse=True)
    rows = [row.reshape(1, -1) for row in _binned(frames)]
    outputs = _held_out_outputs(rows, list(np.eye(len(words))[labels, None]))
    return [
        (output.argmax() == label) - 1 / len(words) for output, label in zip(outputs, labels, strict=True)
    ]


def envelope_gains(frames: Sequence[np.ndarray], segments: Sequence[Segment]) -> list[float]:
    """r with the segment's own envelope, less that with envelopes of other speech."""
    envelopes = [
        np.asarray(segment.envelope)[: len(f), None] for segment, f in zip(segments, frames, strict=True)
    ]
    lagged = [
        f[np.clip(np.add.outer(np.arange(len(e)), _LAGS), 0, len(f) - 1)].reshape(len(e), -1)
        for f, e in zip(frames, envelopes, strict=True)
    ]
    gains = []
    for index, output in enumerate(_held_out_outputs(lagged, envelopes)):
        after = (other % len(segments) for other in range(index + 1, index + len(segments)))
        others = [envelopes[other] for other in after if segments[other].content != segments[index].content]
        own, *rest = (
            mean_pearson(e[: len(output)], output[: len(e)]) for e in [envelopes[index], *others[:2]]
        )
        gains.append(own - float(np.mean(rest)))
    return gains


def locked_power(segments: Sequence[Segment], by_word: bool) -> np.ndarray:
    """For each channel, the power of the slow waveform that goes with the word, or with the envelope.

    Products of different trials leave noise out. The channels' median is the reference, so the recording's own is not.
    """
    waves = [segment.bands[BELOW][..., 0] for segment in segments]
    waves = [wave - np.median(wave, axis=1, keepdims=True) for wave in waves]
    if by_word:
        rows, labels = _binned(waves), np.array([segment.cut.trial.content for segment in segments])
        rows -= rows.mean(axis=0)
        return np.sum([_cross_power(rows[labels == word]) for word in set(labels)], axis=0) / len(rows)
    covariances = []
    for wave, segment in zip(waves, segments, strict=True):
        envelope = np.asarray(segment.envelope)[: len(wave)]
        lagged = wave[np.clip(np.add.outer(np.arange(len(envelope)), _LAGS), 0, len(wave) - 1)]
        covariances.append(np.tensordot(envelope, lagged, 1) / (np.linalg.norm(envelope) or 1.0))
    return _cross_power(np.array(covariances)) / len(covariances)


def _cross_power(rows: np.ndarray) -> np.ndarray:
    """Of (trials, times, channels): each trial times the mean of the others, summed."""
    return (rows.sum(axis=0) ** 2 - (rows**2).sum(axis=0)).mean(axis=0) / max(len(rows) - 1, 1)
