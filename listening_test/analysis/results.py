"""The results of a survey, or of any table of votes: screen the raters, then summarise what is left."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from listening_test.analysis import screening
from listening_test.analysis.bias import fit_rater_model
from listening_test.analysis.measures import Measure, confusion, measures_of, summarise
from listening_test.analysis.vote_table import read_votes
from listening_test.analysis.votes import Collected, collect
from listening_test.design import Design, anchor_name, scale_points
from listening_test.names import find_reference, natural_order
from listening_test.settings import Method, Screening
from listening_test.survey import Survey
from studyio.errors import UserError, suggest

FORMAT_VERSION = 1
_SCALES = {Method.MOS: (1.0, 5.0), Method.MUSHRA: (0.0, 100.0)}
# A bare table has no traps, so its raters are held against each other instead.
_TABLE_RULES = Screening(min_correlation=0.25)


@dataclass(frozen=True)
class Results:
    """`summary` is what `--json` prints. `tables` are the rows behind it, excluded raters marked."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    source: Path


def survey_results(folder: Path | str, database_url: str | None = None, *, screen: bool = True) -> Results:
    with Survey.open(Path(folder), database_url) as survey:
        return results_of(survey, screen=screen)


def results_of(survey: Survey, *, screen: bool = True) -> Results:
    design, found = survey.design, collect(survey)
    scale = _SCALES[Method.MUSHRA] if design.method is Method.MUSHRA else (1, scale_points(design.settings))
    statuses = found.raters["status"]
    heading = {
        "title": design.wording[design.default_language]["title"],
        "method": str(design.method),
        "simulated": design.simulated,
        "progress": {
            "waiting": int((statuses == "invited").sum()),
            "started": int((statuses != "invited").sum()),
            "finished": int((statuses == "finished").sum()),
            "turned_away": int((statuses == "turned away").sum()),
            "trials": len(found.coverage),
            "answers_per_trial": [min(found.coverage), max(found.coverage)],
        },
    }
    return _results(
        survey.folder,
        heading,
        {"votes": found.votes, "raters": found.raters, "trials": found.trials},
        measures_of(design.method, scale, design.n_choices),
        _survey_exclusions(design, found) if screen else (),
    )


def _survey_exclusions(design: Design, found: Collected) -> screening.Exclusions:
    rules = design.settings.screening
    yield from screening.by_conduct(found.raters, found.trials, rules)
    if design.method.asks_mos:
        yield from screening.by_scores(found.votes, rules)
    if design.method is Method.MUSHRA and design.reference:
        yield from screening.by_hidden_reference(found.votes, design.reference, rules)
        if len(cutoffs := design.settings.anchors_hz) > 1:
            yield from screening.by_anchor(found.votes, anchor_name(max(cutoffs)), rules)


def analyse_table(
    path: Path | str,
    method: str,
    *,
    screen: bool | None = None,
    reference: str | None = None,
    scale: tuple[float, float] | None = None,
    exclude: Sequence[str] = (),
) -> Results:
    """Unless `screen` says otherwise, MUSHRA is screened by its hidden reference and MOS is not screened."""
    if method.strip().casefold() not in _SCALES:
        raise UserError(f"A table of votes cannot be analysed as '{method}'. {suggest(method, _SCALES)}")
    path, kind = Path(path), Method(method.strip().casefold())
    scale = scale or _SCALES[kind]
    if not scale[0] < scale[1]:
        raise UserError("--scale takes the lowest score and then the highest, such as --scale 1 7.")
    votes, simulated = read_votes(path, scale)
    raters = {name.casefold(): name for name in sorted(votes["rater"].unique(), key=natural_order)}
    if unknown := [name for name in exclude if name.casefold() not in raters]:
        raise UserError(f"{path} has no rater '{unknown[0]}' to exclude. Check the 'rater' column.")
    found: Iterable[tuple[str, str]] = ()
    if kind is Method.MUSHRA and screen is not False:
        if (hidden := find_reference(votes["condition"].unique(), reference)) is None:
            raise UserError(
                f"MUSHRA screening needs the hidden reference, and {path} has no condition of that name. "
                f"Name it with --reference, or add --no-screen. {suggest('', votes['condition'].unique())}"
            )
        found = screening.by_hidden_reference(votes, hidden, _TABLE_RULES)
    elif screen:
        found = screening.by_scores(votes, _TABLE_RULES)
    return _results(
        path,
        {"title": path.name, "method": str(kind), "simulated": simulated},
        {"votes": votes, "raters": pd.DataFrame({"rater": list(raters.values())})},
        measures_of(kind, scale),
        chain(found, ((raters[name.casefold()], "named with --exclude") for name in exclude)),
    )


def _results(
    source: Path,
    heading: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    measures: list[Measure],
    exclusions: Iterable[tuple[str, str]],
) -> Results:
    reasons: dict[str, list[str]] = {}
    for rater, reason in sorted(exclusions, key=lambda exclusion: natural_order(exclusion[0])):
        reasons.setdefault(rater, []).append(reason)
    votes, raters = tables["votes"], tables["raters"]
    kept = votes[~votes["rater"].isin(reasons)]
    summaries = {measure.name: summarise(kept, measure) for measure in measures if len(kept)}
    conditions = summaries[measures[0].name]["conditions"] if summaries else {}
    raters = raters.assign(excluded_for=["; ".join(reasons.get(name, ())) for name in raters["rater"]])
    if "score" in kept and len(kept):
        model = fit_rater_model(kept)
        for name, estimate in conditions.items():
            estimate |= {"bias_corrected": model.corrected[name], "bias_removed": model.removed[name]}
        raters["bias"] = raters["rater"].map(model.bias).round(3)
        raters["inconsistency"] = raters["rater"].map(model.inconsistency).round(3)
    summary = {
        "format_version": FORMAT_VERSION,
        **heading,
        "n_votes": len(votes),
        "n_votes_kept": len(kept),
        "n_raters_kept": kept["rater"].nunique(),
        "excluded_raters": list(reasons),
        "exclusions": reasons,
        "measure": measures[0].name,
        "conditions": conditions,
        "measures": summaries,
    }
    if "word" in kept:
        summary["confusion"] = confusion(kept)
    marked = votes.assign(excluded=votes["rater"].isin(reasons), simulated=heading["simulated"])
    return Results(summary, tables | {"votes": marked, "raters": raters}, source)
