"""How many raters and items it takes to find a difference between two conditions."""

import math
from dataclasses import dataclass

from scipy import stats

from listening_test.design import Design
from listening_test.rating.schedule import usual_lengths
from listening_test.settings import Method

ALPHA, POWER = 0.05, 0.8
_MOST_RATERS, _USUAL_RATERS, _MOST_ITEMS = 500, 30, 5000


@dataclass(frozen=True)
class Spread:
    """SDs: of a condition's clips, of raters' likings for it, and of one vote. Also a difference worth finding."""

    item: float
    rater: float
    vote: float
    difference: float


# The first two are those of the public votes in docs/benchmarks/survey.md. The others are assumptions.
MOS, MUSHRA = Spread(0.33, 0.24, 0.64, 0.5), Spread(7.1, 6.4, 17.7, 10)
_CMOS, _SHARE = Spread(0.5, 0.3, 1.0, 0.5), Spread(0.15, 0.05, 0.42, 0.2)


@dataclass(frozen=True)
class Layout:
    """`votes` are one rater's on one condition, or on one pair. A difference is between `n_means` means."""

    votes: float
    n_means: int = 2
    n_tests: int = 1


def power(spread: Spread, layout: Layout, difference: float, n_raters: int, n_items: int) -> float:
    """For a test that must pass Holm's strictest level."""
    items, raters = spread.item**2 / n_items, spread.rater**2 / n_raters
    votes = spread.vote**2 / (n_raters * layout.votes)
    total = items + raters + votes
    freedom = total**2 / ((items + votes) ** 2 / (n_items - 1) + (raters + votes) ** 2 / (n_raters - 1))
    shift = min(difference / math.sqrt(layout.n_means * total), 30)
    return float(stats.nct.sf(stats.t.isf(ALPHA / 2 / layout.n_tests, freedom), freedom, shift))


def advice(design: Design, difference: float | None = None) -> str:
    method = design.method
    clips = [design.clips[clip] for task in design.tasks_by_role["test"] for clip in design.tasks[task].clips]
    n_conditions = max(len({clip.condition for clip in clips}), 2)
    n_items = round(
        len({(clip.condition, clip.item) for clip in clips}) / len({clip.condition for clip in clips})
    )
    spread = MOS if method.has_scale else {Method.MUSHRA: MUSHRA, Method.CMOS: _CMOS}.get(method, _SHARE)
    gap, n_pairs = difference or spread.difference, math.comb(n_conditions, 2)
    n_shared = 1 if method is Method.MUSHRA else n_pairs if method.is_pairwise else n_conditions
    most_trials = design.settings.trials or usual_lengths(method)[0]

    def raters_needed(items: int) -> int | None:
        counts = range(2, _MOST_RATERS + 1) if items > 1 and is_enough(_MOST_RATERS, items) else ()
        return next((count for count in counts if is_enough(count, items)), None)

    def is_enough(raters: int, items: int) -> bool:
        n_trials = min(design.n_trials * items / n_items, most_trials)
        layout = Layout(n_trials / n_shared, 1 if method.is_pairwise else 2, n_pairs)
        return power(spread, layout, gap, raters, items) >= POWER

    aim = f"To find a difference of {gap:{'.0%' if spread is _SHARE else 'g'}} in {POWER:.0%} of studies"
    if n_raters := raters_needed(n_items):
        return (
            f"{aim}: {n_raters} raters with these {n_items} items a condition, "
            f"or {raters_needed(2 * n_items)} with {2 * n_items}"
        )
    for raters in (_USUAL_RATERS, _MOST_RATERS):
        if is_enough(raters, _MOST_ITEMS):
            items = next(count for count in range(2, _MOST_ITEMS + 1) if is_enough(raters, count))
            return f"{aim}: {items} items a condition and {raters} raters; with {n_items}, more raters will not do"
    return f"{aim}: more than {_MOST_RATERS} raters"
