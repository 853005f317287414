"""What the checks read: the two sides of each fold, and the EEG as it was recorded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decoding.data.example import Example
from decoding.data.source import Span
from decoding.data.trials import Trial
from decoding.run import Run
from evaluation.tasks.base import Trained
from studyio.study import Recording


@dataclass(frozen=True)
class Sides:
    """`seen` is all that was trained or validated on."""

    seen: Sequence[Example]
    test: Sequence[Example]


class RawEeg:
    """A recording before any cleaning, which would hide drift, muscle and sound. It is read piece by piece."""

    def __init__(self, recording: Recording) -> None:
        self._raw = recording.read_raw()
        self.info = self._raw.info
        self.sfreq: float = self.info["sfreq"]
        kinds = zip(self._raw.ch_names, self._raw.get_channel_types(), strict=True)
        self.channels = [name for name, kind in kinds if kind == "eeg"]

    def read(self, span: Span, channels: Sequence[str]) -> np.ndarray:
        """(channels, samples) in volts, with zeros where there is no number or no recording."""
        start, n_samples = max(round(span[0] * self.sfreq), 0), round((span[1] - span[0]) * self.sfreq)
        samples = np.zeros((len(channels), max(n_samples, 1)))
        if (stop := min(start + n_samples, self._raw.n_times)) > start:
            picks = np.array([self._raw.ch_names.index(name) for name in channels])
            samples[:, : stop - start] = self._raw.get_data(picks, start, stop, verbose="error")
        samples[~np.isfinite(samples)] = 0
        return samples


class Evidence:
    def __init__(self, run: Run, models: Sequence[Trained]) -> None:
        self.run = run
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
    def raws(self) -> dict[str, RawEeg]:
        names = dict.fromkeys(trial.recording for trial in self.trials)
        return {name: RawEeg(self.run.corpus.sources[name].recording) for name in names}

    @cached_property
    def common_channels(self) -> list[str]:
        """The EEG channels that every recording has, whether or not the decoder reads them."""
        first, *others = self.raws.values()
        return [name for name in first.channels if all(name in other.channels for other in others)]


def at_even_steps(items: Sequence[str], most: int) -> list[str]:
    count = min(most, len(items))
    return [items[int((index + 0.5) * len(items) / count)] for index in range(count)]
