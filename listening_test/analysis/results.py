"""The results of surveys, or of any table of votes: screen the raters, then summarise what is left."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pandas as pd

from listening_test.analysis import screening
from listening_test.analysis.measures import measures_of
from listening_test.analysis.pooling import check_poolable, pooled
from listening_test.analysis.summary import Results, summarised
from listening_test.analysis.vote_table import VoteTable, read_votes, usual_scale
from listening_test.analysis.votes import Collected, collect
from listening_test.design import Design, anchor_name, scale_points
from listening_test.names import find_reference, folder_labels, natural_order
from listening_test.questionnaire import asked_in
from listening_test.settings import Method, Screening
from listening_test.survey import Survey
from studyio.errors import UserError, suggest

# A bare table has no traps, so its raters are held against each other instead.
_TABLE_RULES = Screening(min_correlation=0.25)


def survey_results(
    folder: Path | str | Sequence[Path | str], database_url: str | None = None, *, screen: bool = True
) -> Results:
    """Of one survey, or of several together."""
    with ExitStack() as stack:
        folders = [folder] if isinstance(folder, Path | str) else folder
        surveys = [stack.enter_context(Survey.open(Path(one), database_url)) for one in folders]
        return results_of(*surveys, screen=screen)


def results_of(*surveys: Survey, screen: bool = True) -> Results:
    check_poolable(surveys)
    design, collected = surveys[0].design, [collect(survey) for survey in surveys]
    labels = folder_labels([survey.folder for survey in surveys])
    prefixes = [f"{label}/" * (len(surveys) > 1) for label in labels]
    tables = pooled([found.tables for found in collected], prefixes)
    exclusions = [
        (prefix + rater, reason)
        for survey, found, prefix in zip(surveys, collected, prefixes, strict=True)
        for rater, reason in _survey_exclusions(survey.design, found, screen)
    ]
    statuses, coverage = tables["raters"]["status"], [n for found in collected for n in found.coverage]
    heading: dict[str, object] = {
        "title": design.wording[design.default_language]["title"],
        "method": str(design.method),
        "simulated": any(survey.design.simulated for survey in surveys),
        "surveys": labels,
        "progress": {
            "waiting": int((statuses == "invited").sum()),
            "started": int((statuses != "invited").sum()),
            "finished": int((statuses == "finished").sum()),
            "turned_away": int((statuses == "turned away").sum()),
            "erased": sum(found.n_erased for found in collected),
            "closed": all(found.is_closed for found in collected),
            "trials": len(coverage),
            "answers_per_trial": [min(coverage), max(coverage)],
        },
    }
    if "questionnaire" in tables:
        kept = tables["questionnaire"][~tables["questionnaire"]["rater"].isin(dict(exclusions))]
        heading["questionnaire"] = {
            name: _tally(kept[name].dropna())
            for name, values in asked_in(design.settings).items()
            if values and len(kept)
        }
    tables["votes"]["excluded"] = tables["votes"]["replaced"]
    scale = usual_scale(design.method, scale_points(design.settings))
    measures = measures_of(design.method, scale, design.n_choices)
    return summarised(surveys[0].folder, heading, tables, measures, exclusions)


def _tally(answers: pd.Series) -> dict[str, float]:
    if answers.name == "age" and pd.api.types.is_numeric_dtype(answers):
        return {
            "youngest": float(answers.min()),
            "median": float(answers.median()),
            "oldest": float(answers.max()),
        }
    return {str(answer): int(count) for answer, count in answers.value_counts().items()}


def _survey_exclusions(design: Design, found: Collected, screen: bool) -> screening.Exclusions:
    yield from ((rater, f"by the owner: {reason}") for rater, reason in found.excluded_by_owner.items())
    if not screen:
        return
    rules, tables = design.settings.screening, found.tables
    # Where a reference was broken, a low score for it was right.
    votes = tables["votes"][~tables["votes"]["replaced"].astype(bool)]
    yield from screening.by_conduct(tables["raters"], tables["trials"], rules)
    if "questionnaire" in tables:
        yield from screening.by_questionnaire(tables["questionnaire"], rules)
    if design.method.has_scale:
        yield from screening.by_scores(votes, rules)
    if design.method is Method.MUSHRA and design.reference:
        yield from screening.by_hidden_reference(votes, design.reference, rules)
        if len(cutoffs := design.settings.anchors_hz) > 1:
            yield from screening.by_anchor(votes, anchor_name(max(cutoffs)), rules)


def analyse_table(
    path: Path | str,
    method: str,
    *,
    screen: bool | None = None,
    reference: str | None = None,
    scale: tuple[float, float] | None = None,
    exclude: Sequence[str] = (),
) -> Results:
    """Unless `screen` says otherwise, MUSHRA is screened by its hidden reference and the others are not."""
    if not (kind := Method.named(method)):
        raise UserError(f"A table of votes cannot be analysed as '{method}'. {suggest(method, Method)}")
    if scale and not scale[0] < scale[1]:
        raise UserError("--scale takes the lowest score and then the highest, such as --scale 1 7.")
    path = Path(path)
    table = read_votes(path, kind, scale)
    votes = table.votes
    raters = {name.casefold(): name for name in sorted(votes["rater"].unique(), key=natural_order)}
    if unknown := [name for name in exclude if name.casefold() not in raters]:
        raise UserError(f"{path} has no rater '{unknown[0]}' to exclude. Check the 'rater' column.")
    marked = votes.groupby("rater")["excluded"].all()
    exclusions = chain(
        ((rater, "marked in the column 'excluded'") for rater in marked.index[marked]),
        _table_exclusions(path, table, kind, screen, reference),
        ((raters[name.casefold()], "named with --exclude") for name in exclude),
    )
    measures = measures_of(kind, table.scale, table.n_choices)
    if "question" in votes:
        measures = [
            replace(
                measure,
                name=question if len(measures) == 1 else f"{measure.name} {question}",
                label=f"{measure.label}: {question}",
                question=question,
            )
            for question in votes["question"].unique()
            for measure in measures
        ]
    heading = {"title": path.name, "method": str(kind), "simulated": table.simulated}
    tables = {"votes": votes, "raters": pd.DataFrame({"rater": list(raters.values())})}
    return replace(summarised(path, heading, tables, measures, exclusions), names_are_ids=table.names_are_ids)


def _table_exclusions(
    path: Path, table: VoteTable, method: Method, screen: bool | None, reference: str | None
) -> Iterable[tuple[str, str]]:
    votes = table.votes[~table.votes["excluded"]]
    if method is Method.MUSHRA and screen is not False:
        conditions = table.votes["condition"].unique()
        if hidden := find_reference(conditions, reference):
            return screening.by_hidden_reference(votes, hidden, _TABLE_RULES)
        if screen or not table.was_screened:
            raise UserError(
                f"MUSHRA screening needs the hidden reference, and {path} has no condition of that name. "
                f"Name it with --reference, or add --no-screen. {suggest('', conditions)}"
            )
    elif screen:
        if not method.has_scale:
            raise UserError(f"A table of {method} votes has no rule to screen by. Leave out --screen.")
        return screening.by_scores(votes, _TABLE_RULES)
    return ()
