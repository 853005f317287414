"""Outputs that follow the speech frame by frame: an envelope, a spectrum or a waveform."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.models.base import Output
from decoding.speech.vocoder import can_vocode
from evaluation.correlation import mean_pearson
from evaluation.listening import example_section, write_run_audio
from evaluation.sections import Findings
from evaluation.tasks.base import Decoded, Metric, Task, Trained

# Well above the best that is published for real listening EEG.
_SUSPICIOUS_R = {"envelope": 0.4, "mel": 0.2, "linear": 0.2}


class FramesTask(Task):
    metric = Metric("pearson_r", "Pearson r", True, (-1.0, 1.0))

    def score(self, model: Trained, example: Example, output: Output) -> float:
        return mean_pearson(example.speech, np.asarray(output))

    def findings(self, decoded: Sequence[Decoded], audio_folder: Path) -> Findings:
        target = self.run.recipe.target
        assert target is not None
        findings = Findings()
        if can_vocode(target):
            write_run_audio(self.run, decoded, audio_folder)
        findings.sections.append(example_section(decoded, audio_folder))
        mean_r = np.mean([one.score for one in decoded])
        if not self.run.simulated and mean_r > _SUSPICIOUS_R.get(target.kind, 1.0):
            findings.warnings.append(
                f"An r of {mean_r:.2f} is far above what is published for real EEG (envelope 0.1 to 0.2, mel "
                "about 0.04). Look for muscle activity, or for sound leaking into the electrodes."
            )
        return findings
