"""Who may take a survey: invitation links, a crowd platform's participant id, or anyone with the link."""

import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from listening_test.store import Rater, Records
from listening_test.survey import Survey
from studyio.errors import UserError, notes
from studyio.text import tidy

TOKEN_PARAMETER = "rater"
MAX_INVITATIONS = 10_000
_MAX_ID_LENGTH = 200
# What a platform leaves in the link when it has not put an id there, such as {{%PROLIFIC_PID%}}.
_UNFILLED = re.compile(r"[{}]")


def participant_id(survey: Survey, query: Mapping[str, str]) -> str | None:
    names = {name.casefold() for name in survey.design.settings.participant_parameters}
    for name, value in query.items():
        is_usable = 0 < len(tidy(value)) <= _MAX_ID_LENGTH and value.isprintable()
        if name.casefold() in names and is_usable and not _UNFILLED.search(value):
            return tidy(value)
    return None


def admit(survey: Survey, query: Mapping[str, str]) -> Rater | None:
    """The rater whom a link's query stands for, or a visitor. None where the link gives no access."""
    if TOKEN_PARAMETER in query:
        token = query[TOKEN_PARAMETER]
        with survey.store.reading() as records:
            return next(iter(records.raters(token=token)), None) if token.isalnum() else None
    access, participant = survey.design.settings.access, participant_id(survey, query)
    if access == "invitation" or (access == "participant" and participant is None):
        return None
    with survey.store.reading() as records:
        return known_or_visitor(records, participant)


def known_or_visitor(records: Records, participant: str | None) -> Rater:
    known = records.raters(participant=participant) if participant else []
    return known[0] if known else Rater(participant=participant)


def checked_url(url: str) -> str:
    """A survey's public address, ending in one slash."""
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.fragment:
        raise UserError(f"'{url}' is not a plain web address. Write it like https://listen.example.org.")
    return url.rstrip("/") + "/"


def invite(folder: Path, count: int, url: str, database_url: str | None = None) -> list[tuple[str, str]]:
    """Add `count` invitations. Returns every invitation so far, as the rater's name and link."""
    if not 0 <= count <= MAX_INVITATIONS:
        raise UserError(f"The count must be from 0 to {MAX_INVITATIONS:,}, not {count}.")
    url = checked_url(url)
    with Survey.open(folder, database_url) as survey, survey.store.writing() as records:
        survey.store.remember_database()
        if survey.design.settings.access != "invitation":
            notes.warning(
                "Note: others can take this survey too, since it was made without access=invitation."
            )
        for _ in range(count):
            records.add_rater(invited=True)
        return [(one.name, f"{url}?{TOKEN_PARAMETER}={one.token}") for one in records.raters(invited=True)]
