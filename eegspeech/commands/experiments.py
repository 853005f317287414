"""The command that makes a whole table of runs."""

import typer

app = typer.Typer()
