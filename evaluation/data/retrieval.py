"""The candidates of retrieval: every distinct segment of one model's held-out speech."""

from collections.abc import Sequence

import numpy as np

from decoding.data.candidates import Segment, retrieval_segments, speech_of
from decoding.data.example import Example
from decoding.data.mapped import being_read
from decoding.data.scratch import ScratchArrays
from decoding.decoder import Matcher, Output
from decoding.run import Run
from evaluation.data.decisions import centred_window
from evaluation.data.models import FittedModel
from evaluation.metrics.retrieval import in_top


class Retriever:
    """`candidates` has each segment with a test example in which it is heard."""

    def __init__(self, run: Run, model: FittedModel, scratch: ScratchArrays) -> None:
        decoder = model.decoder
        assert isinstance(decoder, Matcher)
        self._rate, self._trials = decoder.shape.rate, run.trials
        self.segments = retrieval_segments([e.part for e in model.test], run.trials, decoder.options)
        self.candidates: list[tuple[Example, Segment]] = []
        self._first_of: dict[str, int] = {}
        windows = []
        for example in model.test:
            if (speech := speech_of(example.part, run.trials)) not in self._first_of:
                self._first_of[speech], segments = len(self.candidates), self.segments[example.part]
                self.candidates += [(example, segment) for segment in segments]
                windows.append(self._unit_windows(decoder.encode_speech(example.speech), segments))
        self._speech = scratch.keep(np.concatenate(windows))

    def truths(self, example: Example) -> np.ndarray:
        """The index of the right candidate for each of the example's segments."""
        return self._first_of[speech_of(example.part, self._trials)] + np.arange(
            len(self.segments[example.part])
        )

    def similarities(self, example: Example, output: Output) -> np.ndarray:
        """(segments, candidates) of cosines."""
        return (
            self._unit_windows(np.asarray(output), self.segments[example.part]) @ being_read(self._speech).T
        )

    def accuracy(self, example: Example, output: Output, k: int) -> float:
        return float(in_top(self.similarities(example, output), self.truths(example), k).mean())

    def _unit_windows(self, frames: np.ndarray, segments: Sequence[Segment]) -> np.ndarray:
        windows = np.array([centred_window(frames, segment, self._rate).ravel() for segment in segments])
        return windows / np.maximum(np.linalg.norm(windows, axis=1, keepdims=True), 1e-12)
