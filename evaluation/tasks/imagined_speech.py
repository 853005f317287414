"""Speech from imagined speech. It has no recording to follow frame by frame, so it is scored by its word."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.models.base import Output
from decoding.models.ets import Ets
from decoding.run import Run
from decoding.speech.targets import speech_target
from evaluation.imagined.denoising import denoising_findings
from evaluation.imagined.examples import example_findings
from evaluation.imagined.judge import Judge, among_four
from evaluation.imagined.reference import reference_findings
from evaluation.imagined.words import REST, REST_DESCRIPTION, confusion_findings, has_rest, rest_output
from evaluation.listening import clip_file, write_run_audio
from evaluation.sections import Findings
from evaluation.tasks.base import Decoded, Metric, Task, Trained
from studyio import clips
from studyio.audio import read_audio
from studyio.errors import UserError


class ImaginedSpeechTask(Task):
    metric = Metric("accuracy", "Word identification", True, (0.0, 1.0))
    n_draws = 3

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.controls, self._judge, self._has_rest = {REST: REST_DESCRIPTION}, Judge(), has_rest(run)
        if unnamed := [trial.id for trial in run.trials.values() if not trial.words]:
            raise UserError(
                f"Word identification needs each trial's word, and {unnamed[0]} has none. Fill in the text column "
                "of its events.tsv and train again. `eegspeech decode` makes sound without it."
            )

    def score(self, model: Trained, example: Example, output: Output) -> float:
        return float(self._judge.ranking(model, example.trial.subject, output)[0] == example.trial.words)

    def control_outputs(self, model: Trained, example: Example) -> dict[str, Output]:
        return {REST: rest_output(model, example)} if self._has_rest else {}

    def findings(self, decoded: Sequence[Decoded], audio_folder: Path) -> Findings:
        write_run_audio(self.run, decoded, audio_folder)
        rankings = [self._judge.ranking(one.model, one.example.trial.subject, one.output) for one in decoded]
        words = [one.example.trial.words for one in decoded]
        four = float(np.mean(list(map(among_four, rankings, words))))
        heard = float(np.mean([self._is_heard(one, audio_folder) for one in decoded]))
        explanation = (
            "Each output is compared with the training recordings of all the words, and takes the nearest word. "
            f"Its own label plays no part. The same test on the written WAV files gives {heard:.3f}, and a choice "
            f"among four words, as in the survey, {four:.3f}."
        )
        if isinstance(decoder := decoded[0].model.decoder, Ets) and decoder.matcher:
            explanation += (
                " With options.matching, which is ours and not the paper's, the EEG is first drawn towards the "
                "responses to the training recordings. So a wrong output also sounds like one of the words."
            )
        findings = confusion_findings(decoded, [ranking[0] for ranking in rankings], explanation)
        findings.results |= {"accuracy_of_wavs": heard, "accuracy_among_four": four}
        findings.add(example_findings(decoded, self._judge, audio_folder))
        findings.add(reference_findings(decoded, self._judge, audio_folder))
        findings.add(denoising_findings(self.run, decoded))
        return findings

    def _is_heard(self, one: Decoded, audio_folder: Path) -> bool:
        shape = one.model.decoder.shape
        assert shape.target is not None
        samples, _ = read_audio(audio_folder / clip_file(one.example, clips.DECODED))
        return (
            self.score(
                one.model, one.example, speech_target(samples, shape.target, shape.rate, len(one.output))
            )
            > 0
        )
