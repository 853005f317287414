"""CTC's prefix probabilities (Graves et al. 2006), each summed over all of its alignments."""

import numpy as np

from decoding.text.alphabet import BLANK, END
from decoding.text.search import accumulate


class CtcPrefixes:
    """`log_probs` is (frames, labels).

    `_in_label` and `_in_blank` are (prefixes, frames + 1): the log probability of having written the
    prefix after that many frames, the last of which was a label or a blank.
    """

    def __init__(self, log_probs: np.ndarray) -> None:
        self._log_probs = log_probs.astype(np.float64)
        self._probs = np.exp(self._log_probs)
        self._in_blank = np.concatenate([[0.0], np.cumsum(self._log_probs[:, BLANK])])[None]
        self._in_label = np.full_like(self._in_blank, -np.inf)
        self._last = np.array([BLANK])

    def scores(self) -> np.ndarray:
        written = np.logaddexp(self._in_label, self._in_blank)
        peak = written.max(axis=1, keepdims=True)
        onward = np.exp(written[:, :-1] - peak) @ self._probs
        # A label can follow itself only across a blank.
        repeated = np.exp(self._in_blank[:, :-1] - peak) * self._probs[:, self._last].T
        onward[np.arange(len(onward)), self._last] = repeated.sum(axis=1)
        with np.errstate(divide="ignore"):
            scores = np.log(onward) + peak
        scores[:, END] = written[:, -1]
        return scores

    def extend(self, parents: np.ndarray, labels: np.ndarray) -> None:
        in_label = np.where((labels == self._last[parents])[:, None], -np.inf, self._in_label[parents])
        ready = np.logaddexp(in_label, self._in_blank[parents])[:, :-1]
        label, blank = self._log_probs[:, labels].T, self._log_probs[:, BLANK]
        never = np.full((len(labels), 1), -np.inf)
        self._in_label = np.hstack([never, accumulate(ready + label, label)])
        self._in_blank = np.hstack([never, accumulate(self._in_label[:, :-1] + blank, blank)])
        self._last = labels
