"""Commands that train, evaluate and apply decoders."""

import typer

app = typer.Typer()
