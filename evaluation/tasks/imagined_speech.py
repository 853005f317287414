"""Speech from imagined speech. It has no recording to follow frame by frame, so it is scored by its word."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.models.ets import Ets
from decoding.run import Run
from decoding.speech.targets import speech_target
from evaluation.analyses.audio_files import clip_file, write_run_audio
from evaluation.analyses.confusion import confusion_findings
from evaluation.analyses.imagined.denoising import denoising_findings
from evaluation.analyses.imagined.examples import example_findings
from evaluation.analyses.imagined.identifier import WordIdentifier, among_four
from evaluation.analyses.imagined.reference import reference_findings
from evaluation.controls.permuted_outputs import PermutedOutputs
from evaluation.controls.rest_phase import RestPhase
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings
from evaluation.metrics.metric import accuracy
from evaluation.tasks.base import Task
from studyio import clips
from studyio.audio import read_audio


class ImaginedSpeechTask(Task):
    metric = accuracy("Word identification")
    controls = (RestPhase, PermutedOutputs)
    scores_words, n_draws = True, 3

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._identifier = WordIdentifier()
        self._last: tuple[Output, str] | None = None

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        # A permutation test scores one output against every word in turn.
        if self._last is None or self._last[0] is not output:
            self._last = output, self._identifier.ranking(model, example.trial.subject, output)[0]
        return float(self._last[1] == example.trial.words)

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        written = write_run_audio(self.run, predictions, audio_folder)
        rankings = [
            self._identifier.ranking(one.model, one.example.trial.subject, one.output) for one in predictions
        ]
        words = [one.example.trial.words for one in predictions]
        four = float(np.mean(list(map(among_four, rankings, words))))
        heard = float(np.mean([self._is_heard(one, audio_folder) for one in written]))
        explanation = (
            "Each output is compared with the training recordings of all the words, and takes the nearest word. "
            f"Its own label plays no part. The same test on the written WAV files gives {heard:.3f}, and a choice "
            f"among four words, as in the survey, {four:.3f}."
        )
        if isinstance(decoder := predictions[0].model.decoder, Ets) and decoder.matcher:
            explanation += (
                " With template matching (options.matching), which is ours and not the paper's, the EEG is first "
                "shrunk towards the responses to the training recordings. So a wrong output also sounds like a word."
            )
        findings = confusion_findings(predictions, [ranking[0] for ranking in rankings], explanation)
        findings.results |= {"accuracy_of_wavs": heard, "accuracy_among_four": four}
        findings.add(example_findings(predictions, self._identifier, audio_folder))
        findings.add(reference_findings(predictions, self._identifier, audio_folder))
        findings.add(denoising_findings(self.run, predictions))
        return findings

    def _is_heard(self, one: Prediction, audio_folder: Path) -> bool:
        shape = one.model.decoder.shape
        assert shape.target is not None
        samples, _ = read_audio(audio_folder / clip_file(one.example, clips.DECODED))
        return (
            self.score(
                one.model, one.example, speech_target(samples, shape.target, shape.rate, len(one.output))
            )
            > 0
        )
