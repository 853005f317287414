"""Rules that exclude a rater. Each yields the rater and a reason in plain words."""

from collections.abc import Iterator

import pandas as pd

from listening_test.questionnaire import unmet
from listening_test.settings import TRANSPARENT, Screening

Exclusions = Iterator[tuple[str, str]]

_MIN_VOTES_FOR_SPREAD = 10
_MIN_CONDITIONS_FOR_CORRELATION = 4
_HURRIED_SHARE_OF_LENGTH = 0.9


def _too_often(failed: pd.Series, raters: pd.Series, limit: float, what: str) -> Exclusions:
    counts = failed.groupby(raters).agg(["sum", "size"])
    for rater, n_failed, total in counts[counts["sum"] / counts["size"] > limit].itertuples():
        yield rater, f"{what.format(f'{n_failed} of {total}')} (limit {limit:.0%})"


def by_conduct(raters: pd.DataFrame, trials: pd.DataFrame, rules: Screening) -> Exclusions:
    """From what the survey itself saw: the headphone check, traps, gold clips and the time taken."""
    for rater in raters.loc[raters["headphones"] == "failed", "rater"]:
        yield rater, "failed the headphone check"
    if rules.must_finish:
        is_unfinished = raters["status"].isin(["started", "turned away"]) & (raters["headphones"] != "failed")
        for rater in raters.loc[is_unfinished, "rater"]:
            yield rater, "did not finish"
    for kind, limit in (("trap", rules.max_failed_traps), ("gold", rules.max_failed_gold)):
        checks = trials[trials["kind"] == kind]
        yield from _too_often(checks["passed"].eq(False), checks["rater"], limit, f"failed {{}} {kind} clips")
    hurried = trials["seconds"] < _HURRIED_SHARE_OF_LENGTH * trials["sound_s"]
    yield from _too_often(
        hurried, trials["rater"], rules.max_hurried, "answered {} trials sooner than their sound could end"
    )


def by_questionnaire(answers: pd.DataFrame, rules: Screening) -> Exclusions:
    for row in answers.to_dict("records"):
        yield from ((row["rater"], reason) for reason in unmet(rules, row))


def by_hidden_reference(votes: pd.DataFrame, reference: str, rules: Screening) -> Exclusions:
    hidden = votes[votes["condition"] == reference]
    what = f"put the hidden reference under {TRANSPARENT} on {{}} items"
    yield from _too_often(hidden["score"] < TRANSPARENT, hidden["rater"], rules.max_missed_references, what)


def by_anchor(votes: pd.DataFrame, anchor: str, rules: Screening) -> Exclusions:
    rated = votes[votes["condition"] == anchor]
    what = f"put the mid anchor over {TRANSPARENT} on {{}} items"
    yield from _too_often(rated["score"] > TRANSPARENT, rated["rater"], rules.max_high_anchors, what)


def by_scores(votes: pd.DataFrame, rules: Screening) -> Exclusions:
    """A rater whose scores never vary, or do not follow the other raters' from condition to condition."""
    spread = votes.groupby("rater")["score"].agg(["std", "size"])
    is_flat = (spread["size"] >= _MIN_VOTES_FOR_SPREAD) & (spread["std"] < rules.min_score_sd)
    for rater, sd, count in spread[is_flat].itertuples():
        yield rater, f"gave {count} scores that hardly vary (SD {sd:.2f}, limit {rules.min_score_sd:g})"
    if rules.min_correlation == -1:
        return
    own = votes.groupby(["rater", "condition"])["score"].agg(["sum", "size"])
    others = own.groupby("condition").transform("sum") - own
    means = pd.DataFrame({"own": own["sum"] / own["size"], "others": others["sum"] / others["size"]}).dropna()
    for rater, pairs in means.groupby("rater"):
        if len(pairs) < _MIN_CONDITIONS_FOR_CORRELATION or pairs.nunique().min() < 2:
            continue
        if (r := pairs["own"].corr(pairs["others"])) < rules.min_correlation:
            yield str(rater), f"does not follow the other raters (r {r:.2f}, limit {rules.min_correlation:g})"
