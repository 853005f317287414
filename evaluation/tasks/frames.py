"""Outputs that follow the speech frame by frame: an envelope, a spectrum, acoustic features or a waveform."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.run import Run
from decoding.speech.targets import ACOUSTIC_COLUMNS
from evaluation.analyses.audio_files import write_run_audio
from evaluation.analyses.examples import example_section
from evaluation.analyses.frame_errors import feature_findings, frame_findings
from evaluation.analyses.responses.patterns import pattern_findings
from evaluation.analyses.speech.of_run import sound_findings
from evaluation.controls.circular_shift import CircularShift
from evaluation.controls.mean_frame import MeanEnvelope, MeanSpectrum
from evaluation.controls.silence import Silence
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, design_of
from evaluation.findings import Findings
from evaluation.metrics.correlation import mean_pearson
from evaluation.metrics.metric import Metric
from evaluation.metrics.sound import Sound
from evaluation.metrics.speech import MEASURES, frames_rmse
from evaluation.tasks.base import Task

_METRICS = (
    Metric(
        "pearson_r",
        "Pearson r",
        True,
        (-1.0, 1.0),
        "Pearson's r between output and target over time, averaged over output dimensions and test {units}",
    ),
    Metric("rmse", "RMSE", False),
    Metric(
        "spectrogram_r",
        "Spectrogram r",
        True,
        (-1.0, 1.0),
        "Pearson's r over time in each log-mel band of the sound, averaged over bands and test {units}",
    ),
    Metric("mel_corr", "Mel-Corr", True, (-1.0, 1.0)),
    Metric("mcd", "MCD in dB", False),
)
_CORRELATIONS = ("pearson_r", "spectrogram_r")
# Well above the best that is published for real listening EEG.
_SUSPICIOUS_R = {"envelope": 0.4, "mel": 0.2, "linear": 0.2, "mfcc13": 0.2, "mfcc39": 0.2, "waveform": 0.2}


class FramesTask(Task):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert run.recipe.target is not None
        self.target = run.recipe.target
        key = run.recipe.scoring.metric_for(self.target)
        self.metric = next(metric for metric in _METRICS if metric.key == key)
        self.controls = (MeanEnvelope,) if self.target.kind == "envelope" else (MeanSpectrum, Silence)
        if key in _CORRELATIONS:
            self.controls = (*self.controls, CircularShift)
        if key == "pearson_r":  # It varies much from draw to draw, and costs little.
            self.n_draws_before_cue = self.n_draws
        self._last_reference: tuple[Example, Sound] | None = None

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        if self.metric.key in _CORRELATIONS:
            return float(np.mean([mean_pearson(*pair) for pair in self.correlated(model, example, output)]))
        if self.metric.key == "rmse":
            return frames_rmse(example.speech, np.asarray(output))
        return MEASURES[self.metric.key](*self._sounds(model, example, output))

    def correlated(
        self, model: FittedModel, example: Example, output: Output
    ) -> Sequence[tuple[np.ndarray, np.ndarray]]:
        if self.metric.key == "spectrogram_r":
            reference, sound = self._sounds(model, example, output)
            return [(reference.log_mel, sound.fitted_to(reference).log_mel)]
        # Each acoustic feature counts once: the tempogram alone has two thirds of the columns.
        parts = ACOUSTIC_COLUMNS.values() if self.target.kind == "acoustic" else [slice(None)]
        return [(example.speech[:, part], np.asarray(output)[:, part]) for part in parts]

    def _sounds(self, model: FittedModel, example: Example, output: Output) -> tuple[Sound, Sound]:
        rate = self.target.audio_rate
        if self._last_reference is None or self._last_reference[0] is not example:
            self._last_reference = example, Sound.of(self.run.corpus.reference_audio(example), rate)
        return self._last_reference[1], Sound.of(np.asarray(model.decoder.sound(output)), rate)

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        findings, design = Findings(warnings=self._warnings(predictions)), design_of(predictions, self.run)
        has_sound = predictions[0].model.decoder.sound(predictions[0].output) is not None
        written = write_run_audio(self.run, predictions, audio_folder) if has_sound else []
        findings.sections.append(example_section(predictions, audio_folder, self.metric.higher_is_better))
        findings.add(pattern_findings(self.run, predictions))
        if written and self.run.recipe.scoring.sound_trials:
            findings.add(sound_findings(self.run, written, len(predictions), audio_folder))
        if self.target.kind != "envelope":
            is_acoustic = self.target.kind == "acoustic"
            findings.add(
                feature_findings(predictions, design)
                if is_acoustic
                else frame_findings(predictions, design, self.target.kind)
            )
        return findings

    def _warnings(self, predictions: Sequence[Prediction]) -> list[str]:
        mean_r = np.mean([one.score for one in predictions])
        is_comparable = self.metric.key in _CORRELATIONS and not self.run.simulated
        if not is_comparable or mean_r <= _SUSPICIOUS_R.get(self.target.kind, 1.0):
            return []
        return [
            f"An r of {mean_r:.2f} is far above what is published for real EEG (envelope 0.1 to 0.2, mel "
            "about 0.04). Look for muscle activity, or for sound leaking into the electrodes."
        ]
