"""A small TOML file whose rules say which of another lab's markers start which phases."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from studyio.errors import UserError
from studyio.files import check_format_version
from studyio.settings import Settings, read_toml, validate
from studyio.tables import column_key, plain_number
from studyio.text import tidy

FORMAT_VERSION = 1
_MOST_WILDCARDS = 3
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class Rule(Settings):
    """`{text}` in `marker` or `where` takes that part, for use in `text` and `audio`, as does `{COLUMN}`."""

    marker: str | int | None = None
    where: dict[str, str | int | float] = Field(default_factory=dict)
    condition: Literal["listen", "speak", "imagine", "rest", "cue"]
    phase: str | None = None
    text: str | None = None
    audio: str | None = None
    delay_s: float = 0.0
    duration_s: float | None = Field(default=None, gt=0)
    until: str | int | None = None
    new_trial: bool = True
    status: Literal["ok", "practice", "bad"] = "ok"
    noise_level: float | None = None

    @model_validator(mode="after")
    def _matches_something(self) -> Self:
        if self.marker is None and not self.where:
            raise ValueError("Give marker, the marker's text, or where, the values of its columns")
        return self

    def __str__(self) -> str:
        conditions = [f"{column} = '{value}'" for column, value in self.where.items()]
        return ", ".join([*([] if self.marker is None else [f"'{self.marker}'"]), *conditions])

    @property
    def columns(self) -> list[str]:
        """Those that the rule reads, beside the marker's text."""
        filled = _PLACEHOLDER.findall(f"{self.text} {self.audio}")
        return [column_key(name) for name in [*self.where, *filled] if name != "text"]

    def taken_from(self, marker: str, columns: Mapping[str, str]) -> dict[str, str] | None:
        """What `{...}` stands for in `text` and `audio`. None if the rule does not match."""
        asked = [(value, columns.get(column_key(column))) for column, value in self.where.items()]
        taken = dict(columns)
        for wanted, cell in [*asked, *([] if self.marker is None else [(self.marker, marker)])]:
            pattern = marker_pattern(plain_number(str(wanted)) if isinstance(wanted, float) else wanted)
            if cell is None or not (
                match := pattern.fullmatch(cell) or pattern.fullmatch(plain_number(cell))
            ):
                return None
            taken |= match.groupdict()
        return taken

    def shows_lost_end_of(self, earlier: "Rule") -> bool:
        """Whether this phase, begun while an `earlier` one waits for its end marker, shows that to be lost."""
        same_end = str(self.until).casefold().replace(" ", "") == str(earlier.until).casefold().replace(
            " ", ""
        )
        return earlier.until is not None and (self is earlier or (self.new_trial and same_end))


class MarkerMapping(Settings):
    format_version: int = FORMAT_VERSION
    phase: list[Rule] = Field(min_length=1)


def filled(template: str, taken: Mapping[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda match: taken.get(column_key(match[1]), ""), template)


@cache
def marker_pattern(written: str | int) -> re.Pattern[str]:
    """Letter case and spacing do not matter, nor does BrainVision's prefix such as `Stimulus/`."""
    text = tidy(str(written))
    if text.count("*") > _MOST_WILDCARDS or text.count("{text}") > 1:
        raise UserError(
            f"The marker '{text}' may hold {{text}} once and * {_MOST_WILDCARDS} times. Simplify it."
        )
    special = {"*": ".*", "{text}": "(?P<text>.+)", " ": " ?"}
    parts = (special.get(part) or re.escape(part) for part in re.split(r"(\*|\{text\}| )", text))
    return re.compile(r"(?:(?:Stimulus|Response|Comment)/)?" + "".join(parts), re.IGNORECASE)


def read_rules(path: Path) -> list[Rule]:
    values = read_toml(path)
    check_format_version(values.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    return validate(MarkerMapping, values, path).phase
