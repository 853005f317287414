"""What the owner can do about one rater: exclude them with a reason, or erase them."""

from pathlib import Path

from listening_test.analysis.export import export_results
from listening_test.analysis.results import results_of
from listening_test.database import SQLITE_FILE
from listening_test.design import DESIGN_FILE
from listening_test.names import id_pattern
from listening_test.store import Rater
from listening_test.survey import Survey
from studyio.errors import UserError
from studyio.files import read_json
from studyio.text import read_text, tidy

_MAX_SEARCHED_BYTES = 2**28


def find_rater(survey: Survey, name: str) -> Rater:
    """By participant id, by a name such as R007, or by completion code."""
    with survey.store.reading() as records:
        raters = records.raters()
    wanted = tidy(name)
    for fold in (str, str.casefold):
        found = [one for one in raters if fold(wanted) in map(fold, _names_of(one))]
        if len(found) == 1:
            return found[0]
        if found:
            choices = ", ".join(f"{one.code} for {one.name} ({one.participant or 'no id'})" for one in found)
            raise UserError(f"'{name}' fits several raters. Give a completion code: {choices}.")
    raise UserError(
        f"{survey.folder} has no rater '{name}'. Give a participant id, a completion code, or a name such as "
        f"R001; `eegspeech survey payments {survey.folder}` lists them."
    )


def _names_of(rater: Rater) -> list[str]:
    return [name for name in (rater.name, rater.participant, rater.code) if name]


def exclude(survey: Survey, rater: Rater, reason: str | None) -> None:
    """Without a reason, the exclusion is taken back."""
    if rater.is_erased:
        raise UserError(f"{rater.name} was erased, and has no votes. Check the name.")
    with survey.store.writing() as records:
        records.set_exclusion(rater, reason)


def describe(survey: Survey, rater: Rater) -> str:
    with survey.store.reading() as records:
        n_trials = sum(
            step.answered_at is not None for step in records.steps(rater=rater.number, kind="test")
        )
    return f"{rater.name} ({rater.participant or 'no participant id'}, {n_trials} trials)"


def erase(survey: Survey, rater: Rater) -> list[str]:
    """Returns what was done, and what is left for the owner to do."""
    with survey.store.writing() as records:
        records.erase(rater)
    survey.store.wipe_deleted()
    lines = [f"{rater.name} is erased."]
    for file in sorted(survey.folder.rglob("results.json")):
        if _is_export_of(survey, file):
            is_shareable = "participant" not in read_text(file.with_name("raters.csv")).partition("\n")[0]
            export_results(results_of(survey), file.parent, overwrite=True, to_share=is_shareable)
            lines.append(f"The export in {file.parent} is written anew, without them.")
    lines += [f"{file} still holds their id. Edit or delete it." for file in _files_naming(survey, rater)]
    logs = ", and PostgreSQL's write-ahead log keeps them for a while" * (not survey.store.is_file)
    return [*lines, f"Exports and backups that you keep elsewhere still have their answers{logs}."]


def _is_export_of(survey: Survey, file: Path) -> bool:
    summary = read_json(file) if file.with_name("raters.csv").is_file() else None
    return (
        isinstance(summary, dict)
        and "progress" in summary
        and summary.get("surveys") in (None, [survey.folder.resolve().name])
    )


def _files_naming(survey: Survey, rater: Rater) -> list[Path]:
    """Files that others put into the survey's folder, and that hold the rater's participant id."""
    if not rater.participant:
        return []
    pattern, found = id_pattern(rater.participant), []
    for path in sorted(survey.folder.rglob("*")):
        # Reading the open database from here would also release SQLite's locks on it.
        is_store = survey.store.is_file and path.parent == survey.folder and path.name.startswith(SQLITE_FILE)
        if is_store or path.name == DESIGN_FILE or path.suffix in (".flac", ".png") or not path.is_file():
            continue
        with path.open("rb") as file:
            content = file.read(_MAX_SEARCHED_BYTES)
        # In a copy of the database, nothing parts an id from the letters around it.
        is_in_database = content.startswith(b"SQLite") and rater.participant.encode() in content
        if is_in_database or pattern.search(content.decode(errors="replace")):
            found.append(path)
    return found
