"""Commands that came with FESDE: pre-training its modules, and its two analyses."""

import re
from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import AsJson, Device, MovedStudy, Overrides
from studyio.extras import require

app = typer.Typer()


@app.command(epilog="Example: eegspeech pretrain speech recordings/ --out modules/voice")
def pretrain(
    module: Annotated[str, typer.Argument(help="eeg or speech.")],
    source: Annotated[
        Path, typer.Argument(help="For eeg, any study. For speech, any folder of sound files.")
    ],
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    recipe: Annotated[str, typer.Option(help="fesde, or a TOML file that extends it.")] = "fesde",
    size: Annotated[
        str, typer.Option(help="small, scaled or paper, as you will give it to `train`.")
    ] = "small",
    overrides: Overrides = None,
    device: Device = "cpu",
) -> None:
    """Pre-train FESDE's EEG or speech module on other data. Given again after a stop, it goes on."""
    require("train")
    from decoding import pretraining

    pretraining.pretrain(
        module, source, out, recipe=recipe, size=size, overrides=overrides or (), device=device
    )
    print(f"Pre-trained. To use it, add to `eegspeech train`: --set options.{module.lower()}_weights={out}")


@app.command(epilog="Example: eegspeech ablate runs/fesde --out runs/regions --regions temporal+parietal")
def ablate(
    run: Annotated[Path, typer.Argument(help="A run folder of any recipe.")],
    out: Annotated[Path, typer.Option(help="The folder for the new runs and their comparison.")],
    regions: Annotated[
        list[str] | None,
        typer.Option(
            help="What to keep, joined by +: frontal, central, temporal, parietal, occipital, peripheral, or channel "
            "names. Repeat it for more runs. The default is temporal+parietal."
        ),
    ] = None,
    study: MovedStudy = None,
    device: Device = "cpu",
    as_json: AsJson = False,
) -> None:
    """Train a run again on regions of the scalp, and show what that costs."""
    require("train")
    from evaluation.experiments import ablation
    from studyio.files import to_json

    result = ablation.ablate(run, out, regions or (), study=study, device=device)
    print(to_json(result) if as_json else ablation.in_short(result, out))


@app.command(epilog="Example: eegspeech spot-words runs/fesde --keywords window,boat,coffee")
def spot_words(
    run: Annotated[Path, typer.Argument(help="A run folder of fesde.")],
    keywords: Annotated[
        str,
        typer.Option(help="Separated by commas. The default is the frequent words of the training trials."),
    ] = "",
    study: MovedStudy = None,
    as_json: AsJson = False,
) -> None:
    """Test whether FESDE's EEG embedding tells sentences with a keyword from those without."""
    require("train")
    from evaluation.analyses import word_spotting
    from studyio.files import to_json

    result = word_spotting.spot_words(run, re.split("[,;，、]", keywords), study)
    print(to_json(result) if as_json else word_spotting.in_short(result))
