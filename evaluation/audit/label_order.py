"""Labels that follow the recording order. Slow drift tells when a trial was recorded, and so its label."""

from functools import partial

import numpy as np

from evaluation.audit.detectors.drift import sign_of_drift
from evaluation.data.evidence import Evidence
from evaluation.data.label_order import LabelOrder, repeats
from evaluation.findings import Check, Leak
from studyio.phrases import some

_checked = partial(Check, "label_order", "Label order and drift", "labels that follow the recording order")
_FIX = (
    "Record the sentences or words in a shuffled order; if a table was only sorted, import its rows in the order "
    "of recording. Where each label has several runs, give each run a block and train with --split block."
)


def check_label_order(evidence: Evidence) -> Check:
    if evidence.run.split.name == "stretch":
        return _checked("A split by time segment tests every trial alike, whenever it was recorded.")
    order, note = (
        LabelOrder(evidence),
        "The order of each subject's sentences or words was compared with chance.",
    )
    if not order.sequences:
        return _checked(note)
    who = some(f"sub-{trial.subject}" for trials in order.sequences for trial in trials)
    n_same, n_pairs = np.sum(list(map(repeats, order.sequences)), axis=0)
    text = (
        f"The labels follow the recording order in {who}: {n_same} of {n_pairs} trials have the same sentence "
        "or word as the trial before."
    )
    if not order.names_labels:
        text += " The split keeps runs whole, but their trials are alike, so the intervals are too narrow."
        return _checked(note, warnings=[text])
    trials = sorted(name for name, share in order.named.items() if share)
    text += (
        f" The training trial recorded nearest to a test trial has its label in {order.share:.0%} of cases "
        f"(chance: {order.chance:.0%}), as for {some(trials, 2)}."
    )
    if not (sign := sign_of_drift(evidence, order.sequences)):
        text += f" No slow drift was found that names the label, but any would. {_FIX}"
        return _checked(note, warnings=[text])
    text += f" The EEG has slow drift ({sign}), which names the label with no help from the brain. {_FIX}"
    reason = "the labels follow the recording order and the EEG drifts"
    return _checked(note, leaks=[Leak("label_order_drift", reason, text, trials)])
