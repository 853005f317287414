"""Commands that apply a decoder to new EEG."""

from pathlib import Path
from typing import Annotated

import typer

from eegspeech.extras import require

app = typer.Typer()


@app.command(epilog="Example: eegspeech decode runs/ctc session.xdf --subject 01")
def decode(
    run: Annotated[Path, typer.Argument(help="The run folder.")],
    file: Annotated[Path, typer.Argument(help="A recording of a study, or any file that `import` reads.")],
    subject: Annotated[str | None, typer.Option(help="Whose model and cleaning to use.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for sounds and frames. Default: FILE-decoded.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON alone.")] = False,
) -> None:
    """Decode new EEG: print its text, or write its speech. A file without trials is decoded as one."""
    require("train")
    from acquisition.importing.opening import recordings_in
    from decoding.inference import decode_recordings, in_short
    from decoding.run import Run
    from studyio.files import to_json

    trained = Run(run)
    with recordings_in(file) as recordings:
        folder = out or Path(f"{file.resolve().stem}-decoded")
        rows = decode_recordings(trained, recordings, folder, subject=subject)
    print(to_json(rows) if as_json else in_short(rows))
