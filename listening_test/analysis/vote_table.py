"""Read a table of votes that any tool wrote, for any method."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from listening_test.names import one_spelling
from listening_test.settings import Method
from listening_test.transcripts import normalised, scored
from studyio.errors import UserError, notes
from studyio.tables import Row, read_table

MAX_CONDITIONS, MAX_QUESTIONS = 500, 20

# The first of these that is filled in on every line names the rater. All but the first two hold participant ids.
_RATER_COLUMNS = (
    *(
        "rater",
        "listener",
        "rater_id",
        "listener_id",
        "participant",
        "participant_id",
        "worker_id",
        "workerid",
    ),
    *("prolific_pid", "session_uuid", "email", "name"),
)
_QUESTION_COLUMNS = ("question", "attribute", "dimension", "aspect", "criterion", "measure", "metric")
_ALIASES = {
    **dict.fromkeys(("trial_id", "utterance"), "item"),
    **dict.fromkeys(("system", "rating_stimulus", "stimuli"), "condition"),
    **dict.fromkeys(("rating", "vote", "rating_score", "stimuli_rating"), "score"),
}
_ANSWER_COLUMNS = {
    Method.AB: ["against", "preference"],
    Method.ABX: ["correct"],
    Method.WORD_CHOICE: ["text", "word"],
    Method.WORD_CHOICE_MOS: ["text", "word", "score"],
    Method.TRANSCRIPTION: ["text", "typed"],
}
_TRUTHS = {
    **dict.fromkeys(("true", "1", "1.0", "yes", "y", "x", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "0", "0.0", "no", "n", "", "falsch", "faux", "falso"), False),
}
_NO_RATER = re.compile(r"nan|null|n/a|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"\d{1,15}[.,]0+|\d([.,]\d+)?E\+\d\d")


@dataclass(frozen=True)
class VoteTable:
    """`was_screened`: the file has a column `excluded`."""

    votes: pd.DataFrame
    scale: tuple[float, float]
    n_choices: int
    simulated: bool
    was_screened: bool
    names_are_ids: bool


def usual_scale(method: Method, n_points: float = 5) -> tuple[float, float]:
    return {Method.MUSHRA: (0.0, 100.0), Method.CMOS: (-3.0, 3.0)}.get(method, (1.0, n_points))


def read_votes(path: Path, method: Method, scale: tuple[float, float] | None = None) -> VoteTable:
    answers = _ANSWER_COLUMNS.get(method, ["score"])
    rows = read_table(path, ["item", "condition", *answers], _ALIASES)
    rater = _rater_column(path, rows)
    n_points = rows[0].number("scale_points") if rows[0].has_number("scale_points") else 5
    scale = scale or usual_scale(method, n_points)
    number = next((name for name in ("score", "preference") if name in answers), None)
    answered = [row for row in rows if number is None or row.has_number(number)]
    if not answered:
        raise UserError(f"{path} has no scores. Fill in the '{number}' column.")
    if len(answered) < len(rows):
        line = next(row.line for row in rows if not row.has_number(number or ""))
        notes.warning(
            f"Note: {len(rows) - len(answered)} rows have no score and are left out; one is line {line}."
        )
    votes = pd.DataFrame([_vote(row, rater, method, scale) for row in answered])
    if question := _question_column(answered):
        votes["question"] = [row.text(question) for row in answered]
    if "same_rater_as" in rows[0].cells:
        votes["same_rater_as"] = [row.text("same_rater_as") for row in answered]
    _respell(votes)
    if (n_conditions := votes["condition"].nunique()) > MAX_CONDITIONS:
        raise UserError(
            f"{path} has {n_conditions:,} conditions, and the limit is {MAX_CONDITIONS}. "
            "Check that the columns 'item' and 'condition' are not swapped."
        )
    if "against" in votes:
        _order_pairs(votes, scale)
    _note_pooled_repeats(votes, answered)
    return VoteTable(
        votes,
        scale,
        _n_choices(path, votes, answered) if method.asks_word else 0,
        simulated=any(_TRUTHS.get(row["simulated"].casefold()) for row in rows),
        was_screened="excluded" in rows[0].cells,
        names_are_ids=rater not in _RATER_COLUMNS[:2],
    )


def _rater_column(path: Path, rows: Sequence[Row]) -> str:
    found = [name for name in _RATER_COLUMNS if name in rows[0].cells]
    if not found:
        raise UserError(
            f"{path} has no column 'rater' (found: {', '.join(rows[0].cells)[:200]}). "
            "Give that name to the column that tells raters apart."
        )
    if found[0] == "rater":
        return "rater"
    chosen = next((name for name in found if all(row[name] for row in rows)), found[0])
    if len(found) > 1:
        notes.warning(f"Note: raters are told apart by '{chosen}'. To use another column, name it 'rater'.")
    return chosen


def _question_column(rows: Sequence[Row]) -> str | None:
    for name in _QUESTION_COLUMNS:
        if (count := len({row[name].casefold() for row in rows})) > MAX_QUESTIONS:
            notes.warning(
                f"Note: '{name}' has {count} values, and votes are parted by {MAX_QUESTIONS} at most."
            )
        elif count > 1:
            return name
    return None


def _rater(row: Row, column: str) -> str:
    """A spreadsheet may have written rater 6 as 6.0 or 6E+00."""
    name = unicodedata.normalize("NFKC", row.text(column))
    if _NO_RATER.fullmatch(name):
        raise UserError(f"{row.where}: '{column}' is '{name}'. Fill in the rater, or remove the line.")
    return f"{float(name.replace(',', '.')):.15g}" if _WHOLE_NUMBER.fullmatch(name) else name


def _truth(row: Row, column: str) -> bool:
    if row[column].casefold() not in _TRUTHS:
        raise UserError(f"{row.where}: '{column}' is '{row[column]}'. Write true or false there.")
    return _TRUTHS[row[column].casefold()]


def _within(row: Row, column: str, limits: tuple[float, float]) -> float:
    if not limits[0] <= (value := row.number(column)) <= limits[1]:
        raise UserError(
            f"{row.where}: the {column} {row[column]} is outside {limits[0]:g} to {limits[1]:g}. "
            "Fix it, check --method, or give the scale with --scale LOW HIGH."
        )
    return value


def _vote(row: Row, rater: str, method: Method, scale: tuple[float, float]) -> dict[str, Any]:
    vote: dict[str, Any] = {
        "rater": _rater(row, rater),
        "item": row.text("item"),
        "condition": row.text("condition"),
    }
    vote |= {"subject": row["subject"], "text": row["text"]}
    if method is Method.CMOS or (method.is_pairwise and "against" in row.cells):
        vote["against"] = row.text("against") if "against" in row.cells else "reference"
    if method.needs_text and not normalised(row["text"]):
        raise UserError(f"{row.where}: 'text' has no words. Write what the clip says there.")
    if method is Method.AB:
        vote["preference"] = _within(row, "preference", (0, 1))
    elif method is Method.ABX:
        row.text("correct")
        vote["correct"] = int(_truth(row, "correct"))
    elif method is Method.TRANSCRIPTION:
        vote |= {"typed": row["typed"], **scored(row["text"], row["typed"])}
    elif method is not Method.WORD_CHOICE:
        vote["score"] = _within(row, "score", scale)
    if method.asks_word:
        vote |= {"word": row.text("word"), "correct": int(normalised(row["word"]) == normalised(row["text"]))}
    return vote | {"excluded": _truth(row, "excluded")}


def _respell(votes: pd.DataFrame) -> None:
    for kind, *others in (["rater"], ["item"], ["condition", "against"], ["question"]):
        columns = [column for column in (kind, *others) if column in votes]
        for column in columns:
            # An export puts an apostrophe before a name such as -5dB, to keep spreadsheets from running it.
            votes[column] = votes[column].str.replace(r"^'([=+@-])", r"\1", regex=True)
        spelling = one_spelling(name for column in columns for name in votes[column].tolist())
        if other := next((name for name, kept in spelling.items() if name != kept), None):
            notes.warning(f"Note: letter case is ignored, so the {kind} '{other}' is '{spelling[other]}'.")
            for column in columns:
                votes[column] = votes[column].map(spelling)


def _order_pairs(votes: pd.DataFrame, scale: tuple[float, float]) -> None:
    """A pair that the table has both ways round is one pair."""
    pairs = list(zip(votes["condition"], votes["against"], strict=True))
    present = set(pairs)
    is_turned = pd.Series([first > second and (second, first) in present for first, second in pairs])
    votes.loc[is_turned, ["condition", "against"]] = votes.loc[is_turned, ["against", "condition"]].to_numpy()
    for column, total in (("preference", 1), ("score", sum(scale))):
        if column in votes:
            votes.loc[is_turned, column] = total - votes.loc[is_turned, column]


def _note_pooled_repeats(votes: pd.DataFrame, rows: Sequence[Row]) -> None:
    keys = votes[[name for name in ("rater", "item", "condition", "against", "question") if name in votes]]
    if keys.duplicated(keep=False).mean() < 0.5:
        return
    for name in (name for name in rows[0].cells if name not in votes):
        other = pd.Series([row[name] for row in rows])
        if other.nunique() <= MAX_QUESTIONS and not keys.assign(other=other).duplicated().any():
            notes.warning(
                f"Note: repeated votes differ in '{name}', and are pooled. "
                "For one result each, name that column 'question'."
            )
            return


def _n_choices(path: Path, votes: pd.DataFrame, rows: Sequence[Row]) -> int:
    stated = {row.number("choices") for row in rows if row.has_number("choices")}
    if len(stated) > 1 or min(stated, default=2) < 2:
        raise UserError(
            f"{path}: 'choices' must be one number throughout, 2 or more. Fix it, or split the table."
        )
    if stated:
        return int(stated.pop())
    count = max(len({normalised(word) for word in (*votes["word"], *votes["text"])}), 2)
    notes.warning(
        f"Note: chance is taken as 1 in {count} words. If a page offered fewer, add a column 'choices'."
    )
    return count
