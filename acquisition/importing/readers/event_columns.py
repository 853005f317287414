"""Another source's columns of events or trials, beside our own."""

import re
from collections.abc import Mapping

from studyio.events import COLUMNS, CONDITIONS
from studyio.tables import column_key, plain_number
from studyio.text import tidy

TEXT_COLUMNS = ("text", "sentence", "transcript", "word")
_CONDITION_WORDS = {
    **{name: name for name in CONDITIONS},
    **dict.fromkeys(("listening", "listened", "heard", "perceived"), "listen"),
    **dict.fromkeys(("speaking", "spoken", "overt", "pronounced"), "speak"),
    **dict.fromkeys(("imagined", "imagining", "covert", "inner"), "imagine"),
}
_PERSONAL = re.compile(r"(^|_)(sur|first|last|full)?name$|birth|^dob$")
_NAME_OF_A_THING = re.compile(
    r"(file|stim\w*|event|cond\w*|class|label|word|trial|task|block|sound|image)_name$"
)
_NOT_GIVEN = ("", "n/a", "nan", "none", "<na>", "nat", "[]")


def condition_named(word: str) -> str | None:
    return _CONDITION_WORDS.get(word.casefold())


def is_personal(column: str) -> bool:
    return bool(_PERSONAL.search(column)) and not _NAME_OF_A_THING.search(column)


def cell_text(value: object) -> str:
    """A number or text from an array or a data frame, as a table would hold it. Empty where none is given."""
    text = tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    is_missing = text.casefold() in (_NOT_GIVEN[:2] if isinstance(value, str) else _NOT_GIVEN)
    return "" if is_missing else text if isinstance(value, str | bytes) else plain_number(text)


def own_name(column: str) -> str:
    """A column that has the name of one of ours need not mean the same."""
    return f"source_{key}" if (key := column_key(column)) in (*COLUMNS, "marker") else key


def foreign_columns(cells: Mapping[str, object]) -> dict[str, str]:
    """The cells that hold something, less those that may identify a person."""
    texts = {own_name(name): cell_text(value) for name, value in cells.items()}
    return {name: text for name, text in texts.items() if name and text and not is_personal(name)}
