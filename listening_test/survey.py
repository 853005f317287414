"""An open survey: its folder, its design and its store."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from listening_test.design import Design, read_design
from listening_test.store import Store


@dataclass(frozen=True)
class Survey:
    folder: Path
    design: Design
    store: Store

    @classmethod
    def open(cls, folder: Path, database_url: str | None = None) -> Self:
        design = read_design(folder)
        return cls(folder, design, Store(folder, design.id, database_url))

    def set_closed(self, is_closed: bool) -> None:
        """A closed survey takes no new raters, and those under way can finish."""
        with self.store.writing() as records:
            records.set_closed(is_closed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.store.close()
