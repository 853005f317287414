"""The EEG from before a trial's cue. A trial with none borrows that of a nearby test trial."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from decoding.data.example import Example
from decoding.data.frontend import Frontend, reduced
from decoding.data.mapped import being_read
from decoding.data.preprocessed import Cut
from decoding.data.trials import Phase, Trial, grouped
from evaluation.controls.base import Context, Control, ControlScore
from evaluation.controls.signals import fit_length
from evaluation.data.before_cue import SHORTEST_S
from evaluation.data.models import FittedModel
from evaluation.findings import Check

_checked = partial(Check, "before_cue", "Before the cue", "")


@dataclass(frozen=True, slots=True)
class _Pause:
    frames: np.ndarray
    frontend: Frontend
    duration_s: float


class BeforeCue(Control):
    name, description = "before_cue", "EEG from before the cue"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._tested = [example for model in context.models for example in model.test]
        self._pauses: dict[str, _Pause] = {}
        if self.run.split.name != "stretch":
            for model, model_split in zip(context.models, self.run.model_splits, strict=True):
                self._add_pauses(
                    [example.trial for example in model.test], self.run.load_frontend(model_split)
                )

    def applies(self) -> bool:
        return 2 * len(self._pauses) >= len(self._tested)

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        pause = self._nearest[example]
        frames = reduced(being_read(pause.frames), pause.frontend.kpca, self.run.recipe.features)
        eeg = pause.frontend.scale.apply(frames)
        skips = [0, *self.rng.integers(2 * len(eeg), size=self.context.n_draws_before_cue - 1)]
        inputs = (fit_length(eeg, len(example) + skip)[skip:] for skip in skips)
        outputs = (model.decoder.predict(each, example.trial.subject) for each in inputs)
        return ControlScore(float(np.mean([self.context.score(model, example, each) for each in outputs])))

    def check(self, unbeaten: Collection[str]) -> Check:
        if self.run.split.name == "stretch":
            return _checked("Time segments of continuous speech have no cue of their own.", ran=False)
        if not self.applies():
            reason = (
                f"Most trials have under {SHORTEST_S:g} s of EEG before their first phase. Import the continuous "
                "recording, or a rest phase before each trial."
            )
            return _checked(reason, ran=False)
        typical_s = np.median([pause.duration_s for pause in self._pauses.values()])
        note = f"The decoder was given the {typical_s:.1f} s before each trial's cue, mirrored to the trial's length."
        return _checked(note, is_unbeaten=self.name in unbeaten)

    @cached_property
    def _nearest(self) -> dict[Example, _Pause]:
        own = np.flatnonzero([example.trial.id in self._pauses for example in self._tested])
        nearest = own[np.searchsorted((own[1:] + own[:-1]) / 2, np.arange(len(self._tested)))]
        return {e: self._pauses[self._tested[i].trial.id] for e, i in zip(self._tested, nearest, strict=True)}

    def _add_pauses(self, trials: Sequence[Trial], frontend: Frontend) -> None:
        spans = self.context.evidence.before_cue
        for name, own in grouped((t for t in trials if t.id in spans), lambda trial: trial.recording).items():
            preprocessed = self.run.corpus.preprocessed[name]
            eeg = preprocessed.cleaned(frontend.cleaning[name])
            cuts = [
                Cut(trial, Phase("rest", start, stop - start), 0.0, stop - start)
                for trial in own
                for start, stop in [spans[trial.id]]
                if eeg.is_whole((start, stop)) and (stop - start) * eeg.sfreq >= 3
            ]
            _, arrays = preprocessed.frames(
                eeg, frontend.channels, [[c] for c in cuts], self.run.recipe.features
            )
            for cut, frames in zip(cuts, arrays, strict=True):
                self._pauses[cut.trial.id] = _Pause(frames, frontend, cut.stop_s)
