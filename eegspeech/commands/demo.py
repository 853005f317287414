"""The demo."""

from pathlib import Path
from typing import Annotated

import typer

from studyio.extras import require

app = typer.Typer()


@app.command(epilog="Example: eegspeech demo --out my-demo --no-serve")
def demo(
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the results. Default: eegspeech-demo.")
    ] = None,
    no_serve: Annotated[
        bool, typer.Option("--no-serve", help="Make the survey, but do not serve it.")
    ] = False,
) -> None:
    """Run the whole path on a simulated subject: record, train, evaluate, listen."""
    require("lab", "train", "survey")
    from eegspeech.demo import run_demo

    run_demo(out, serve=not no_serve)
