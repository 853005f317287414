"""What the checks and controls read: the two sides of each fold, and the EEG as it was recorded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from decoding.data.example import Example
from decoding.data.preprocessed import Span
from decoding.data.trials import Trial
from decoding.run import Run
from evaluation.data.before_cue import spans_before_cue
from evaluation.data.models import FittedModel
from evaluation.data.raw import RawEeg


@dataclass(frozen=True)
class Sides:
    """`seen` is all that was trained or validated on."""

    seen: Sequence[Example]
    test: Sequence[Example]


class Evidence:
    """`scores_words` says whether the run is scored by the words of a trial, and not by following its sound."""

    def __init__(self, run: Run, models: Sequence[FittedModel], scores_words: bool = False) -> None:
        self.run, self.scores_words, self.frame_rate = run, scores_words, models[0].decoder.shape.rate
        self.models = [Sides([*model.train, *model.validation], model.test) for model in models]
        examples = {e.part: e for sides in self.models for e in (*sides.seen, *sides.test)}
        # A fold spans all subjects, also where each has a model of their own.
        self.folds = [
            Sides(*([examples[p] for p in parts if p in examples] for parts in sides))
            for fold in run.split.folds
            for sides in [((*fold.train, *fold.validation), fold.test)]
        ]
        # In the order in which they were recorded.
        self.trials: list[Trial] = sorted(
            {example.trial.id: example.trial for example in examples.values()}.values(),
            key=lambda trial: (trial.recording, trial.phases[0].onset),
        )

    @cached_property
    def before_cue(self) -> dict[str, Span]:
        return spans_before_cue(self.run)

    @cached_property
    def raws(self) -> dict[str, RawEeg]:
        names = dict.fromkeys(trial.recording for trial in self.trials)
        return {name: RawEeg(self.run.corpus.preprocessed[name].recording) for name in names}

    @cached_property
    def common_channels(self) -> list[str]:
        """The EEG channels that every recording has, whether or not the decoder reads them."""
        first, *others = self.raws.values()
        return [name for name in first.channels if all(name in other.channels for other in others)]


def at_even_steps(items: Sequence[str], most: int) -> list[str]:
    count = min(most, len(items))
    return [items[int((index + 0.5) * len(items) / count)] for index in range(count)]
