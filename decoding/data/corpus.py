"""A study seen through a recipe: fits the front end on a fold, and gives that fold's examples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from decoding.data.cache import cached_arrays, cached_state, key_of, state_hash
from decoding.data.example import Example, fit_scale
from decoding.data.frontend import Frontend, State, reduced
from decoding.data.source import CleanedEeg, Cut, Source, Span
from decoding.data.splits import Fold, Part
from decoding.data.trials import Trial
from studyio.errors import UserError, notes
from studyio.progress import progress
from studyio.study import Recording

if TYPE_CHECKING:
    from decoding.recipe import Recipe


@dataclass(frozen=True)
class _Frames:
    """The frames of some parts of one recording."""

    source: Source
    eeg: CleanedEeg
    parts: list[Part]
    cuts: list[list[Cut]]
    key: str
    arrays: list[np.ndarray]


class Corpus:
    def __init__(
        self,
        recordings: Sequence[Recording],
        trials: Mapping[str, Trial],
        recipe: "Recipe",
        companions: Sequence[str],
    ) -> None:
        self._trials, self._recipe, self._companions = trials, recipe, companions
        self._left_out: set[str] = set()
        used = {trial.recording for trial in trials.values()}
        self.sources = {r.name: Source(r, recipe.cleaning, recipe.data) for r in recordings if r.name in used}

    def fit_frontend(self, fold: Fold) -> Frontend:
        """Nothing in it is fitted on the fold's validation or test trials."""
        held_out = self._by_recording([*fold.validation, *fold.test])
        names = list(self._by_recording([*fold.train, *fold.validation, *fold.test]))
        cleaning = {}
        for name in progress(names, "Cleaning"):
            spans = [span for part in held_out.get(name, []) for span in self._all_spans(part)]
            cleaning[name] = self.sources[name].fit_cleaning(spans)
            self.sources[name].cleaned(cleaning[name])
        first = self._check_alike({name: self.sources[name].cleaned(cleaning[name]) for name in names})
        frames = self._frames(fold.train, cleaning, first.channels, None)
        if not any(each.parts for each in frames):
            raise UserError(
                "Every training trial has missing EEG samples. See `eegspeech inspect` for where."
            )
        kpca = self._fit_kpca(frames)
        scale = fit_scale([array for each in frames for array in self._reduced(each, kpca)])
        return Frontend(cleaning, kpca, scale, first.channels, first.sfreq)

    def examples(self, parts: Sequence[Part], frontend: Frontend) -> list[Example]:
        main = self._examples(parts, frontend, None)
        others = {condition: self._examples(parts, frontend, condition) for condition in self._companions}
        return [
            replace(
                main[part], companions={name: each[part] for name, each in others.items() if part in each}
            )
            for part in parts
            if part in main
        ]

    def reference_audio(self, example: Example) -> np.ndarray:
        """The real speech of an example, at the target's audio rate."""
        assert self._recipe.target is not None
        source, rate = self.sources[example.trial.recording], self._recipe.target.audio_rate
        return np.concatenate([source.audio(cut, rate) for cut in self._cuts(example.part, None)])

    def _leave_out(self, trials: set[str]) -> None:
        for trial in sorted(trials - self._left_out):
            notes.warning(f"Note: {trial} has missing EEG samples and is left out.")
        self._left_out |= trials

    def _by_recording(self, parts: Sequence[Part]) -> dict[str, list[Part]]:
        grouped: dict[str, list[Part]] = {}
        for part in parts:
            grouped.setdefault(self._trials[part.trial].recording, []).append(part)
        return grouped

    def _cuts(self, part: Part, companion: str | None) -> list[Cut]:
        trial = self._trials[part.trial]
        phases = (
            [phase for phase in trial.others if phase.condition == companion][:1]
            if companion
            else trial.phases
        )
        if not phases:
            return []
        return self.sources[trial.recording].cuts(trial, phases, part.stretch)

    def _all_spans(self, part: Part) -> list[Span]:
        others = () if part.stretch else self._trials[part.trial].others
        return [cut.span for cut in self._cuts(part, None)] + [
            (p.onset, p.onset + p.duration) for p in others
        ]

    def _check_alike(self, cleaned: Mapping[str, CleanedEeg]) -> CleanedEeg:
        (first_name, first), *others = cleaned.items()
        for name, other in others:
            if differing := sorted(set(first.channels) ^ set(other.channels)):
                raise UserError(
                    f"{first_name} and {name} differ in the channels {', '.join(differing)}. Name the shared "
                    "ones in cleaning.channels, or choose recordings with data.task or data.subjects."
                )
            if other.sfreq != first.sfreq:
                raise UserError(
                    f"{first_name} has {first.sfreq:g} Hz and {name} {other.sfreq:g} Hz. "
                    f"Use --set cleaning.sfreq={min(first.sfreq, other.sfreq):g}."
                )
        return first

    def _frames(
        self,
        parts: Sequence[Part],
        cleaning: Mapping[str, State],
        channels: Sequence[str],
        companion: str | None,
    ) -> list[_Frames]:
        found = []
        for name, own in self._by_recording(parts).items():
            source, cuts = self.sources[name], {part: self._cuts(part, companion) for part in own}
            eeg = source.cleaned(cleaning[name])
            self._leave_out({part.trial for part in own for cut in cuts[part] if not eeg.is_whole(cut.span)})
            present = [
                part for part in own if cuts[part] and all(eeg.is_whole(cut.span) for cut in cuts[part])
            ]
            joined = [cuts[part] for part in present]
            found.append(
                _Frames(
                    source, eeg, present, joined, *source.frames(eeg, channels, joined, self._recipe.features)
                )
            )
        return found

    def _fit_kpca(self, frames: Sequence[_Frames]) -> State:
        n_components, seed = self._recipe.features.kpca, self._recipe.seed
        if not n_components:
            return {}
        arrays = [array for each in frames for array in each.arrays]

        def compute() -> State:
            from decoding.features.kpca import fit_kpca

            return fit_kpca(arrays, n_components, seed=seed)

        return cached_state(key_of("kpca", [each.key for each in frames], n_components, seed), compute)

    def _reduced(self, frames: _Frames, kpca: State) -> list[np.ndarray]:
        settings = self._recipe.features
        if not (settings.kpca or settings.deltas):
            return frames.arrays
        key = key_of("reduced", frames.key, state_hash(kpca), settings.deltas)
        return cached_arrays(key, lambda: (reduced(array, kpca, settings) for array in frames.arrays))

    def _examples(
        self, parts: Sequence[Part], frontend: Frontend, companion: str | None
    ) -> dict[Part, Example]:
        features, target = self._recipe.features, self._recipe.target
        examples = {}
        for each in self._frames(parts, frontend.cleaning, frontend.channels, companion):
            speech = (
                each.source.speech(each.eeg, each.cuts, features, target)
                if target
                else [None] * len(each.parts)
            )
            for part, eeg, wanted in zip(each.parts, self._reduced(each, frontend.kpca), speech, strict=True):
                examples[part] = Example(self._trials[part.trial], part, eeg, frontend.scale, wanted)
        return examples
