"""Commands that score and analyse outputs."""

from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import Language, Whisper
from studyio.extras import require

app = typer.Typer()


@app.command(epilog="Example: eegspeech score runs/mel/audio/reference runs/mel/audio/decoded")
def score(
    reference: Annotated[
        Path,
        typer.Argument(help="A folder of sound files, one such file, or a table with columns id and text."),
    ],
    output: Annotated[Path, typer.Argument(help="The same for the outputs, paired by name or id.")],
    texts: Annotated[
        Path | None,
        typer.Option(help="What each reference says (columns id and text), if no .lab file is beside it."),
    ] = None,
    textgrids: Annotated[
        Path | None, typer.Option(help="A folder of TextGrids, if they are not beside the references.")
    ] = None,
    whisper: Whisper = None,
    language: Language = None,
    report: Annotated[Path | None, typer.Option(help="Also write an HTML report to this file.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the report.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every item's scores.")] = False,
) -> None:
    """Score any system's sound or text against references and controls."""
    require("train")
    from evaluation.score import command as scoring
    from studyio.files import to_json

    findings = scoring.score(
        reference,
        output,
        texts=texts,
        textgrids=textgrids,
        report=report,
        overwrite=overwrite,
        whisper=whisper,
        language=language,
    )
    print(to_json(findings.results) if as_json else scoring.in_text(findings))
