"""Training the recipe's model again on permuted pairs. What it then scores, it scores without the brain.

RUN/permuted/MODEL/N.json keeps the scores of each retraining, and RUN/permuted/MODEL/N/ its checkpoints meanwhile.
"""

import shutil
from collections.abc import Collection
from functools import cached_property, partial
from itertools import count

import numpy as np

from decoding.data.example import Example
from decoding.fitting import Fitting
from decoding.run import ModelSplit, Run
from evaluation.controls.base import Context, Control, ControlScore
from evaluation.controls.pairing import permuted_pairs
from evaluation.data.models import FittedModel
from evaluation.findings import Check
from studyio.errors import UserError
from studyio.files import content_hash, read_json, write_json
from studyio.progress import progress

FORMAT_VERSION = 1
PERMUTED_PAIRS = "permuted_pairs"
MOST_ROUNDS = 100
# Up to this many multiplications, a second or two, models are retrained unasked.
_CHEAP_WORK, _CHEAP_ROUNDS = 2e10, 3
_checked = partial(Check, PERMUTED_PAIRS, "Permuted pairs", "")


class PermutedPairs(Control):
    """Unasked, it runs as often as is cheap or already stored."""

    name, description = PERMUTED_PAIRS, "the same model retrained on permuted pairs"
    retrains = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        pairs = zip(self.run.model_splits, context.models, strict=True)
        self._retrainings = [_Retraining(self.run, *pair) for pair in pairs]
        self._n_rounds = self._unasked_rounds() if context.retrain is None else context.retrain

    def applies(self) -> bool:
        return self._n_rounds > 0

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        return ControlScore(self._totals[example] / self._n_rounds)

    def check(self, unbeaten: Collection[str]) -> Check:
        if self.applies():
            how = "circularly shifted" if self.run.split.name == "stretch" else "permuted within blocks"
            often = f"{self._n_rounds} times" if self._n_rounds > 1 else "once"
            note = f"Each model was trained and tested again, {often}, with the EEG {how}."
            return _checked(note, is_unbeaten=self.name in unbeaten)
        if other := next((other for other in self.context.running if other.retrains), None):
            note = f"Each model was trained and tested again on the permutations of {other.name}."
            return _checked(note, is_unbeaten=other.name in unbeaten)
        reason = "It costs as much as training did." if self.context.retrain is None else "It was turned off."
        return _checked(f"{reason} Run it with `eegspeech evaluate RUN --retrain 1`.", ran=False)

    def _unasked_rounds(self) -> int:
        n_stored = next(n for n in count() if any(each.stored(n + 1) is None for each in self._retrainings))
        work = (
            m.decoder.refitting_work(sum(map(len, (*m.train, *m.validation)))) for m in self.context.models
        )
        return max(n_stored, _CHEAP_ROUNDS if sum(work) <= _CHEAP_WORK else 0)

    @cached_property
    def _totals(self) -> dict[Example, float]:
        totals = {example: 0.0 for model in self.context.models for example in model.test}
        pairs = list(zip(self._retrainings, self.context.models, strict=True))
        jobs = [(number, *pair) for number in range(1, self._n_rounds + 1) for pair in pairs]
        for number, retraining, model in progress(jobs, "Retraining on permuted pairs"):
            for example, score in zip(model.test, retraining.scores(number, self.context), strict=True):
                totals[example] += score
        return totals


class _Retraining:
    """Of one of the run's models."""

    def __init__(self, run: Run, model_split: ModelSplit, model: FittedModel) -> None:
        self._run, self._model_split, self._model = run, model_split, model
        self._folder = run.folder / "permuted" / model_split.name

    @cached_property
    def _made_from(self) -> list[str]:
        weights = self._run.model_folder(self._model_split) / "weights.safetensors"
        return [
            content_hash(path)
            for path in (weights, *(self._run.folder / f for f in ("run.json", "split.json")))
        ]

    def stored(self, number: int) -> list[float] | None:
        """Scores that cannot be used are made again, so the folder never needs clearing."""
        try:
            stored = read_json(path) if (path := self._folder / f"{number}.json").exists() else {}
        except UserError:
            return None
        is_ours = isinstance(stored, dict) and stored.get("format_version") == FORMAT_VERSION
        return stored["scores"] if is_ours and stored.get("made_from") == self._made_from else None

    def scores(self, number: int, context: Context) -> list[float]:
        if (stored := self.stored(number)) is not None:
            return stored
        recipe, model = self._run.recipe, self._model
        rng = np.random.default_rng([recipe.seed, number, self._run.model_splits.index(self._model_split)])
        examples = permuted_pairs([*model.train, *model.validation, *model.test], rng)
        n_train, n_seen = len(model.train), len(model.train) + len(model.validation)
        decoder, drafts = model.decoder.unfitted(), self._folder / str(number)
        decoder.fit(
            examples[:n_train],
            examples[n_train:n_seen],
            Fitting(drafts, recipe.seed, recipe.training, context.device),
        )
        scores = [
            float(context.score(model, true, decoder.predict(permuted.eeg, true.trial.subject)))
            for true, permuted in zip(model.test, examples[n_seen:], strict=True)
        ]
        content = {"format_version": FORMAT_VERSION, "made_from": self._made_from, "scores": scores}
        write_json(self._folder / f"{number}.json", content)
        shutil.rmtree(drafts, ignore_errors=True)
        return scores
