"""Commands that score and analyse outputs."""

import typer

app = typer.Typer()
