"""One word order in every block or run. All that changes over a run then names the word, even with runs held out."""

from functools import partial

from evaluation.data.evidence import Evidence
from evaluation.data.repeated_order import RepeatedOrder
from evaluation.findings import Check

_checked = partial(
    Check, "repeated_order", "Repeated word order", "a word order that repeats from run to run"
)


def check_repeated_order(evidence: Evidence) -> Check:
    order, note = (
        RepeatedOrder(evidence),
        "The word orders of all blocks and runs were compared with each other.",
    )
    if not order.names_labels:
        return _checked(note)
    warning = (
        f"The same word order repeats in {order.n_repeating} of {order.n_blocks} blocks or runs, so time is a label, "
        f"even with runs held out: a test trial's position alone names it in {order.share:.0%} of cases. The "
        "controls allow for this by permuting whole orders, which leaves little or nothing to prove. Record each "
        "block in a new random order."
    )
    return _checked(note, warnings=[warning])
