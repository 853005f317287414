"""Commands that record, import and inspect."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eegspeech.commands.options import AsJson
from eegspeech.extras import require

app = typer.Typer()


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Stream = Annotated[str | None, _flag("NAME", "XDF: the EEG stream's name, source id or number.")]
Unit = Annotated[str | None, _flag("V|mV|uV|nV", "The unit of the file's numbers.")]
Sfreq = Annotated[float | None, _flag("HZ", "XDF and tables: the EEG's sampling rate.")]
CntBits = Annotated[int | None, _flag("16|32", "Neuroscan CNT: the width of its integers.")]
Layout = Annotated[str | None, _flag("AXES", "Tables: samples-by-channels or channels-by-samples.")]
ChannelType = Annotated[
    list[str] | None, _flag("NAME=TYPE", "eeg, eog, ecg, emg, stim or misc. Repeatable; * matches anything.")
]
Markers = Annotated[Path | None, _flag("TOML", "A mapping that turns another lab's markers into trials.")]


@app.command()
def record(
    file: Annotated[
        Path | None, typer.Argument(help="The XDF file to write. Default: named by the time.")
    ] = None,
    stream: Annotated[
        list[str] | None,
        _flag("NAME", "A stream's name, source id or type. Repeatable. Default: all streams."),
    ] = None,
    duration: Annotated[float | None, _flag("SECONDS", "Stop after this long. Default: at Ctrl+C.")] = None,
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
    file: Annotated[Path, typer.Argument(help="A recording, a table of trials, or a BIDS folder.")],
    study: Annotated[Path, _flag("DIR", "The study folder, which is made if it is new.")],
    subject: Annotated[str | None, _flag("S", "The subject; of several, the one to import.")] = None,
    session: Annotated[str | None, _flag("S", "The session. Default: 01.")] = None,
    task: Annotated[str | None, _flag("T", "The task's name. Default: speech.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace an earlier import of this data.")
    ] = False,
    markers: Markers = None,
    unit: Unit = None,
    channels: Annotated[str | None, _flag("NAMES", "All channel names: with commas, or a text file.")] = None,
    channel_type: ChannelType = None,
    montage: Annotated[str | None, _flag("NAME", "Positions: a montage of MNE's, or a file.")] = None,
    mains: Annotated[float | None, _flag("HZ", "The mains frequency. Default: measured.")] = None,
    sfreq: Sfreq = None,
    layout: Layout = None,
    stream: Stream = None,
    audio_stream: Annotated[str | None, _flag("NAME", "XDF: the microphone's stream.")] = None,
    cnt_bits: CntBits = None,
    stimuli: Annotated[Path | None, _flag("DIR", "BIDS and XDF: the folder of the played sounds.")] = None,
    audio: Annotated[Path | None, _flag("FILE", "The microphone, from a separate recorder.")] = None,
    sync_channel: Annotated[
        str | None, _flag("NAME", "The EEG channel with --audio's sound or pulses.")
    ] = None,
    sync_marker: Annotated[str | None, _flag("TEXT", "The marker sent with each pulse in --audio.")] = None,
) -> None:
    """Add a recording, a table of trials or a BIDS data set to a study.

    Reads XDF, BrainVision, EDF, BDF, EEGLAB, Neuroscan CNT and FIF. Whatever has to be assumed is printed,
    with the flag that settles it.

    Example: eegspeech import session.xdf --study study --subject 01
    """
    flags = {name: value for name, value in locals().items() if name not in ("file", "study")}
    require("study")
    from acquisition.importing import ImportOptions, import_path

    for recording in import_path(file, study, ImportOptions(**flags)):
        print(f"Added {recording.name}{' (simulated)' if recording.simulated else ''} to {study}")
        if recording.quality_report().exists():
            print(f"  Quality report: {recording.quality_report()}")


@app.command()
def inspect(
    path: Annotated[Path, typer.Argument(help="A study, a part of one, or anything that `import` reads.")],
    as_json: AsJson = False,
    report: Annotated[Path | None, _flag("HTML", "Also write one recording's quality report here.")] = None,
    markers: Markers = None,
    unit: Unit = None,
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
