"""One beam search over prefixes, for every recogniser. Each step makes all prefixes one label longer."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from decoding.text.alphabet import END


class Prefixes(Protocol):
    """A model's view of the beam, for one trial. It starts with the empty prefix alone."""

    def scores(self) -> np.ndarray:
        """(prefixes, labels): the log probability that the text starts with prefix + label.

        Column `END` has the log probability that the text is the prefix itself.
        """

    def extend(self, parents: np.ndarray, labels: np.ndarray) -> None:
        """Replace the beam: new prefix i is old prefix `parents[i]` followed by `labels[i]`."""


class Prior(Protocol):
    """What is added to a text's score without looking at the EEG."""

    start: Hashable

    def step(self, state: Hashable) -> tuple[np.ndarray, list[Hashable]]:
        """The gain of each label, and the state that it leads to."""


@dataclass(frozen=True)
class Hypothesis:
    labels: tuple[int, ...]
    score: float


def beam_search(prefixes: Prefixes, width: int, max_labels: int, prior: Prior | None = None) -> Hypothesis:
    """The best text that the beam finds. Finished texts keep their places, until no prefix outranks them."""
    beam: list[tuple[int, ...]] = [()]
    states, gained = [prior.start if prior else None], np.zeros(1)
    finished: list[Hypothesis] = []
    for length in range(max_labels + 1):
        scores = prefixes.scores()
        steps = [prior.step(state) for state in states] if prior else []
        gains = gained[:, None] + (np.array([gain for gain, _ in steps]) if prior else np.zeros_like(scores))
        scores = np.nan_to_num(scores + gains, nan=-np.inf, neginf=-np.inf)
        finished += map(Hypothesis, beam, scores[:, END].tolist())
        finished = sorted(finished, key=lambda hypothesis: -hypothesis.score)[:width]
        scores[:, END] = -np.inf
        parents, labels = _survivors(scores, [hypothesis.score for hypothesis in finished], width)
        if length == max_labels or not len(parents):
            break
        prefixes.extend(parents, labels)
        pairs = list(zip(parents.tolist(), labels.tolist(), strict=True))
        beam = [(*beam[parent], label) for parent, label in pairs]
        states = [steps[parent][1][label] for parent, label in pairs] if prior else []
        gained = gains[parents, labels]
    return finished[0]


def _survivors(scores: np.ndarray, finished: list[float], width: int) -> tuple[np.ndarray, np.ndarray]:
    contest = np.concatenate([finished, scores.ravel()])
    best = np.argsort(-contest, kind="stable")[:width]
    alive = best[(best >= len(finished)) & (contest[best] > -np.inf)]
    return np.divmod(alive - len(finished), scores.shape[1])


def accumulate(arriving: np.ndarray, staying: np.ndarray) -> np.ndarray:
    """Solve x[t] = logaddexp(x[t - 1] + staying[t], arriving[t]) along the last axis, without a loop."""
    stayed = np.cumsum(staying, axis=-1)
    return stayed + np.logaddexp.accumulate(arriving - stayed, axis=-1)
