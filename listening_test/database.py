"""The connection to a survey's database: a SQLite file in its folder, or PostgreSQL by URL."""

from collections.abc import Sequence
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from studyio.errors import UserError, notes
from studyio.files import write_text
from studyio.text import read_text

SQLITE_FILE, URL_FILE = "votes.sqlite", "database.txt"


def connect(folder: Path, url: str | None) -> sa.Engine:
    """`url` comes first, then the one that the folder remembers, then the folder's SQLite file."""
    url = url or remembered(folder)
    return _postgresql(url) if url else _sqlite(folder / SQLITE_FILE)


def remembered(folder: Path) -> str | None:
    return read_text(folder / URL_FILE).strip() if (folder / URL_FILE).is_file() else None


def remember(folder: Path, engine: sa.Engine) -> None:
    """Note a PostgreSQL address, without its password, so that no later command looks in the wrong place."""
    if engine.dialect.name != "postgresql":
        return
    if (folder / SQLITE_FILE).is_file() and not (folder / URL_FILE).is_file():
        notes.warning(f"Note: any votes in {folder / SQLITE_FILE} stay there, and are not in PostgreSQL.")
    write_text(folder / URL_FILE, describe(engine) + "\n")


def describe(engine: sa.Engine) -> str:
    url = engine.url
    if engine.dialect.name == "sqlite":
        return str(url.database)
    query = url.difference_update_query(["password"]).query
    public = sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database, query)
    return public.render_as_string()


def whereabouts(folder: Path) -> tuple[object, ...]:
    """Changes when the votes that the folder leads to are no longer those that an open connection holds."""

    def identity(name: str) -> tuple[int, ...] | None:
        try:
            found = (folder / name).stat()
        except OSError:
            return None
        return found.st_dev, found.st_ino

    address = remembered(folder)
    return (address,) if address else (identity(SQLITE_FILE), identity(f"{SQLITE_FILE}-wal"))


def wipe_deleted(engine: sa.Engine, tables: Sequence[str]) -> None:
    """Rewrite the files, in which deleted rows otherwise stay readable."""
    if engine.dialect.name == "postgresql":
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql(f"VACUUM FULL {', '.join(tables)}")
        return
    # SQLAlchemy would begin a transaction, in which neither can run.
    with closing(engine.raw_connection()) as raw:
        cursor = raw.cursor()
        cursor.execute("VACUUM")
        cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        if cursor.fetchall()[0][0]:
            raise UserError(
                f"Another program is reading {describe(engine)}, so traces of deleted rows remain in it. "
                "Close that program, and erase the rater again, by the name that starts with R."
            )


def _sqlite(path: Path) -> sa.Engine:
    engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": 30})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # A writer takes the lock before it reads, so that what it has read still holds when it writes.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _postgresql(text: str) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise UserError(
            "The database must be a URL such as postgresql://user@host/name. "
            f"Leave it out to use {SQLITE_FILE} in the survey folder."
        )
    if find_spec("psycopg") is None:
        raise UserError('PostgreSQL needs a driver. Run: pip install "psycopg[binary]"')
    return sa.create_engine(
        url.set(drivername="postgresql+psycopg"), pool_pre_ping=True, connect_args={"connect_timeout": 10}
    )
