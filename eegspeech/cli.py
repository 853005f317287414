"""The `eegspeech` command: joins the command groups and turns a user's mistake into one message."""

import logging
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from eegspeech.commands import (
    decoders,
    demo,
    experiments,
    lab,
    live,
    participants,
    pretraining,
    recordings,
    scores,
    survey,
    transcription,
)
from studyio.errors import UserError


class _Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Whole summaries, wrapped: by default they are cut to one line."""
        with formatter.section("Commands"):
            formatter.write_dl([(name, each.get_short_help_str(200)) for name, each in self.commands.items()])


class _ToStandardError(logging.Handler):
    """Standard error is looked up for each note: a caller may have swapped or closed an earlier one."""

    def emit(self, record: logging.LogRecord) -> None:
        logging.StreamHandler(sys.stderr).emit(record)


app = typer.Typer(
    cls=_Commands,
    help="Record EEG and speech, train and evaluate speech decoders, and run listening tests.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (
    demo,
    lab,
    recordings,
    participants,
    transcription,
    decoders,
    live,
    experiments,
    pretraining,
    scores,
):
    app.add_typer(group.app)
app.add_typer(survey.app, name="survey")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("eegspeech"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    notes = logging.getLogger("eegspeech")
    if not notes.handlers:
        notes.addHandler(_ToStandardError())
        notes.setLevel(logging.INFO)
        notes.propagate = False


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page must not stop a session over a Chinese prompt.
        # Files and pipes get UTF-8 in any locale, since escapes would spoil JSON.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        app(prog_name="eegspeech")
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None and not error.strerror:
            raise
        place = f" ({error.filename})" if error.filename else ""
        print(
            f"Error: {error.strerror}{place}. Check the path, its permissions and the disk.", file=sys.stderr
        )
        sys.exit(2)
