"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]
Device = Annotated[str, typer.Option(help="cpu, cuda or mps.")]
MovedStudy = Annotated[Path | None, typer.Option(help="Where the study is, if it has moved.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; may be repeated.")
]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")]
Whisper = Annotated[
    str | None,
    typer.Option(
        metavar="MODEL", help="Have Whisper listen too: base, small, another name on the hub, or a folder."
    ),
]
Language = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="What Whisper listens for. Default: by the script, or English."),
]
Size = Annotated[
    str,
    typer.Option(
        help="small: our quick version, with additions. scaled: the published method, cut to minutes. "
        "paper: as published."
    ),
]


def flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


RIG_VARIABLE = "EEGSPEECH_RIG"
RIG_HELP = "A rig file, or a preset: biosemi, biosemi-32, biosemi-64, brainamp, eego, eego-64, emotiv."
