"""Commands that record, import and inspect."""

from pathlib import Path
from typing import Annotated

import typer

from eegspeech.extras import require

app = typer.Typer()


@app.command("import")
def import_(
    file: Path,
    study: Annotated[Path, typer.Option()],
    subject: str | None = None,
    task: str | None = None,
) -> None:
    """Add a table of trials to a study.

    Example: eegspeech import trials.csv --study study
    """
    require("study")
    from acquisition.importing import ImportOptions, import_path

    for recording in import_path(file, study, ImportOptions(subject=subject, task=task)):
        print(f"Added {recording.name}")
