"""Training the recipe's model again on permuted pairs. What it then scores, it scores without the brain.

RUN/permuted/MODEL/N.json keeps the scores of each retraining, and RUN/permuted/MODEL/N/ its checkpoints meanwhile.
"""

import shutil
from collections.abc import Sequence
from functools import cached_property
from itertools import count

import numpy as np

from decoding.models.base import Fitting
from decoding.run import Member, Run
from evaluation.audit.check import Check
from evaluation.permuted_pairs import permuted_pairs
from evaluation.tasks.base import Decoded, Task, Trained
from studyio.errors import UserError
from studyio.files import content_hash, read_json, write_json
from studyio.progress import progress

FORMAT_VERSION = 1
PERMUTED_PAIRS = "permuted_pairs"
DESCRIPTION = "the same model retrained on permuted pairs"
MOST_ROUNDS = 100
# Up to this many multiplications, a second or two, models are retrained unasked.
_CHEAP_WORK, _CHEAP_ROUNDS = 2e10, 3


class _Retraining:
    """Of one of the run's models."""

    def __init__(self, run: Run, member: Member, model: Trained) -> None:
        self._run, self._member, self._model = run, member, model
        self._folder = run.folder / "permuted" / member.name

    @cached_property
    def _made_from(self) -> list[str]:
        weights = self._run.member_folder(self._member) / "weights.safetensors"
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

    def scores(self, number: int, task: Task, device: str) -> list[float]:
        if (stored := self.stored(number)) is not None:
            return stored
        recipe, model = self._run.recipe, self._model
        rng = np.random.default_rng([recipe.seed, number, self._run.members.index(self._member)])
        examples = permuted_pairs([*model.train, *model.validation, *model.test], rng)
        n_train, n_seen = len(model.train), len(model.train) + len(model.validation)
        decoder, drafts = model.decoder.unfitted(), self._folder / str(number)
        decoder.fit(
            examples[:n_train],
            examples[n_train:n_seen],
            Fitting(drafts, recipe.seed, recipe.training, device),
        )
        scores = [
            float(task.score(model, true, decoder.predict(permuted.eeg, true.trial.subject)))
            for true, permuted in zip(model.test, examples[n_seen:], strict=True)
        ]
        content = {"format_version": FORMAT_VERSION, "made_from": self._made_from, "scores": scores}
        write_json(self._folder / f"{number}.json", content)
        shutil.rmtree(drafts, ignore_errors=True)
        return scores


def _is_cheap(models: Sequence[Trained]) -> bool:
    work = (m.decoder.refitting_work(sum(map(len, (*m.train, *m.validation)))) for m in models)
    return sum(work) <= _CHEAP_WORK


def score_permuted_pairs(
    run: Run,
    task: Task,
    models: Sequence[Trained],
    decoded: Sequence[Decoded],
    rounds: int | None,
    device: str,
) -> tuple[Check, np.ndarray | None]:
    """Each test trial's mean score over the retrainings. Unasked, `rounds` is what is cheap or already stored."""
    retrainings = [_Retraining(run, member, model) for member, model in zip(run.members, models, strict=True)]
    if rounds is None:
        n_stored = next(n for n in count() if any(each.stored(n + 1) is None for each in retrainings))
        rounds = max(n_stored, _CHEAP_ROUNDS if _is_cheap(models) else 0)
        reason = "It costs as much as training did."
    else:
        reason = "It was turned off."
    if not rounds:
        return Check(
            PERMUTED_PAIRS, f"{reason} Run it with `eegspeech evaluate RUN --retrain 1`.", ran=False
        ), None
    totals = dict.fromkeys((one.example for one in decoded), 0.0)
    jobs = [
        (number, *pair) for number in range(1, rounds + 1) for pair in zip(retrainings, models, strict=True)
    ]
    for number, retraining, model in progress(jobs, "Retraining on permuted pairs"):
        for example, score in zip(model.test, retraining.scores(number, task, device), strict=True):
            totals[example] += score
    how = "turned in a circle" if run.split.name == "stretch" else "permuted within blocks"
    often = f"{rounds} times" if rounds > 1 else "once"
    note = f"Each model was trained and tested again, {often}, with the EEG {how}."
    return Check(PERMUTED_PAIRS, note), np.array([totals[one.example] / rounds for one in decoded])
