"""Commands that record, import and inspect."""

import typer

app = typer.Typer()
