"""Outputs that follow the speech frame by frame: an envelope, a spectrum, acoustic features or a waveform.

The measures of sound are imported where they are used, so that an envelope run never loads them.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from decoding.data.example import Example, fit_scale
from decoding.models.base import Output
from decoding.run import Run
from decoding.speech.targets import ACOUSTIC_COLUMNS, speech_target
from evaluation.correlation import mean_pearson
from evaluation.listening import example_section, write_run_audio
from evaluation.scoring import design_of
from evaluation.sections import Findings
from evaluation.tasks.base import Decoded, Metric, Task, Trained

if TYPE_CHECKING:
    from evaluation.speech.sound import Sound

_METRICS = (
    Metric("pearson_r", "Pearson r", True, (-1.0, 1.0)),
    Metric("rmse", "RMSE", False),
    Metric("spectrogram_r", "Spectrogram r", True, (-1.0, 1.0)),
    Metric("mel_corr", "Mel-Corr", True, (-1.0, 1.0)),
    Metric("mcd", "MCD in dB", False),
)
# Well above the best that is published for real listening EEG.
_SUSPICIOUS_R = {"envelope": 0.4, "mel": 0.2, "linear": 0.2, "mfcc13": 0.2, "mfcc39": 0.2, "waveform": 0.2}


class FramesTask(Task):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert run.recipe.target is not None
        self.target = run.recipe.target
        key = run.recipe.scoring.metric_for(self.target)
        self.metric = next(metric for metric in _METRICS if metric.key == key)
        # Mismatched EEG can score below 0, so even an envelope must also beat a constant.
        self.controls = {"mean_envelope": "a constant envelope"}
        if self.target.kind != "envelope":
            self.controls = {
                "mean_spectrum": "the mean spectrum of the training speech",
                "silence": "silence",
            }
        self._means: dict[int, np.ndarray] = {}
        self._silence: np.ndarray | None = None
        self._last_reference: tuple[Example, Sound] | None = None

    def score(self, model: Trained, example: Example, output: Output) -> float:
        frames = np.asarray(output)
        if self.metric.key == "pearson_r":
            # Each acoustic feature counts once: the tempogram alone has two thirds of the columns.
            parts = ACOUSTIC_COLUMNS.values() if self.target.kind == "acoustic" else [slice(None)]
            return float(np.mean([mean_pearson(example.speech[:, part], frames[:, part]) for part in parts]))
        from evaluation.speech.metrics import MEASURES, frames_rmse
        from evaluation.speech.sound import Sound

        if self.metric.key == "rmse":
            return frames_rmse(example.speech, frames)
        if self._last_reference is None or self._last_reference[0] is not example:
            self._last_reference = (
                example,
                Sound.of(self.run.corpus.reference_audio(example), self.target.audio_rate),
            )
        sound = Sound.of(np.asarray(model.decoder.sound(output)), self.target.audio_rate)
        return MEASURES[self.metric.key](self._last_reference[1], sound)

    def control_outputs(self, model: Trained, example: Example) -> dict[str, Output]:
        if self.target.kind == "envelope":
            return {"mean_envelope": self._steady(model, example)}
        if self._silence is None:
            self._silence = speech_target(
                np.zeros(self.target.audio_rate), self.target, model.decoder.shape.rate, 1
            )
        silence = np.broadcast_to(self._silence, example.speech.shape)
        return {"mean_spectrum": self._steady(model, example), "silence": silence}

    def _steady(self, model: Trained, example: Example) -> np.ndarray:
        """The mean frame of training throughout. For a waveform, whose mean is silence: noise of that colour."""
        known, speech = [each.speech for each in model.train], example.speech
        if self.target.kind != "waveform":
            if id(model) not in self._means:
                self._means[id(model)] = fit_scale(known).mean.astype(np.float32)
            return np.broadcast_to(self._means[id(model)], speech.shape)
        from evaluation.speech.baselines import mean_power_spectrum, steady_noise

        if id(model) not in self._means:
            self._means[id(model)] = mean_power_spectrum(map(np.ravel, known))
        return steady_noise(self._means[id(model)], speech.size).reshape(speech.shape)

    def findings(self, decoded: Sequence[Decoded], audio_folder: Path) -> Findings:
        findings, design = Findings(warnings=self._warnings(decoded)), design_of(decoded, self)
        has_sound = decoded[0].model.decoder.sound(decoded[0].output) is not None
        if has_sound:
            write_run_audio(self.run, decoded, audio_folder)
        findings.sections.append(example_section(decoded, audio_folder, self.metric.higher_is_better))
        if has_sound and self.run.recipe.scoring.sound_trials:
            from evaluation.speech.of_run import sound_findings

            findings.add(sound_findings(self.run, decoded, design, audio_folder))
        if self.target.kind != "envelope":
            from evaluation.speech.frame_errors import feature_findings, frame_findings

            is_acoustic = self.target.kind == "acoustic"
            findings.add(
                feature_findings(decoded, design)
                if is_acoustic
                else frame_findings(decoded, design, self.target.kind)
            )
        return findings

    def _warnings(self, decoded: Sequence[Decoded]) -> list[str]:
        mean_r = np.mean([one.score for one in decoded])
        is_comparable = self.metric.key in ("pearson_r", "spectrogram_r") and not self.run.simulated
        if not is_comparable or mean_r <= _SUSPICIOUS_R.get(self.target.kind, 1.0):
            return []
        return [
            f"An r of {mean_r:.2f} is far above what is published for real EEG (envelope 0.1 to 0.2, mel "
            "about 0.04). Look for muscle activity, or for sound leaking into the electrodes."
        ]
