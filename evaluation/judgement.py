"""All that a run's verdict rests on: its score, the controls that it must beat, and the search for leaks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from decoding.run import Run
from evaluation import before_cue, retraining
from evaluation.audit.check import Check, Leak
from evaluation.audit.drift import check_drift
from evaluation.audit.evidence import Evidence
from evaluation.audit.overlap import check_overlap
from evaluation.audit.sound import check_sound
from evaluation.audit.split import check_split
from evaluation.audit.stems import check_stems
from evaluation.scoring import decode_test_trials, design_of, trained_models
from evaluation.statistics import Design
from evaluation.tasks.base import Decoded, Task, task_for
from evaluation.verdict import CONTROL_DESCRIPTIONS, Comparison, Verdict, compare, verdict_of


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
        known = CONTROL_DESCRIPTIONS | dict(self.task.controls)
        known |= {
            before_cue.BEFORE_CUE: before_cue.DESCRIPTION,
            retraining.PERMUTED_PAIRS: retraining.DESCRIPTION,
        }
        return {name: known[name] for name in self.comparison.controls}


def judge(run: Run, retrain: int | None = None, device: str = "cpu") -> Judgement:
    task, models = task_for(run), trained_models(run)
    decoded = decode_test_trials(models, task, run.recipe.seed)
    evidence = Evidence(run, models)
    checks = [
        check_split(evidence),
        check_overlap(evidence),
        check_stems(evidence, models[0].decoder.shape.rate),
        check_drift(evidence),
        check_sound(evidence),
    ]
    controls = [
        before_cue.score_before_cue(run, task, decoded),
        retraining.score_permuted_pairs(run, task, models, decoded, retrain, device),
    ]
    added = {check.name: scores for check, scores in controls if scores is not None}
    decoded = [
        replace(one, control_scores={**one.control_scores, **{n: float(s[index]) for n, s in added.items()}})
        for index, one in enumerate(decoded)
    ]
    design = design_of(decoded, task)
    comparison = compare(decoded, design, task.metric)
    checks += [replace(check, is_unbeaten=check.name in comparison.unbeaten) for check, _ in controls]
    if not checks[-1].ran:
        # A model with a permutation test of its own has been retrained already.
        for name, scores in decoded[0].null_scores.items():
            note = f"Each model was trained and tested again on {len(scores)} permutations of the labels ({name})."
            checks[-1] = Check(retraining.PERMUTED_PAIRS, note, is_unbeaten=name in comparison.unbeaten)
    return Judgement(task, evidence, decoded, design, comparison, checks)
