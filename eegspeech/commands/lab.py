"""Commands of the stimulus PC."""

from pathlib import Path
from typing import Annotated

import typer

from eegspeech.extras import require

app = typer.Typer()

_PROTOCOL_HELP = "listen-speak, imagined-speech, noise-playback, listen, or a TOML file."
ProtocolName = Annotated[str, typer.Argument(metavar="PROTOCOL", help=_PROTOCOL_HELP)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as order.repeats=1. Repeatable."),
]
StudyFolder = Annotated[Path, typer.Option(metavar="DIR", help="The study folder; made if it is new.")]
Session = Annotated[str, typer.Option(help="The session's label.")]
Signal = Annotated[float, typer.Option(help="Speech in the simulated EEG: 0 none, 1 realistic, 10 strong.")]
Seed = Annotated[int, typer.Option(help="Fixes the simulated heads and all chance.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]


@app.command()
def plan(
    protocol: ProtocolName,
    subject: Annotated[str, typer.Option(help="Each subject has an order of their own.")] = "01",
    session: Session = "01",
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Print the trial plan and its duration.

    Example: eegspeech plan listen-speak --subject 01
    """
    require("study")
    from paradigms.plan import plan_summary, plan_text
    from paradigms.protocol import load_protocol
    from paradigms.script import make_script
    from studyio.files import to_json
    from studyio.study import bids_label

    settings = load_protocol(protocol, overrides or ())
    trials = make_script(settings, bids_label(subject, "subject"), bids_label(session, "session")).trials
    print(to_json(plan_summary(settings, trials)) if as_json else plan_text(settings, trials))


@app.command()
def simulate(
    protocol: ProtocolName,
    study: StudyFolder,
    subjects: Annotated[int, typer.Option(help="How many subjects.")] = 3,
    signal: Signal = 1.0,
    seed: Seed = 0,
    voice: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Recordings named TEXT.wav, TEXT_TAKE.wav or TEXT_SPEAKER_TAKE.wav, in place of espeak-ng. "
            "Their texts replace the prompts.",
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write a simulated study, faster than real time.

    Example: eegspeech simulate listen-speak --study sim --subjects 3 --signal 10
    """
    require("study")
    from paradigms.simulate import simulate_study

    made = simulate_study(
        protocol, study, subjects=subjects, signal=signal, seed=seed, voice=voice, overrides=overrides or ()
    )
    print("\n".join(f"Added {recording.name} (simulated) to {study}" for recording in made))
