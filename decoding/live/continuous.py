"""Frames of speech for every moment, each as soon as its EEG has come. Every step carries its state."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from decoding.cleaning.filters import resampled_index
from decoding.data.frontend import reduced
from decoding.features import add_deltas
from decoding.features.deltas import DELTA_FRAMES
from decoding.live.chain import Chain
from decoding.live.framing import Framing
from decoding.speech.vocoder import StreamingVocoder, can_vocode
from decoding.streaming import NO_FRAMES, FrameStream, Sliding


@dataclass(frozen=True)
class Frames:
    """(frames, outputs) from `time_s` on, and their sound from `sound_s` on.

    `is_first` after the start, a gap or a seam.
    """

    time_s: float
    frames: np.ndarray
    sound: np.ndarray | None
    sound_s: float
    is_first: bool


def why_not_continuous(chain: Chain) -> list[str]:
    """What in the run needs the future. Nothing, for one that can decode sample by sample."""
    recipe, decoder = chain.model.recipe, chain.model.decoder
    reasons = []
    if decoder.gives_text() or decoder.stream() is None:
        reasons.append(f"the model '{recipe.model}' reads a whole trial at once")
    if not recipe.cleaning.causal:
        reasons.append("its cleaning looks ahead (cleaning.causal is false)")
    elif not chain.cleaner.is_causal:
        reasons.append("its resampling looks ahead (a newly trained run's does not)")
    if recipe.cleaning.baseline_s:
        reasons.append("it takes a baseline from each trial (cleaning.baseline_s)")
    if recipe.data.isolate:
        reasons.append("it filters each trial alone (data.isolate)")
    return reasons


class ContinuousDecoder:
    """For one unbroken segment, from sample `start`. A frame waits for the next `delay_s` of EEG."""

    def __init__(self, chain: Chain, start: int) -> None:
        model, sfreq = chain.model, chain.cleaner.sfreq
        features, frontend, shape = model.recipe.features, model.frontend, model.decoder.shape
        self._clean, self._order = chain.cleaner.stream(start), chain.order
        self._start_s, self._rate = resampled_index(start, chain.cleaner.ratio) / sfreq, shape.rate
        self._n_frames, self._sound_s = 0, self._start_s

        project = partial(reduced, kpca=frontend.kpca, settings=features.model_copy(update={"deltas": False}))
        deltas = Sliding(add_deltas, DELTA_FRAMES, DELTA_FRAMES // 2, fewest=DELTA_FRAMES)
        predict = model.decoder.stream()
        assert predict is not None and shape.target is not None
        self._steps: list[FrameStream] = [Sliding(project, 0, 0), *[deltas] * features.deltas]
        self._steps += [Sliding(frontend.scale.apply, 0, 0), predict]
        self.delay_s = sum(step.delay for step in self._steps) / shape.rate
        if features.kind != "raw":
            self._steps.insert(0, Framing(features, sfreq))
            self.delay_s += self._steps[0].delay / sfreq
        self._audio_rate = shape.target.audio_rate
        self._vocoder = StreamingVocoder(shape.target, shape.rate) if can_vocode(shape.target) else None

    def add(self, samples: np.ndarray) -> list[Frames]:
        """The next finite (inputs, samples)."""
        return self._advance(self._clean(samples)[self._order].T, last=False)

    def finish(self) -> list[Frames]:
        return self._advance(NO_FRAMES, last=True)

    def _advance(self, frames: np.ndarray, last: bool) -> list[Frames]:
        for step in self._steps:
            frames = step(frames, last)
        if not len(frames):
            return []
        before, self._n_frames = self._n_frames, self._n_frames + len(frames)
        sound = self._vocoder(frames) if self._vocoder else None
        output = Frames(
            self._start_s + before / self._rate, frames, sound, self._sound_s, is_first=not before
        )
        self._sound_s += 0 if sound is None else len(sound) / self._audio_rate
        return [output]
