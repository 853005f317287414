"""FESDE's waveforms are scored as any others, with word spotting on its EEG embedding beside them."""

from collections.abc import Sequence
from pathlib import Path

from evaluation.analyses.word_spotting import word_spotting_findings
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, models_of
from evaluation.findings import Findings
from evaluation.tasks.frames import FramesTask


class FesdeTask(FramesTask):
    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        findings = super().findings(predictions, audio_folder)
        models = models_of(predictions)
        findings.add(word_spotting_findings(models, self.run.recipe.seed))
        findings.warnings += self._pretraining_overlaps(models)
        return findings

    def _pretraining_overlaps(self, models: Sequence[FittedModel]) -> list[str]:
        """Test data that a module from `eegspeech pretrain` has met, and that training did not have anyway."""
        recordings, sounds = set(), set()
        for model in models:
            met, trained = model.decoder.facts["pretrained_on"], {e.trial.sound for e in model.train}
            for trial in (example.trial for example in model.test):
                if self.run.description["recordings"][trial.recording] in met:
                    recordings.add(trial.recording)
                if trial.sound not in trained and any(source.startswith(trial.sound) for source in met):
                    sounds.add(trial.sound)
        overlaps = {
            "EEG": (recordings, "recording(s) that hold test trials"),
            "speech": (sounds, "held-out sound(s)"),
        }
        return [
            f"The {module} module was pre-trained on {len(found)} {what}, so the test data is not wholly unseen. "
            f"Leave options.{module.lower()}_weights out to pre-train on the training trials alone."
            for module, (found, what) in overlaps.items()
            if found
        ]
