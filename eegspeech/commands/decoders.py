"""Commands that train and evaluate decoders."""

from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import Device, Language, MovedStudy, Overrides, Size, Whisper, flag
from studyio.extras import require

app = typer.Typer()


@app.command(
    epilog="Example: eegspeech train ridge-mel --study study --out runs/mel --set data.condition=speak"
)
def train(
    recipe: Annotated[
        str, typer.Argument(help="A built-in recipe (see `eegspeech recipes`), or a TOML file.")
    ],
    study: Annotated[Path, typer.Option(help="The study folder.")],
    out: Annotated[Path, typer.Option(help="The run folder to write.")],
    split: Annotated[
        str | None,
        typer.Option(
            help="Hold out: trial, block, run, session, subject, sentence, segment (in time) or unseen."
        ),
    ] = None,
    size: Size = "small",
    overrides: Overrides = None,
    device: Device = "cpu",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in --out.")] = False,
) -> None:
    """Fit a decoder. Given again after a stop, it goes on where it was."""
    require("train")
    from decoding import training

    training.train(
        recipe,
        study,
        out,
        split=split,
        size=size,
        overrides=overrides or (),
        device=device,
        overwrite=overwrite,
    )
    print(f"Trained. Score it with: eegspeech evaluate {out}")


@app.command(epilog="Example: eegspeech evaluate runs/mel")
def evaluate(
    run: Annotated[Path, typer.Argument(help="The run folder.")],
    study: MovedStudy = None,
    retrain: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="As a further control, train the model N more times on permuted pairs. "
            "Left out: 3 for small ridge models, else as many as the run has stored.",
        ),
    ] = None,
    device: Annotated[str, typer.Option(help="Where to retrain: cpu, cuda or mps.")] = "cpu",
    whisper: Whisper = None,
    language: Language = None,
    vocoder: Annotated[
        str | None,
        flag("VOICE", "Make the audio with this Piper voice's generator, in place of Griffin-Lim."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print results.json.")] = False,
) -> None:
    """Score a run against its controls, and write its results, report and audio."""
    require("train")
    from evaluation import evaluate as evaluation
    from studyio.files import to_json

    results = evaluation.evaluate(
        run, study=study, retrain=retrain, device=device, whisper=whisper, language=language, vocoder=vocoder
    )
    print(to_json(results) if as_json else evaluation.in_short(results, run))


@app.command(epilog="Example: eegspeech recipes ctc --size paper")
def recipes(
    recipe: Annotated[str | None, typer.Argument(help="Print every setting of this recipe.")] = None,
    size: Size = "small",
) -> None:
    """List the built-in recipes, or show the settings of one."""
    require("train")
    from decoding.recipe_listing import list_recipes, list_settings

    print(list_settings(recipe, size) if recipe else list_recipes(size))
