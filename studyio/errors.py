"""The one error that users see, and the notes that go to standard error beside it."""

import difflib
import logging
from collections.abc import Iterable

notes = logging.getLogger("eegspeech")


class UserError(Exception):
    """A mistake that the user can fix. The message says what is wrong, where, and how to fix it."""


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest right choice, or lists them when none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(wrong.casefold(), by_folded, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}."
