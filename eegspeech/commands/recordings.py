"""Commands that record, import and inspect."""

import uuid
from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import RIG_HELP, AsJson, flag
from studyio.errors import UserError
from studyio.extras import require

app = typer.Typer()


Stream = Annotated[str | None, flag("NAME", "XDF: the EEG stream's name, source id or number.")]
Unit = Annotated[str | None, flag("V|mV|uV|nV", "The unit of the file's numbers.")]
Sfreq = Annotated[float | None, flag("HZ", "XDF, text and arrays: the EEG's sampling rate.")]
CntBits = Annotated[int | None, flag("16|32", "Neuroscan CNT: the width of its integers.")]
Layout = Annotated[
    str | None, flag("AXES", "Arrays: such as samples-by-channels or trials-by-channels-by-samples.")
]
ChannelType = Annotated[
    list[str] | None, flag("NAME=TYPE", "eeg, eog, ecg, emg, stim or misc. Repeatable; * matches anything.")
]
Channels = Annotated[
    str | None, flag("NAMES", "All channels' names, or the EEG's: with commas, or a text file.")
]
Labels = Annotated[str | None, flag("KEY|FILE", "Epochs and arrays: each trial's label.")]
Rig = Annotated[str | None, flag("FILE", RIG_HELP)]
Markers = Annotated[Path | None, flag("TOML", "A mapping that turns another lab's markers into trials.")]


@app.command()
def record(
    file: Annotated[
        Path | None, typer.Argument(help="The XDF file to write. Default: named by the time.")
    ] = None,
    stream: Annotated[
        list[str] | None,
        flag("NAME", "A stream's name, source id or type. Repeatable. Default: all streams."),
    ] = None,
    duration: Annotated[float | None, flag("SECONDS", "Stop after this long. Default: at Ctrl+C.")] = None,
    list_streams: Annotated[bool, typer.Option("--list", help="Only list the streams on offer.")] = False,
) -> None:
    """Record LSL streams to an XDF file, with no paradigm.

    Example: eegspeech record session.xdf --stream EEG --stream Markers
    """
    require("lab")
    from acquisition.recorder import console

    if list_streams:
        for found in console.chosen_streams(stream or []):
            print(f"{found}, source id '{found.source_id}', on {found.hostname}")
        return
    file = file or console.default_file()
    for recorded in console.record(file, stream or [], duration).streams:
        print(f"{recorded.name}: {recorded.samples:,} samples")
    print(f"Saved {file}. Next: eegspeech import {file} --study DIR --subject S")


@app.command("import")
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(help="Recordings, files of epochs, tables of trials, or a BIDS or CND folder."),
    ],
    study: Annotated[Path | None, flag("DIR", "The study folder, which is made if it is new.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would be made, and write nothing. Needs no --study.")
    ] = False,
    subject: Annotated[str | None, flag("S", "The subject; of several, the one to import.")] = None,
    session: Annotated[str | None, flag("S", "The session. Default: 01.")] = None,
    task: Annotated[str | None, flag("T", "The task's name. Default: speech.")] = None,
    run: Annotated[int | None, flag("N", "The run's number. Default: the file's own, or the next.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace an earlier import of this data.")
    ] = False,
    rig: Rig = None,
    markers: Markers = None,
    unit: Unit = None,
    labels: Labels = None,
    condition: Annotated[
        str | None, flag("NAME", "Trials that state none: listen, speak, imagine, rest or cue.")
    ] = None,
    channels: Channels = None,
    channel_type: ChannelType = None,
    montage: Annotated[str | None, flag("NAME", "Positions: a montage of MNE's, or a file.")] = None,
    mains: Annotated[float | None, flag("HZ", "The mains frequency. Default: measured.")] = None,
    sfreq: Sfreq = None,
    layout: Layout = None,
    stream: Stream = None,
    audio_stream: Annotated[str | None, flag("NAME", "XDF: the microphone's stream.")] = None,
    cnt_bits: CntBits = None,
    stimuli: Annotated[Path | None, flag("DIR", "BIDS and XDF: the folder of the played sounds.")] = None,
    audio: Annotated[Path | None, flag("FILE", "The microphone, from a separate recorder.")] = None,
    sync_channel: Annotated[
        str | None, flag("NAME", "The EEG channel with --audio's sound or pulses.")
    ] = None,
    sync_marker: Annotated[str | None, flag("TEXT", "The marker sent with each pulse in --audio.")] = None,
) -> None:
    """Add recordings, epochs, a table of trials, or a BIDS or CND data set to a study.

    Reads XDF, BrainVision, EDF, BDF, GDF, EEGLAB, Neuroscan and ANT CNT, EGI MFF, Curry, FIF, FieldTrip, arrays of
    trials, and CSV exports. Whatever has to be assumed is printed, with the flag that settles it.

    Example: eegspeech import session.xdf --study study --subject 01
    """
    flags = {name: value for name, value in locals().items() if name not in ("files", "study")}
    if study is None and not dry_run:
        raise UserError("No study is named. Give --study DIR, or --dry-run to see what would be made.")
    require("study")
    from acquisition.importing import ImportOptions
    from acquisition.importing.adding import import_paths
    from acquisition.importing.preview import preview

    # A dry run with no study is one for a study that does not exist.
    additions = import_paths(files, study or Path(uuid.uuid4().hex), ImportOptions(**flags))
    if dry_run:
        print(*map(preview, additions), "Nothing was written.", sep="\n")
        return
    for recording in (addition.recording for addition in additions):
        print(f"Added {recording.name}{' (simulated)' if recording.simulated else ''} to {study}")
        if recording.quality_report().exists():
            print(f"  Quality report: {recording.quality_report()}")


@app.command()
def inspect(
    path: Annotated[Path, typer.Argument(help="A study, a part of one, or anything that `import` reads.")],
    as_json: AsJson = False,
    report: Annotated[Path | None, flag("HTML", "Also write one recording's quality report here.")] = None,
    rig: Rig = None,
    markers: Markers = None,
    unit: Unit = None,
    labels: Labels = None,
    channels: Channels = None,
    channel_type: ChannelType = None,
    sfreq: Sfreq = None,
    layout: Layout = None,
    stream: Stream = None,
    cnt_bits: CntBits = None,
) -> None:
    """Print the summary and quality of a recording or a study.

    Example: eegspeech inspect session.xdf --report quality.html
    """
    flags = {name: value for name, value in locals().items() if name not in ("path", "as_json", "report")}
    require("study")
    from acquisition.importing import ImportOptions
    from acquisition.inspection import inspect_path
    from studyio.files import to_json

    inspection = inspect_path(path, ImportOptions(**flags), report)
    print(to_json(inspection.as_json()) if as_json else inspection.as_text())
