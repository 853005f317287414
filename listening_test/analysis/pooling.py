"""The tables of several surveys as one, in which each survey's R001 stays its own."""

from collections.abc import Sequence

import pandas as pd

from listening_test.design import scale_points
from listening_test.survey import Survey
from studyio.errors import UserError

Tables = dict[str, pd.DataFrame]


def check_poolable(surveys: Sequence[Survey]) -> None:
    def kind(survey: Survey) -> str:
        design = survey.design
        scale = f" on {scale_points(design.settings)} points" * design.method.has_scale
        return f"{design.method}{scale}" + f" with {design.n_choices} choices" * design.method.asks_word

    seen: dict[str, Survey] = {}
    for survey in surveys:
        if (first := seen.setdefault(survey.design.id, survey)) is not survey:
            raise UserError(f"{first.folder} and {survey.folder} are the same survey. Name it once.")
        if kind(survey) != kind(surveys[0]):
            raise UserError(
                f"{surveys[0].folder} is {kind(surveys[0])}, and {survey.folder} is {kind(survey)}, "
                "so their votes cannot be pooled. Ask for their results one by one."
            )


def pooled(each: Sequence[Tables], prefixes: Sequence[str]) -> Tables:
    """The votes gain a column `same_rater_as`, which joins the raters who have one participant id."""
    if len(each) == 1:
        return dict(each[0])
    parts: dict[str, list[pd.DataFrame]] = {}
    for tables, prefix in zip(each, prefixes, strict=True):
        for name, table in tables.items():
            parts.setdefault(name, []).append(
                table.assign(rater=[prefix + rater for rater in table["rater"]])
            )
    joined = {
        name: pd.concat([part for part in found if len(part)] or found, ignore_index=True)
        for name, found in parts.items()
    }
    first_names: dict[str, str] = {}
    people = {
        rater: first_names.setdefault(participant, rater) if participant else rater
        for rater, participant in joined["raters"][["rater", "participant"]].to_numpy()
    }
    joined["votes"]["same_rater_as"] = joined["votes"]["rater"].map(people)
    return joined
