"""Commands that pre-train parts of a decoder."""

import typer

app = typer.Typer()
