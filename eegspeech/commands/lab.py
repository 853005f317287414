"""Commands of the stimulus PC."""

import typer

app = typer.Typer()
