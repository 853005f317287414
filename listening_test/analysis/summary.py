"""Votes and exclusions, summed up into what `--json` prints."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from listening_test.analysis.bias import fit_rater_model
from listening_test.analysis.measures import Measure, confusion, summarise
from listening_test.names import natural_order

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Results:
    """`summary` is what `--json` prints. `tables` are the rows behind it, excluded votes marked.

    `names_are_ids`: another tool's table names its raters by their participant ids.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    source: Path
    names_are_ids: bool = False


def summarised(
    source: Path,
    heading: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    measures: list[Measure],
    exclusions: Iterable[tuple[str, str]],
) -> Results:
    """Single votes are left out by the column `excluded`, and whole raters by `exclusions`."""
    reasons: dict[str, list[str]] = {}
    for rater, reason in sorted(exclusions, key=lambda exclusion: natural_order(exclusion[0])):
        reasons.setdefault(rater, []).append(reason)
    votes, raters = tables["votes"], tables["raters"]
    is_marked, is_by_excluded = votes["excluded"].astype(bool), votes["rater"].isin(reasons)
    kept = votes[~(is_marked | is_by_excluded)]
    raters = raters.assign(excluded_for=["; ".join(reasons.get(name, ())) for name in raters["rater"]])
    summaries: dict[str, Any] = {}
    for measure in measures:
        own = kept if measure.question is None else kept[kept["question"] == measure.question]
        if own.empty:
            continue
        summaries[measure.name] = summarise(own, measure)
        if measure.value == "score" and "against" not in own:
            model = fit_rater_model(own)
            for name, estimate in summaries[measure.name]["conditions"].items():
                estimate |= {"bias_corrected": model.corrected[name], "bias_removed": model.removed[name]}
            if "bias" not in raters:
                raters["bias"] = raters["rater"].map(model.bias).round(3)
                raters["inconsistency"] = raters["rater"].map(model.inconsistency).round(3)
    leading = next(iter(summaries), measures[0].name)
    summary = {
        "format_version": FORMAT_VERSION,
        **heading,
        "n_votes": len(votes),
        "n_votes_kept": len(kept),
        "n_raters_kept": kept["rater"].nunique(),
        "excluded_raters": list(reasons),
        "exclusions": reasons,
        "warnings": _warnings(kept, votes[is_marked & ~is_by_excluded]),
        "measure": leading,
        "conditions": summaries[leading]["conditions"] if summaries else {},
        "measures": summaries,
    }
    if "word" in kept:
        summary["confusion"] = confusion(kept)
    marked = votes.assign(excluded=is_marked | is_by_excluded, simulated=heading["simulated"])
    return Results(summary, tables | {"votes": marked, "raters": raters}, source)


def _warnings(kept: pd.DataFrame, marked: pd.DataFrame) -> list[str]:
    warnings = []
    if len(marked):
        why = (
            "are on clips that were replaced"
            if "replaced" in marked
            else "are marked in the column 'excluded'"
        )
        warnings.append(f"Votes that {why}, and do not count: {len(marked)}.")
    if "capped" in kept and (n_capped := kept["capped"].sum()):
        warnings.append(
            f"Typed answers far longer than what was said, whose errors are capped: {n_capped}. "
            "The column 'capped' of votes.csv marks them."
        )
    if "same_rater_as" in kept and (n_again := kept["rater"].nunique() - kept["same_rater_as"].nunique()):
        warnings.append(
            f"Raters who had taken another of these surveys: {n_again}. Tests count each person once."
        )
    return warnings
