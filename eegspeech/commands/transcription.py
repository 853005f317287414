"""The command that checks what was said."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import AsJson, NoBrowser, Port, flag
from studyio.extras import require

app = typer.Typer()


@app.command(epilog="Example: eegspeech transcribe study --review")
def transcribe(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study folder.")],
    model: Annotated[
        str | None, flag("NAME", "A Whisper model on the hub, or a folder. Default: openai/whisper-base.")
    ] = None,
    language: Annotated[
        str | None, flag("CODE", "Such as en or zh. Default: the protocol's or the prompts'.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Transcribe again all that is not reviewed.")
    ] = False,
    review: Annotated[
        bool,
        typer.Option("--review", help="Then serve a page on which to accept or correct the doubtful trials."),
    ] = False,
    port: Port = 0,
    no_browser: NoBrowser = False,
    as_json: AsJson = False,
) -> None:
    """Find what was said in each spoken trial, and when. Given again after a stop, it goes on."""
    require("speech", "train")
    from studyio.files import to_json
    from studyio.local_server import open_in_browser, serving
    from studyio.study import Study
    from transcription.review import Review
    from transcription.transcribe import Transcription, in_short

    transcription = Transcription(Study(study), model, language)
    with transcription.alone():
        transcription.run(overwrite)
        if review:
            with serving(Review(transcription).routes(), port) as address, suppress(KeyboardInterrupt):
                stream = sys.stderr if as_json else sys.stdout
                print(f"Open {address} in a browser. Ctrl+C ends the review.", file=stream, flush=True)
                if not no_browser:
                    open_in_browser(address)
                while True:
                    time.sleep(1)
        summary = transcription.summary()
    print(to_json(summary) if as_json else in_short(summary, study))
