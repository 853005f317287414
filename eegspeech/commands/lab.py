"""Commands of the stimulus PC."""

import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from eegspeech.commands.options import RIG_HELP, RIG_VARIABLE, AsJson, NoBrowser, Overrides, Port, flag
from studyio.errors import UserError
from studyio.extras import require

app = typer.Typer()

_PROTOCOL_HELP = "listen-speak, imagined-speech, noise-playback, listen, or a TOML file."
_SIGNAL_HELP = "Speech in the simulated EEG: 0 none, 1 weak, 10 strong."
ProtocolName = Annotated[str, typer.Argument(metavar="PROTOCOL", help=_PROTOCOL_HELP)]
RigProtocol = Annotated[
    str | None, typer.Argument(metavar="[PROTOCOL]", help="The protocol whose devices and cap to use.")
]
StudyFolder = Annotated[Path, typer.Option(metavar="DIR", help="The study folder; made if it is new.")]
Session = Annotated[str, typer.Option(help="The session's label.")]
Signal = Annotated[float, typer.Option(help=_SIGNAL_HELP)]
Seed = Annotated[int, typer.Option(help="Fixes the simulated heads and all chance.")]
Rig = Annotated[str | None, typer.Option(metavar="FILE", envvar=RIG_VARIABLE, help=RIG_HELP)]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use a simulated amplifier and subject.")]


@app.command()
def console(
    study: StudyFolder,
    protocol: Annotated[
        list[Path] | None,
        flag(
            "FILE",
            "A protocol to offer, besides the built-in ones and those in this folder; may be repeated.",
        ),
    ] = None,
    rig: Rig = None,
    simulate: Simulate = False,
    signal: Annotated[float, typer.Option(help=_SIGNAL_HELP)] = 10.0,
    port: Port = 0,
    no_browser: NoBrowser = False,
    overrides: Overrides = None,
) -> None:
    """Serve the operator's page, which leads from a new participant to the quality report.

    Example: eegspeech console --study study
    """
    require("lab")
    os.environ.setdefault(
        "OPENBLAS_NUM_THREADS", "1"
    )  # Spinning BLAS threads would take a core from the run.
    from paradigms.console.options import ConsoleOptions
    from paradigms.console.server import serve_console
    from studyio.local_server import open_in_browser

    def announce(address: str) -> None:
        print(f"Open {address} in a browser. Ctrl+C ends the console; a run goes on without it.", flush=True)
        if not no_browser:
            open_in_browser(address)

    program = [sys.executable, "-m", "eegspeech"]
    options = ConsoleOptions(program, study, protocol or (), rig, overrides or (), simulate, signal)
    serve_console(options, port, on_ready=announce)


@app.command()
def plan(
    protocol: ProtocolName,
    subject: Annotated[str, typer.Option(help="Each subject has an order of their own.")] = "01",
    session: Session = "01",
    overrides: Overrides = None,
    copy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also copy the protocol's file, as it is, to edit.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print the trial plan and its duration.

    Example: eegspeech plan listen-speak --subject 01
    """
    require("study")
    from eegspeech.planning import planned_phases, too_short
    from paradigms.plan import plan_summary, plan_text
    from paradigms.protocol_files import copy_protocol, load_protocol
    from paradigms.script import make_script
    from studyio.files import to_json
    from studyio.study import bids_label

    settings = load_protocol(protocol, overrides or ())
    trials = make_script(settings, bids_label(subject, "subject"), bids_label(session, "session")).trials
    if copy:
        copy_protocol(protocol, copy)
    warnings = too_short(planned_phases(settings, trials))
    if as_json:
        print(to_json(plan_summary(settings, trials) | {"warnings": warnings}))
    else:
        print(plan_text(settings, trials), *warnings, sep="\n")


@app.command()
def power(
    source: Annotated[str, typer.Argument(metavar="PROTOCOL_OR_STUDY", help=f"A study, or {_PROTOCOL_HELP}")],
    effect: Annotated[
        float | None, flag("SCORE", "The true score on held-out data. Default: a typical one.")
    ] = None,
    metric: Annotated[
        str | None, flag("NAME", "accuracy, or pearson_r of the envelope. Default: by phase.")
    ] = None,
    subjects: Annotated[int | None, flag("N", "How many subjects. Default: 1, or the study's.")] = None,
    overrides: Overrides = None,
    plot: Annotated[Path | None, flag("FILE", "Where the plot goes. Default: power.png.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the plot.")] = False,
    as_json: AsJson = False,
) -> None:
    """Say how many trials and subjects a verdict needs.

    Example: eegspeech power imagined-speech --effect 0.4
    """
    require("study")
    from eegspeech import planning
    from evaluation.report.power_plan import power_figure, power_summary, power_text
    from paradigms.protocol_files import load_protocol
    from paradigms.script import make_script
    from studyio.files import to_json
    from studyio.study import FORMAT_FILE

    if (Path(source) / FORMAT_FILE).is_file():
        if overrides:
            raise UserError(f"--set changes a protocol, and {source} is a study. Leave it out.")
        phases = planning.recorded_phases(Path(source))
    else:
        settings = load_protocol(source, overrides or ())
        phases = planning.planned_phases(settings, make_script(settings, "01").trials)
    size = planning.size_of(phases, chosen := planning.metric_for(phases, metric), subjects)
    supposed = planning.effect_for(chosen, size, effect)
    written = planning.write_plot(power_figure(supposed, size), plot, overwrite)
    if as_json:
        print(to_json(power_summary(supposed, size) | {"plot": str(written)}))
    else:
        print(power_text(supposed, size), f"\nPlot: {written}", sep="\n")


@app.command()
def run(
    protocol: ProtocolName,
    study: StudyFolder,
    subject: Annotated[str, typer.Option(help="The subject's label: letters and digits, not a name.")],
    session: Session = "01",
    rig: Rig = None,
    simulate: Simulate = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on at the first unfinished trial.")] = False,
    repeat_bad: Annotated[
        bool, typer.Option("--repeat-bad", help="Resume, and also present the trials that were marked bad.")
    ] = False,
    signal: Signal = 1.0,
    seed: Seed = 0,
    overrides: Overrides = None,
) -> None:
    """Present and record a session, then add it to the study.

    Keys, in the subject's window: P pause, R repeat the trial, B mark it bad, N note, Esc abort.

    Example: eegspeech run listen-speak --study study --subject 01
    """
    require("lab")
    from paradigms.session import run_session

    print(
        run_session(
            protocol,
            study,
            subject,
            session=session,
            simulate=simulate,
            resume=resume,
            repeat_bad=repeat_bad,
            signal=signal,
            seed=seed,
            overrides=overrides or (),
            rig=rig,
        ),
        flush=True,
    )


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
    profile: Annotated[
        str, typer.Option(help="linear, or realistic: at --signal 1, as hard to decode as real EEG.")
    ] = "linear",
    background: Annotated[
        Path | None,
        typer.Option(metavar="STUDY", help="Take the cap and the background EEG from these recordings."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write a simulated study, faster than real time.

    Example: eegspeech simulate listen-speak --study sim --subjects 3 --signal 10
    """
    require("study")
    from paradigms.simulate import simulate_study

    made = simulate_study(
        protocol,
        study,
        subjects=subjects,
        signal=signal,
        seed=seed,
        voice=voice,
        overrides=overrides or (),
        profile=profile,
        background=background,
    )
    print("\n".join(f"Added {recording.name} (simulated) to {study}" for recording in made))


@app.command()
def doctor(
    protocol: RigProtocol = None,
    study: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the study will be, for disk space.")
    ] = Path(),
    rig: Rig = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Check what a rehearsal needs.")] = False,
    fault: Annotated[
        list[str] | None, flag("NAME", "Plant one in the simulated rig: electrode, microphone or amplifier.")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Check the display, stimuli, fonts, sound devices, EEG stream and disk.

    Example: eegspeech doctor imagined-speech --study study
    """
    require("lab")
    from acquisition.simulation.faults import fault_named
    from paradigms.doctor import examine
    from studyio.files import to_json

    faults = frozenset(map(fault_named, fault or ()))
    findings = examine(protocol, study, overrides or (), rig, simulate=simulate, faults=faults)
    print(to_json({"checks": list(map(vars, findings))}) if as_json else "\n".join(map(str, findings)))
    if failed := [finding.check for finding in findings if finding.status == "failed"]:
        raise UserError(f"A session cannot run until these are fixed: {', '.join(failed)}.")


@app.command()
def calibrate(
    protocol: RigProtocol = None,
    only: Annotated[
        Literal["trigger", "screen", "latency", "level"] | None, typer.Option(help="Do one of the steps.")
    ] = None,
    rig: Rig = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Measure a simulated amplifier.")] = False,
    overrides: Overrides = None,
) -> None:
    """Measure the delays of sound, screen and triggers, and the sound level.

    Delays are measured against the EEG where the rig names an auxiliary input, and else through a loop-back cable.
    All is stored for this computer's devices, and every later run applies it.

    Example: eegspeech calibrate --only level
    """
    require("lab")
    from paradigms.calibration import steps
    from paradigms.protocol_files import load_rig_protocol

    for line in steps.calibrate(load_rig_protocol(protocol, overrides or (), rig), only, simulate=simulate):
        print(line, flush=True)


@app.command()
def monitor(
    protocol: RigProtocol = None,
    port: Port = 8765,
    rig: Rig = None,
    simulate: Simulate = False,
    overrides: Overrides = None,
) -> None:
    """Serve a page with live traces, channel quality on a head map, and the microphone level.

    Example: eegspeech monitor --set eeg.stream=actiCHamp
    """
    require("lab")
    from paradigms.monitor.server import serve_monitor
    from paradigms.protocol_files import load_rig_protocol

    def announce(address: str) -> None:
        print(f"Open {address} in a browser. Ctrl+C ends the monitor.", flush=True)

    serve_monitor(
        load_rig_protocol(protocol, overrides or (), rig), port, simulate=simulate, on_ready=announce
    )
