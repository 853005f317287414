import re
import shlex
import subprocess
import sys

import pytest
import typer.main
from typer.testing import CliRunner

from eegspeech.cli import app
from studyio.errors import notes

HEAVY = {
    "numpy",
    "pandas",
    "scipy",
    "matplotlib",
    "pydantic",
    "mne",
    "torch",
    "psychopy",
    "streamlit",
    "dask",
}


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


COMMANDS = dict(commands())


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_help_has_an_example_that_the_command_accepts(path):
    command = COMMANDS[path]
    shown = command.get_help(command.context_class(command, terminal_width=1000, max_content_width=1000))
    examples = [shlex.split(found) for found in re.findall(r"Example: eegspeech (.*)", shown)]
    assert examples and all(tuple(words[: len(path)]) == path for words in examples)
    for words in examples:
        command.make_context(path[-1], words[len(path) :])


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_argument_is_explained(path):
    assert not [parameter.name for parameter in COMMANDS[path].params if not parameter.help]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "eegspeech", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & HEAVY
    assert all(path[0] in done.stdout for path in COMMANDS)


def test_the_list_of_commands_cuts_no_summary_short(eegspeech):
    assert not [line for line in eegspeech("--help").stdout.splitlines()[1:] if line.endswith("...")]


def test_notes_reach_standard_error_after_an_earlier_one_was_closed(capsys, monkeypatch):
    for name, value in (("handlers", []), ("propagate", True), ("level", notes.level)):
        monkeypatch.setattr(notes, name, value)
    assert CliRunner().invoke(app, ["recipes", "--help"]).exit_code == 0
    notes.warning("a later note")
    assert capsys.readouterr().err == "a later note\n"
