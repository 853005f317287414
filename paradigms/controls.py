"""The keyboard: the operator's commands and notes, and the subject's presses."""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from paradigms.screen.subject_screen import SubjectScreen

PAUSE, REPEAT, BAD, NOTE, ABORT = "P", "R", "B", "N", "ESCAPE"
# The console's two halves of PAUSE, so that a second click does not undo the first.
PAUSE_ONLY, RESUME_ONLY = "pause", "resume"
GO_ON, YES, NO = "SPACE", "LEFT", "RIGHT"
KEY_HELP = "Keys, in the subject's window: P pause, R repeat the trial, B mark it bad, N note, Esc abort."


@dataclass(frozen=True)
class Press:
    """A finished note is a press of NOTE, at the time that it was begun, with its `text`.

    One that `is_remote` came from the console, which names the `trial` that the operator meant.
    """

    key: str
    time: float
    text: str = ""
    trial: int | None = None
    is_remote: bool = False


class Controls:
    """While a note is being typed, all keys belong to it, and it shows in the terminal alone."""

    def __init__(self, subject_screen: SubjectScreen, remote_presses: deque[Press]) -> None:
        self._subject_screen, self._remote_presses = subject_screen, remote_presses
        self._note: Press | None = None

    @property
    def is_typing(self) -> bool:
        return self._note is not None

    def presses(self) -> Iterator[Press]:
        while self._remote_presses:
            with suppress(IndexError):  # The console may take back a command that waited too long.
                yield self._remote_presses.popleft()
        while self._subject_screen.inputs:
            kind, value, time = self._subject_screen.inputs.popleft()
            if self._note:
                yield from self._edit(self._note, kind, value)
            elif kind == "key" and value != NOTE:
                yield Press(value, time)
            elif kind == "key":
                self._note = Press(NOTE, time, "")
                self._swallow_own_letter()
                self._echo("Note (Enter stores it, Esc drops it): ")

    def unfinished_note(self) -> Press | None:
        return self._note

    def _swallow_own_letter(self) -> None:
        if self._subject_screen.inputs and self._subject_screen.inputs[0][0] == "text":
            self._subject_screen.inputs.popleft()

    def _edit(self, note: Press, kind: str, value: str) -> Iterator[Press]:
        if kind == "text" and value.isprintable():
            self._note = Press(NOTE, note.time, note.text + value)
            self._echo(value)
        elif value == "BACKSPACE" and note.text:
            self._note = Press(NOTE, note.time, note.text[:-1])
            self._echo("\b \b")
        elif value in ("RETURN", "ENTER", "NUM_ENTER", ABORT):
            self._note = None
            self._echo("\n")
            if value != ABORT and note.text.strip():
                yield note

    @staticmethod
    def _echo(text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)
