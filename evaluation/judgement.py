"""All that a run's verdict rests on: its score, the controls that it must beat, and the search for leaks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from decoding.run import Run
from evaluation import before_cue, retraining
from evaluation.audit import order
from evaluation.audit.check import Check, Leak
from evaluation.audit.evidence import Evidence
from evaluation.audit.overlap import check_overlap
from evaluation.audit.sound import check_sound
from evaluation.audit.split import check_split
from evaluation.audit.stems import check_stems
from evaluation.scoring import decode_test_trials, design_of, trained_models
from evaluation.statistics import Design
from evaluation.tasks.base import Decoded, Task, task_for
from evaluation.verdict import CONTROL_DESCRIPTIONS, Comparison, Verdict, compare, verdict_of

_DESCRIPTIONS = CONTROL_DESCRIPTIONS | {
    before_cue.BEFORE_CUE: before_cue.DESCRIPTION,
    retraining.PERMUTED_PAIRS: retraining.DESCRIPTION,
    order.RECORDING_ORDER: order.DESCRIPTION,
}


@dataclass(frozen=True)
class Judgement:
    """`checks` also says whether the controls that are not always to be had did run."""

    task: Task
    evidence: Evidence
    decoded: Sequence[Decoded]
    design: Design
    comparison: Comparison
    checks: Sequence[Check]

    @property
    def leaks(self) -> list[Leak]:
        return [leak for check in self.checks for leak in check.leaks]

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.comparison, self.leaks)

    @property
    def descriptions(self) -> Mapping[str, str]:
        """Of each control that ran."""
        known = _DESCRIPTIONS | dict(self.task.controls)
        return {name: known[name] for name in self.comparison.controls}


def judge(run: Run, retrain: int | None = None, device: str = "cpu") -> Judgement:
    task, models = task_for(run), trained_models(run)
    decoded = decode_test_trials(models, task, run.recipe.seed)
    evidence = Evidence(run, models)
    label_order = order.LabelOrder(evidence)
    checks = [
        check_split(evidence),
        check_overlap(evidence),
        check_stems(evidence, models[0].decoder.shape.rate),
        label_order.check(),
        check_sound(evidence),
    ]
    early, early_scores = before_cue.score_before_cue(run, task, decoded)
    retrained, retrained_scores = retraining.score_permuted_pairs(run, task, models, decoded, retrain, device)
    added = {early.name: early_scores, retrained.name: retrained_scores}
    # A model's own permutation test retrains it too.
    by_retraining = retrained.name if retrained.ran else next(iter(decoded[0].null_scores), None)
    if by_retraining and not retrained.ran:
        n_permutations = len(decoded[0].null_scores[by_retraining])
        note = f"Each model was trained and tested again on {n_permutations} permutations ({by_retraining})."
        retrained = Check(retrained.name, note)
    if label_order.names_labels and not by_retraining:
        # Only retraining shows how much of the order this model can use. Without it, suppose all.
        added[order.RECORDING_ORDER] = label_order.scores(task, decoded)
    for name, scores in added.items():
        if scores is not None:
            pairs = zip(decoded, scores.tolist(), strict=True)
            decoded = [
                replace(one, control_scores={**one.control_scores, name: score}) for one, score in pairs
            ]
    design = design_of(decoded, task)
    comparison = compare(decoded, design, task.metric)
    checks.append(replace(early, is_unbeaten=early.name in comparison.unbeaten))
    checks.append(replace(retrained, is_unbeaten=by_retraining in comparison.unbeaten))
    return Judgement(task, evidence, decoded, design, comparison, checks)
