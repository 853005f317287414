"""Giving a participant a code that nobody else has, and storing their details."""

import re
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from paradigms.console.options import Subject
from studyio.errors import UserError
from studyio.participants import COLUMNS, Table, describe_participant, read_participants, write_participants
from studyio.study import is_same_subject
from studyio.study_writer import ensure_study


class Entry(BaseModel, frozen=True):
    """`is_returning` is the operator's word that a code in use is this same person's."""

    subject: Subject
    details: dict[str, str] = {}
    is_returning: bool = False


def known_participants(study: Path) -> Table:
    folders = [*study.glob("sub-*"), *study.glob("sourcedata/sub-*")]
    return dict(sorted(({path.name[4:]: {} for path in folders} | read_participants(study)).items()))


def next_code(known: Table) -> str:
    """One above the highest, with its prefix and as many digits. A withdrawn participant's gap stays."""
    numbered = [parts for code in known if (parts := re.fullmatch(r"(.*?)([0-9]+)", code))]
    if not numbered:
        return "01"
    highest = max(numbered, key=lambda parts: int(parts[2]))
    return f"{highest[1]}{int(highest[2]) + 1:0{len(highest[2])}d}"


def enter_participant(study: Path, entry: Entry) -> dict[str, str | None]:
    """`taken` names the code in use, where nothing was stored for that reason."""
    if unknown := entry.details.keys() - COLUMNS.keys():
        raise UserError(f"A participant has no '{min(unknown)}'. Reload the page.")
    with FileLock(ensure_study(study).root / ".lock"):
        known = known_participants(study)
        alike = [code for code in known if is_same_subject(code, entry.subject)]
        subject = entry.subject if entry.subject in alike or not alike else alike[0]
        if alike and not entry.is_returning:
            return {"subject": None, "taken": subject}
        try:
            describe_participant(study, subject, entry.details)
        except UserError as error:  # It names the command's flag, and the page has fields.
            raise UserError(re.sub(r"^--\S+ (.*?)(?= is (no|not) )", r"'\1'", str(error))) from None
        if subject not in (table := read_participants(study)):
            write_participants(study, table | {subject: {}})
    return {"subject": subject, "taken": None}
