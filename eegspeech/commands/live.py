"""Commands that apply a decoder to new EEG, and one that plays a recording as if it were live."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from eegspeech.commands.options import RIG_VARIABLE
from studyio.errors import UserError
from studyio.extras import require

app = typer.Typer()
_RECORDING = "A recording of a study, or any file that `import` reads."


def _live(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"Live: {text}")


def _given(**flags: Any) -> dict[str, Any]:
    return {flag: value for flag, value in flags.items() if value is not None}


@app.command(
    epilog="Example: eegspeech decode runs/ctc session.xdf --subject 01\n\n"
    "Example: eegspeech decode runs/ctc --live --subject 01"
)
def decode(
    run: Annotated[Path, typer.Argument(help="The run folder.")],
    file: Annotated[Path | None, typer.Argument(help=_RECORDING)] = None,
    live: Annotated[bool, typer.Option("--live", help="Decode an LSL stream, in place of a file.")] = False,
    subject: Annotated[str | None, typer.Option(help="Whose model and cleaning to use.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder for sounds and frames. Default: FILE-decoded, or named by the time."),
    ] = None,
    window: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Decode sliding windows, in place of trials.")
    ] = None,
    hop: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="From one window to the next. Default: its length."),
    ] = None,
    as_evaluated: Annotated[
        bool,
        typer.Option(
            "--as-evaluated", help="Filter the file as a whole, as `evaluate` does and --live cannot."
        ),
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON alone; live, one object a line.")
    ] = False,
    stream: Annotated[
        str | None, _live("NAME", "the EEG's name, source id or type. Default: the only EEG.")
    ] = None,
    marker_stream: Annotated[str | None, _live("NAME", "follow this marker stream alone.")] = None,
    markers: Annotated[
        Path | None, _live("TOML", "turns another rig's markers into trials, as for `import`.")
    ] = None,
    calibration: Annotated[
        Path | None, _live("FILE", "fit the cleaning on this recording of the person.")
    ] = None,
    unit: Annotated[str | None, _live("UNIT", "V, mV, uV or nV, in place of what the stream says.")] = None,
    trials: Annotated[int | None, _live("N", "stop after so many trials or windows.")] = None,
    duration: Annotated[float | None, _live("SECONDS", "stop after so much EEG.")] = None,
    wait: Annotated[
        float | None, _live("SECONDS", "how long the EEG may be absent or silent. Default: 10.")
    ] = None,
    name: Annotated[
        str | None, _live("TEXT", "the output stream's name. Default: eegspeech-decoded.")
    ] = None,
    mute: Annotated[bool, typer.Option("--mute", help="Live: play nothing on the loudspeaker.")] = False,
    rig: Annotated[str | None, _live("FILE", f"the rig file or preset. Default: ${RIG_VARIABLE}.")] = None,
) -> None:
    """Decode new EEG: print its text, or write its speech. A file without trials is decoded as one."""
    given = _given(stream=stream, marker_stream=marker_stream, markers=markers, calibration=calibration)
    given |= _given(unit=unit, trials=trials, duration=duration, wait=wait, name=name, mute=mute or None)
    given |= _given(rig=rig or (os.environ.get(RIG_VARIABLE) if live else None))
    if live == (file is not None):
        raise UserError(
            "Name a FILE to decode, or give --live, and not both. `eegspeech replay` streams a file."
        )
    if given and not live:
        raise UserError(f"--{next(iter(given)).replace('_', '-')} belongs to --live. Leave it out.")
    if hop is not None and window is None:
        raise UserError("--hop needs --window, the length of each window in seconds.")
    if as_evaluated and (live or window is not None):
        raise UserError("--as-evaluated is for the trials of a file. Leave it out with --live and --window.")
    require("train", *["live"] * live)
    from acquisition.importing.opening import recordings_in
    from decoding.inference import decode_recordings, in_short
    from decoding.live.windows import Windows
    from decoding.run import Run
    from studyio.files import to_json

    trained, windows = Run(run), None if window is None else Windows(window, hop)
    if file is None:
        from eegspeech.live import LiveOptions, decode_live

        with suppress(KeyboardInterrupt):
            decode_live(
                trained, LiveOptions(**given), subject=subject, windows=windows, folder=out, as_json=as_json
            )
        return
    with recordings_in(file) as recordings:
        folder = out or Path(f"{file.resolve().stem}-decoded")
        rows = decode_recordings(
            trained, recordings, folder, subject=subject, as_live=not as_evaluated, windows=windows
        )
    print(to_json(rows) if as_json else in_short(rows))


@app.command(epilog="Example: eegspeech replay study --subject 01 --speed 4")
def replay(
    file: Annotated[Path, typer.Argument(help=_RECORDING)],
    speed: Annotated[float, typer.Option(help="Times real time, up to 100.")] = 1.0,
    subject: Annotated[str | None, typer.Option(help="Whose recording, where FILE holds several.")] = None,
    name: Annotated[str, typer.Option(help="The EEG stream's name.")] = "eegspeech-replay",
) -> None:
    """Stream a recording and its markers over LSL, as an amplifier would. It waits for a listener."""
    require("live")
    from acquisition.importing.opening import recordings_in
    from acquisition.live.replay import Replay, only_recording

    with suppress(KeyboardInterrupt), recordings_in(file) as recordings:
        Replay(only_recording(recordings, file, subject), speed=speed, name=name).play()
