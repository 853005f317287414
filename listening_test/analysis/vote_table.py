"""Read a table of votes that any tool wrote: rater, item, condition, score."""

import re
import unicodedata
from pathlib import Path

import pandas as pd

from listening_test.names import one_spelling
from studyio.errors import UserError, notes
from studyio.tables import Row, read_table

MAX_CONDITIONS = 500

_NAMES = ["rater", "item", "condition"]
_ALIASES = {
    **dict.fromkeys(("listener", "rater_id", "participant", "worker_id", "session_uuid"), "rater"),
    **dict.fromkeys(("trial_id", "utterance"), "item"),
    **dict.fromkeys(("system", "rating_stimulus"), "condition"),
    **dict.fromkeys(("rating", "vote", "rating_score"), "score"),
}
_NO_RATER = re.compile(r"nan|null|n/a|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"\d{1,15}[.,]0+|\d([.,]\d+)?E\+\d\d")


def _rater(row: Row) -> str:
    """A spreadsheet may have written rater 6 as 6.0 or 6E+00."""
    name = unicodedata.normalize("NFKC", row.text("rater"))
    if _NO_RATER.fullmatch(name):
        raise UserError(f"{row.where}: 'rater' is '{name}'. Fill in the rater, or remove the line.")
    return f"{float(name.replace(',', '.')):.15g}" if _WHOLE_NUMBER.fullmatch(name) else name


def read_votes(path: Path, limits: tuple[float, float]) -> tuple[pd.DataFrame, bool]:
    """The votes, and whether a `simulated` column marks them as about simulated data."""
    rows = read_table(path, [*_NAMES, "score"], _ALIASES)
    records, unscored = [], []
    for row in rows:
        if not row.has_number("score"):
            unscored.append(row.line)
            continue
        if not limits[0] <= (score := row.number("score")) <= limits[1]:
            raise UserError(
                f"{row.where}: the score {row['score']} is outside {limits[0]:g} to {limits[1]:g}. "
                "Fix it, check --method, or give the scale with --scale LOW HIGH."
            )
        records.append(
            (_rater(row), row.text("item"), row.text("condition"), row["subject"], row["text"], score)
        )
    if not records:
        raise UserError(f"{path} has no scores. Fill in the 'score' column.")
    if unscored:
        notes.warning(
            f"Note: {len(unscored)} rows have no score and are left out; one is line {unscored[0]}."
        )
    votes = pd.DataFrame(records, columns=[*_NAMES, "subject", "text", "score"])
    for column in _NAMES:
        # An export puts an apostrophe before a name such as -5dB, to keep spreadsheets from running it.
        votes[column] = votes[column].str.replace(r"^'([=+@-])", r"\1", regex=True)
        spelling = one_spelling(votes[column].tolist())
        if other := next((name for name, kept in spelling.items() if name != kept), None):
            notes.warning(f"Note: letter case is ignored, so the {column} '{other}' is '{spelling[other]}'.")
            votes[column] = votes[column].map(spelling)
    if (n_conditions := votes["condition"].nunique()) > MAX_CONDITIONS:
        raise UserError(
            f"{path} has {n_conditions:,} conditions, and the limit is {MAX_CONDITIONS}. "
            "Check that the columns 'item' and 'condition' are not swapped."
        )
    return votes, any(row["simulated"].casefold() == "true" for row in rows)
