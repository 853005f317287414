"""Commands for listening tests."""

import typer

app = typer.Typer()
