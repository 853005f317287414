"""The vote store: raters, and one row for each page that a rater was given.

A page's row is written before the page is shown and answered at most once, so the rows are both the
votes and each rater's place. Writers of one survey take turns, in one process or across servers.
"""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from listening_test import database
from studyio.errors import UserError
from studyio.files import check_format_version

FORMAT_VERSION = 2
# The position of a trial that is assigned ahead, so that its sounds can load.
UPCOMING = -1
_CODE_LETTERS = "ACDEFHJKLMNPRTUVWXY3479"  # None that is mistaken for another.
_SET_UP_LOCK = 0x6565_6773

_tables = sa.MetaData()
_surveys = sa.Table(
    "surveys",
    _tables,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("format_version", sa.Integer, nullable=False),
)
_raters = sa.Table(
    "survey_raters",
    _tables,
    sa.Column("survey", sa.Text, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("token", sa.Text, nullable=False, unique=True),
    sa.Column("participant", sa.Text),
    sa.Column("invited", sa.Boolean, nullable=False),
    sa.Column("language", sa.Text),
    sa.Column("code", sa.Text, nullable=False),
    sa.UniqueConstraint("survey", "participant"),
)
_steps = sa.Table(
    "survey_steps",
    _tables,
    sa.Column("survey", sa.Text, primary_key=True),
    sa.Column("rater", sa.Integer, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("key", sa.Text, nullable=False, unique=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("task", sa.Integer),
    sa.Column("counts", sa.Boolean, nullable=False),
    sa.Column("layout", sa.JSON, nullable=False),
    sa.Column("plays", sa.JSON, nullable=False),
    sa.Column("heard", sa.JSON, nullable=False),
    sa.Column("issued_at", sa.Double, nullable=False),
    sa.Column("answered_at", sa.Double),
    sa.Column("answer", sa.JSON, nullable=False),
    sa.Column("passed", sa.Boolean),
    sa.Index("survey_steps_load", "survey", "counts", "task", "answered_at", "issued_at"),
)
_exclusions = sa.Table(
    "survey_exclusions",
    _tables,
    sa.Column("survey", sa.Text, primary_key=True),
    sa.Column("rater", sa.Integer, primary_key=True),
    sa.Column("reason", sa.Text, nullable=False),
)
_closed = sa.Table("surveys_closed", _tables, sa.Column("survey", sa.Text, primary_key=True))


@dataclass(frozen=True)
class Rater:
    """A visitor who has not consented is in no store, and has the number 0."""

    number: int = 0
    token: str = ""
    participant: str | None = None
    invited: bool = False
    language: str | None = None
    code: str = ""

    @property
    def is_erased(self) -> bool:
        """Only the number is left, so that nobody else gets it."""
        return bool(self.number) and not self.code

    @property
    def name(self) -> str:
        return f"R{self.number:03d}"


@dataclass(frozen=True)
class Step:
    """One page given to one rater. Times are seconds since 1970.

    `layout` holds what was drawn for the page: "clips" in the order shown, word "options", headphone
    "rounds", and under "ahead" the key and the number of sounds of the upcoming trial. `plays` and `heard` have
    an entry for each sound. `counts` marks a vote that its task can expect to keep. `passed` is the outcome
    of a check. `key` is all that the browser knows the page by.
    """

    rater: int
    position: int
    kind: str
    issued_at: float
    key: str = field(default_factory=lambda: secrets.token_hex(16))
    task: int | None = None
    counts: bool = False
    layout: dict[str, Any] = field(default_factory=dict)
    plays: list[int] = field(default_factory=list)
    heard: list[bool] = field(default_factory=list)
    answered_at: float | None = None
    answer: dict[str, Any] = field(default_factory=dict)
    passed: bool | None = None


class Records:
    """One survey's rows, within one transaction."""

    def __init__(self, connection: sa.Connection, survey: str) -> None:
        self._connection, self._survey = connection, survey

    def _select(self, table: sa.Table, equal: dict[str, object]) -> Any:
        query = sa.select(*table.c[1:]).filter_by(survey=self._survey, **equal).order_by(*table.primary_key)
        return self._connection.execute(query).mappings()

    def raters(self, **equal: object) -> list[Rater]:
        return [Rater(**row) for row in self._select(_raters, equal)]

    def steps(self, **equal: object) -> list[Step]:
        """An upcoming trial is found only by its key or its position."""
        is_wanted = "key" in equal or "position" in equal
        return [
            Step(**row) for row in self._select(_steps, equal) if is_wanted or row["position"] != UPCOMING
        ]

    def _delete(self, table: sa.Table, **equal: object) -> None:
        self._connection.execute(table.delete().filter_by(survey=self._survey, **equal))

    def drop_upcoming(self, rater: Rater) -> None:
        self._delete(_steps, rater=rater.number, position=UPCOMING)

    def exclusions(self) -> dict[int, str]:
        """The owner's reasons, by rater."""
        return {row["rater"]: row["reason"] for row in self._select(_exclusions, {})}

    def set_exclusion(self, rater: Rater, reason: str | None) -> None:
        self._delete(_exclusions, rater=rater.number)
        if reason:
            values = {"survey": self._survey, "rater": rater.number, "reason": reason}
            self._connection.execute(_exclusions.insert(), values)

    def erase(self, rater: Rater) -> None:
        for table in (_steps, _exclusions):
            self._delete(table, rater=rater.number)
        blank = Rater(rater.number, secrets.token_hex(16))
        self._connection.execute(_raters.update().filter_by(token=rater.token), vars(blank))

    def is_closed(self) -> bool:
        return bool(self._connection.scalar(sa.select(_closed).filter_by(survey=self._survey)))

    def set_closed(self, is_closed: bool) -> None:
        self._delete(_closed)
        if is_closed:
            self._connection.execute(_closed.insert(), {"survey": self._survey})

    def n_places_taken(self) -> int:
        """The raters who consented, and were neither turned away nor excluded by the owner."""
        consented, turned_away = (
            set(self._connection.scalars(sa.select(_steps.c.rater).filter_by(survey=self._survey, kind=kind)))
            for kind in ("consent", "turned_away")
        )
        return len(consented - turned_away - self.exclusions().keys())

    def add_rater(self, participant: str | None = None, *, invited: bool = False) -> Rater:
        last = sa.select(sa.func.max(_raters.c.number)).where(_raters.c.survey == self._survey)
        number = (self._connection.scalar(last) or 0) + 1
        code = "".join(secrets.choice(_CODE_LETTERS) for _ in range(8))
        rater = Rater(number, secrets.token_hex(16), participant, invited, None, code)
        self._connection.execute(_raters.insert(), {"survey": self._survey, **vars(rater)})
        return rater

    def set_language(self, rater: Rater, language: str) -> None:
        self._connection.execute(_raters.update().filter_by(token=rater.token), {"language": language})

    def add_step(self, step: Step) -> None:
        self._connection.execute(_steps.insert(), {"survey": self._survey, **vars(step)})

    def update_step(self, step: Step) -> None:
        """Store plays and the answer. A step that already has its answer stays as it is."""
        names = ("plays", "heard", "answered_at", "answer", "passed")
        still_open = _steps.update().filter_by(key=step.key, answered_at=None)
        self._connection.execute(still_open, {name: getattr(step, name) for name in names})

    def load(self, open_since: float) -> dict[int, int]:
        """For each task, its votes plus the pages given out since `open_since` and not yet answered."""
        is_live = _steps.c.answered_at.is_not(None) | (_steps.c.issued_at >= open_since)
        query = sa.select(_steps.c.task, sa.func.count()).filter_by(survey=self._survey, counts=True)
        return dict(self._connection.execute(query.where(is_live).group_by(_steps.c.task)).all())


class Store:
    def __init__(self, folder: Path, survey: str, url: str | None = None) -> None:
        self._folder, self._survey = folder, survey
        self._engine = database.connect(folder, url)
        self._writer = self._engine.execution_options(writes=True)
        # SQLite's own lock makes waiting writers poll; threads queue here instead.
        self._turn = threading.Lock()
        try:
            self._set_up()
        except sa.exc.DBAPIError as error:
            self.close()
            advice = "the file and its permissions" if self.is_file else "the URL, the server and PGPASSWORD"
            raise UserError(
                f"The database {database.describe(self._engine)} cannot be opened "
                f"({str(error.orig).splitlines()[0]}). Check {advice}."
            ) from None

    def _set_up(self) -> None:
        with self._writer.begin() as connection:
            if self._engine.dialect.name == "postgresql":
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SET_UP_LOCK)))
            _tables.create_all(connection)
            versions: dict[str, int] = dict(connection.execute(sa.select(_surveys)).all())
            where = database.describe(self._engine)
            if self._survey in versions:
                check_format_version(versions[self._survey], FORMAT_VERSION, where)
                if versions[self._survey] == 1:
                    self._migrate_from_1(connection)
            elif versions and self.is_file:
                raise UserError(f"{where} holds the votes of another survey. Move it back to that folder.")
            else:
                connection.execute(_surveys.insert(), {"id": self._survey, "format_version": FORMAT_VERSION})

    def _migrate_from_1(self, connection: sa.Connection) -> None:
        """Version 1 stored a consent page before it was answered."""
        connection.execute(_steps.delete().filter_by(survey=self._survey, kind="consent", answered_at=None))
        connection.execute(_surveys.update().filter_by(id=self._survey), {"format_version": 2})

    @property
    def is_file(self) -> bool:
        return self._engine.dialect.name == "sqlite"

    def wipe_deleted(self) -> None:
        with self._turn:
            database.wipe_deleted(self._engine, [table.name for table in (_raters, _steps, _exclusions)])

    def remember_database(self) -> None:
        database.remember(self._folder, self._engine)

    @contextmanager
    def reading(self) -> Iterator[Records]:
        with self._engine.begin() as connection:
            yield Records(connection, self._survey)

    @contextmanager
    def writing(self) -> Iterator[Records]:
        """All or nothing, and on disk by the end of the block."""
        with self._turn, self._writer.begin() as connection:
            if not connection.scalar(sa.select(_surveys.c.id).filter_by(id=self._survey).with_for_update()):
                raise UserError(f"{database.describe(self._engine)} no longer holds this survey. Restore it.")
            yield Records(connection, self._survey)

    def close(self) -> None:
        self._engine.dispose()
