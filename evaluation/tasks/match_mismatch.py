"""Match-mismatch: which of a few segments of held-out speech was heard during a window of EEG."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from decoding.data.candidates import CandidateOptions, CandidateSet, Segment
from decoding.data.example import Example
from decoding.data.splits import Part
from decoding.decoder import Output
from decoding.run import Run
from evaluation.analyses.accuracy_by_window import window_findings
from evaluation.controls.rescored_shift import RescoredShift
from evaluation.controls.reversed_speech import ReversedSpeech
from evaluation.controls.speech_only import SpeechOnly
from evaluation.data.decisions import Decider, decisions_of
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, design_of
from evaluation.findings import Findings
from evaluation.metrics.metric import Metric
from evaluation.statistics.intervals import p_above_zero
from evaluation.statistics.verdict import ALPHA
from evaluation.tasks.base import Task


class MatchMismatchTask(Task):
    """A trial's score is the share of its decisions that are right, and its weight is their number."""

    controls = (SpeechOnly, ReversedSpeech, RescoredShift)
    n_draws = 3

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._options = CandidateOptions(
            **{key: run.recipe.options[key] for key in CandidateOptions.model_fields}
        )
        n, window_s = self._options.candidates, self._options.window_s
        is_cut = min(trial.duration for trial in run.trials.values()) < window_s
        length = f"{'up to ' * is_cut}{window_s:g} s"
        method = (
            f"the proportion of windows of {length} for which the matching speech was chosen among {n} held-out "
            f"candidates (chance {1 / n:g}). Every segment was the match and an imposter equally often, and "
            "overlapping windows were averaged within test {units}"
        )
        self.metric = Metric("accuracy", f"Accuracy (1 of {n}, {length})", True, (0.0, 1.0), method, True)
        self._deciders: dict[FittedModel, Decider] = {}
        self._decisions: dict[Part, list[CandidateSet]] = {}
        # All controls of one example are scored in a row.
        self._candidates = lru_cache(maxsize=1)(self._candidates_of)

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        candidates = self._candidates(model, example)
        return self._deciders[model].accuracy(np.asarray(output), candidates)

    def weight(self, example: Example) -> float:
        return float(len(self._decisions[example.part]))

    def _candidates_of(self, model: FittedModel, example: Example) -> list[tuple[list[Segment], np.ndarray]]:
        if model not in self._deciders:
            self._deciders[model] = Decider.of(model)
            self._decisions |= decisions_of(model)
        return self._deciders[model].candidates(self._decisions[example.part])

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        options, findings = self._options, window_findings(self.run, predictions, self._deciders)
        lengths_s = np.array([each[0].duration_s for own in self._decisions.values() for each in own])
        findings.results["match_mismatch"] = {
            "candidates": options.candidates,
            "window_s": options.window_s,
            "mean_window_s": float(lengths_s.mean()),
            "chance": 1 / options.candidates,
            "n_decisions": len(lengths_s),
        }
        if ReversedSpeech.name in predictions[0].control_scores:
            gains = np.array([one.control_scores[ReversedSpeech.name] - one.score for one in predictions])
            if p_above_zero(gains, design_of(predictions, self.run)) < ALPHA:
                findings.warnings.append(
                    "The EEG matches the speech better when that is reversed in time. Check that the study's audio "
                    "or envelopes are not stored backwards."
                )
        if n_cut := np.count_nonzero(lengths_s < options.window_s):
            findings.warnings.append(
                f"In {n_cut / len(lengths_s):.0%} of the decisions a trial is shorter than {options.window_s:g} s, and "
                f"all candidates were cut to its length. Windows last {lengths_s.mean():.1f} s on average."
            )
        return findings
