"""A study seen through a recipe: fits the front end on a fold, and gives that fold's examples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decoding.data.cache import cached_arrays, cached_state, key_of, state_hash
from decoding.data.example import Example, fit_scale
from decoding.data.frontend import Frontend, State, reduced
from decoding.data.mapped import being_read
from decoding.data.preprocessed import CleanedEeg, Cut, PreprocessedRecording, Span
from decoding.data.splits import Fold, Part
from decoding.data.trials import Trial, grouped
from decoding.recipe import Recipe
from studyio.errors import UserError, notes
from studyio.progress import progress
from studyio.study import Recording


@dataclass
class _Frames:
    """The frames of one recording's `spans`, each a trial's id and a time segment or None."""

    preprocessed: PreprocessedRecording
    eeg: CleanedEeg
    spans: dict[tuple[str, Span | None], int]
    cuts: list[list[Cut]]
    key: str
    arrays: list[np.ndarray]
    speech: list[np.ndarray] | None = None

    def found(self, parts: Sequence[Part]) -> dict[Part, int]:
        return {
            part: self.spans[span] for part in parts if (span := (part.trial, part.stretch)) in self.spans
        }


class Corpus:
    def __init__(
        self,
        recordings: Sequence[Recording],
        trials: Mapping[str, Trial],
        recipe: Recipe,
        companions: Sequence[str],
    ) -> None:
        self._trials, self._recipe, self._companions = trials, recipe, companions
        self._left_out: set[str] = set()
        self._ids = grouped(trials, lambda name: trials[name].recording)
        self._whole_trials: dict[tuple[object, ...], _Frames] = {}
        self.preprocessed = {
            r.name: PreprocessedRecording(r, recipe.cleaning, recipe.data)
            for r in recordings
            if r.name in self._ids
        }

    def fit_frontend(self, fold: Fold) -> Frontend:
        """Nothing in it is fitted on the fold's validation or test trials."""
        held_out = self._by_recording([*fold.validation, *fold.test])
        names = list(self._by_recording([*fold.train, *fold.validation, *fold.test]))
        cleaning = {}
        for name in progress(names, "Cleaning"):
            spans = [span for part in held_out.get(name, []) for span in self._all_spans(part)]
            cleaning[name] = self.preprocessed[name].fit_cleaning(spans)
            self.preprocessed[name].cleaned(cleaning[name])
        first = self._check_alike({name: self.preprocessed[name].cleaned(cleaning[name]) for name in names})
        frames = self._frames(fold.train, cleaning, first.channels, None)
        if not any(found for _, found in frames):
            raise UserError(
                "Every training trial has missing EEG samples. See `eegspeech inspect` for where."
            )
        kpca = self._fit_kpca(frames)
        scale = fit_scale(
            [
                arrays[i]
                for each, found in frames
                for arrays in [self._reduced(each, kpca)]
                for i in found.values()
            ]
        )
        return Frontend(cleaning, kpca, scale, first.channels, first.sfreq)

    def examples(self, parts: Sequence[Part], frontend: Frontend) -> list[Example]:
        main = self._examples(parts, frontend, None)
        others = {condition: self._examples(parts, frontend, condition) for condition in self._companions}
        for part in main if others else ():
            companions = {name: each[part] for name, each in others.items() if part in each}
            main[part] = replace(main[part], companions=companions)
        return [main[part] for part in parts if part in main]

    def reference_audio(self, example: Example) -> np.ndarray:
        """The real speech of an example, at the target's audio rate."""
        assert self._recipe.target is not None
        preprocessed, rate = self.preprocessed[example.trial.recording], self._recipe.target.audio_rate
        return np.concatenate([preprocessed.audio(cut, rate) for cut in self._cuts(example.part, None)])

    def _leave_out(self, trials: set[str]) -> None:
        for trial in sorted(trials - self._left_out):
            notes.warning(f"Note: {trial} has missing EEG samples and is left out.")
        self._left_out |= trials

    def _by_recording(self, parts: Sequence[Part]) -> dict[str, list[Part]]:
        return grouped(parts, lambda part: self._trials[part.trial].recording)

    def _cuts(self, part: Part, companion: str | None) -> list[Cut]:
        trial = self._trials[part.trial]
        phases = (
            [phase for phase in trial.others if phase.condition == companion][:1]
            if companion
            else trial.phases
        )
        if not phases:
            return []
        return self.preprocessed[trial.recording].cuts(trial, phases, part.stretch)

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
    ) -> list[tuple[_Frames, dict[Part, int]]]:
        """For each recording, with where its usable parts are. Whole trials are made once, for all folds."""
        found = []
        for name, own in self._by_recording(parts).items():
            preprocessed = self.preprocessed[name]
            eeg = preprocessed.cleaned(cleaning[name])
            if any(part.stretch for part in own):
                frames = self._frames_of(preprocessed, eeg, own, channels, companion)
            else:
                if (key := (name, eeg.key, tuple(channels), companion)) not in self._whole_trials:
                    whole = [Part(trial, trial) for trial in self._ids[name]]
                    self._whole_trials[key] = self._frames_of(preprocessed, eeg, whole, channels, companion)
                frames = self._whole_trials[key]
            found.append((frames, frames.found(own)))
        return found

    def _frames_of(
        self,
        preprocessed: PreprocessedRecording,
        eeg: CleanedEeg,
        parts: Sequence[Part],
        channels: Sequence[str],
        companion: str | None,
    ) -> _Frames:
        cuts = {part: self._cuts(part, companion) for part in parts}
        broken = {part for part in parts for cut in cuts[part] if not eeg.is_whole(cut.span)}
        self._leave_out({part.trial for part in broken})
        present = [part for part in parts if cuts[part] and part not in broken]
        spans = {(part.trial, part.stretch): index for index, part in enumerate(present)}
        joined = [cuts[part] for part in present]
        key, arrays = preprocessed.frames(eeg, channels, joined, self._recipe.features)
        return _Frames(preprocessed, eeg, spans, joined, key, arrays)

    def _fit_kpca(self, frames: Sequence[tuple[_Frames, dict[Part, int]]]) -> State:
        n_components, seed = self._recipe.features.kpca, self._recipe.seed
        if not n_components:
            return {}
        arrays = [each.arrays[index] for each, found in frames for index in found.values()]

        def compute() -> State:
            from decoding.features.kpca import fit_kpca

            return fit_kpca(arrays, n_components, seed=seed)

        fitted_on = [(each.key, list(found.values())) for each, found in frames]
        return cached_state(key_of("kpca", fitted_on, n_components, seed), compute)

    def _reduced(self, frames: _Frames, kpca: State) -> list[np.ndarray]:
        settings = self._recipe.features
        if not (settings.kpca or settings.deltas):
            return frames.arrays
        key = key_of("reduced", frames.key, state_hash(kpca), settings.deltas)
        return cached_arrays(
            key, lambda: (reduced(being_read(array), kpca, settings) for array in frames.arrays)
        )

    def _examples(
        self, parts: Sequence[Part], frontend: Frontend, companion: str | None
    ) -> dict[Part, Example]:
        features, target = self._recipe.features, self._recipe.target
        examples = {}
        for each, found in self._frames(parts, frontend.cleaning, frontend.channels, companion):
            if target and each.speech is None:
                each.speech = each.preprocessed.speech(each.eeg, each.cuts, features, target)
            eeg = self._reduced(each, frontend.kpca)
            for part, index in found.items():
                speech = each.speech[index] if each.speech else None
                examples[part] = Example(self._trials[part.trial], part, eeg[index], frontend.scale, speech)
        return examples
