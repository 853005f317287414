"""The survey that a server shows, which follows its folder through updates, moves and replacement."""

import threading
from functools import cache
from pathlib import Path

from listening_test import database
from listening_test.design import DESIGN_FILE, Design, read_design
from listening_test.store import Store
from listening_test.survey import Survey
from studyio.errors import UserError, notes

_PREVIEW_SETTINGS = {"access": "open", "max_raters": 0, "completion_code": "PREVIEW"}


class Served:
    """Shared by all visitors, and so it holds nothing about any one of them.

    A preview keeps its votes in `preview_folder`, which is thrown away.
    """

    def __init__(self, folder: Path, database_url: str | None, preview_folder: Path | None) -> None:
        self._folder, self._url, self._store_folder = folder, database_url, preview_folder or folder
        self.is_preview = preview_folder is not None
        self._lock, self._complaint = threading.Lock(), ""
        self._design_stamp = self._stamp()
        self.latest = self._opened(self._design(), database_url)
        self._address = database.remembered(self._place)

    def _stamp(self) -> tuple[int, ...]:
        try:
            found = (self._folder / DESIGN_FILE).stat()
        except OSError:
            return ()
        return found.st_ino, found.st_mtime_ns, found.st_size

    def _design(self) -> Design:
        design = read_design(self._folder)
        changes = _PREVIEW_SETTINGS if self.is_preview else {}
        return design.model_copy(update={"settings": design.settings.model_copy(update=changes)})

    def _opened(self, design: Design, url: str | None) -> Survey:
        place = self._store_folder / design.id if self.is_preview else self._folder
        place.mkdir(exist_ok=True)
        store = Store(place, design.id, url)
        store.remember_database()
        self._place, self._whereabouts = place, database.whereabouts(place)
        return Survey(self._folder, design, store)

    def holds(self, survey: Survey) -> bool:
        """Whether what was written to this survey's store is where `results` will read it."""
        with self._lock:
            return (
                survey.store is self.latest.store and database.whereabouts(self._place) == self._whereabouts
            )

    def current(self) -> Survey:
        """Raises `UserError` while the folder or its votes are missing."""
        with self._lock:
            stamp, is_in_place = self._stamp(), database.whereabouts(self._place) == self._whereabouts
            if is_in_place and stamp == self._design_stamp:
                return self.latest
            design, old = self._design(), self.latest
            if design.id == old.design.id and is_in_place:
                self.latest = Survey(self._folder, design, old.store)
            else:
                if design.id == old.design.id and not self._url and not database.whereabouts(self._place)[0]:
                    raise UserError(
                        f"The votes in {self._place} are gone. Put them back, or restart the server."
                    )
                old.store.close()
                # Where the folder now names another database, `results` reads that one.
                is_ours = database.remembered(self._place) in (None, self._address)
                self.latest = self._opened(design, self._url if is_ours else None)
            self._design_stamp, self._complaint = stamp, ""
            notes.info(f"{self._folder} has changed, and is now served as it stands.")
            return self.latest

    def complain(self, cause: str) -> None:
        if cause != self._complaint:
            notes.warning(f"No answer can be stored, so raters are asked to wait: {cause}")
        self._complaint = cause


@cache
def served(folder: str, database_url: str, preview_folder: str) -> Served:
    return Served(Path(folder), database_url or None, Path(preview_folder) if preview_folder else None)
