"""The recorder alone, watched from a terminal."""

import math
import signal
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from acquisition.recorder.handle import Recorder
from acquisition.recorder.health import Health
from acquisition.streams import NO_STREAM_ADVICE, Stream, find_streams
from studyio.errors import UserError, notes

_STATUS_EVERY_S = 10.0
_LOW_DISK_S = 1800


def default_file() -> Path:
    return Path(time.strftime("recording-%Y%m%d-%H%M%S.xdf"))


def chosen_streams(wanted: Sequence[str]) -> list[Stream]:
    """Every stream with one of the names, source ids or types; all streams where none is named."""

    def matching(name: str) -> list[Stream]:
        return [s for s in found if s.answers_to(name) or s.type.casefold() == name.casefold()]

    found = find_streams()
    if not (found and all(map(matching, wanted))):
        found = find_streams(wait_s=4.0)
    for name in wanted:
        if not matching(name):
            others = f" (found: {', '.join(map(str, found))})" if found else ""
            raise UserError(f"No LSL stream '{name}' was found{others}. {NO_STREAM_ADVICE}")
    if not found:
        raise UserError(f"No LSL stream was found. {NO_STREAM_ADVICE}")
    return [stream for stream in found if not wanted or any(stream in matching(name) for name in wanted)]


def _check_distinct(streams: Sequence[Stream], wanted: Sequence[str]) -> None:
    """A program that was started twice sends everything twice. Two devices of one name are named by source id."""
    for name, kind in dict.fromkeys((stream.name, stream.type) for stream in streams):
        twins = [stream for stream in streams if (stream.name, stream.type) == (name, kind)]
        ids = [stream.source_id for stream in twins]
        is_meant = len(set(ids)) == len(ids) and all(own in wanted and own != name for own in ids)
        if len(twins) > 1 and not is_meant:
            listed = "; ".join(f"source id '{stream.source_id}' on {stream.hostname}" for stream in twins)
            raise UserError(
                f"{len(twins)} LSL streams are called '{name}': {listed}. Stop all but one, or name each that you "
                "want by its source id, with --stream."
            )


def _check_samples(path: Path, streams: Sequence[Stream], health: Health) -> None:
    empty = [stream for stream, own in zip(streams, health.streams, strict=False) if not own.samples]
    names = ", ".join(f"'{stream.name}'" for stream in empty)
    if len(empty) == len(streams) or any(stream.type.casefold() == "eeg" for stream in empty):
        raise UserError(
            f"{path} is saved, and holds no samples of {names}. Start acquisition, and record again."
        )
    if empty:
        notes.warning(f"Warning: {names} sent nothing.")


def _status(health: Health, elapsed_s: float) -> str:
    streams = ", ".join(f"{s.name} {s.samples:,} ({s.rate_hz:.0f} Hz)" for s in health.streams)
    left_s = math.inf if health.disk_left_s is None else health.disk_left_s
    disk = f". The disk is full in {left_s / 60:.0f} min" if left_s < _LOW_DISK_S else ""
    return f"{elapsed_s // 60:3.0f}:{int(elapsed_s % 60):02d}  {streams}{disk}"


def _watch(recorder: Recorder, duration_s: float, asked_to_stop: threading.Event) -> None:
    started, status_due, stalled = time.monotonic(), _STATUS_EVERY_S, set[str]()
    while (elapsed_s := time.monotonic() - started) < duration_s and not asked_to_stop.is_set():
        if not (health := recorder.health()).alive:
            return
        for name in sorted(set(health.stalled) - stalled):
            notes.warning(f"\aALARM: the stream '{name}' has stalled. It is recorded again when it returns.")
        for name in sorted(stalled - set(health.stalled)):
            notes.warning(f"The stream '{name}' is back.")
        stalled = set(health.stalled)
        if elapsed_s >= status_due:
            notes.info(_status(health, elapsed_s))
            status_due += _STATUS_EVERY_S
        time.sleep(0.05)


def record(path: Path, wanted: Sequence[str], duration_s: float | None) -> Health:
    """Record until Ctrl+C, or for `duration_s`."""
    if duration_s is not None and not duration_s > 0:
        raise UserError(f"--duration {duration_s:g} is no length of time. Give seconds above zero.")
    if path.suffix.lower() != ".xdf":
        raise UserError(f"{path} does not end in .xdf. Name a file such as session.xdf.")
    streams, asked_to_stop = chosen_streams(wanted), threading.Event()
    _check_distinct(streams, wanted)
    with Recorder(path, streams) as recorder:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: asked_to_stop.set())
        notes.info(f"Recording {', '.join(map(str, streams))} to {path}. Ctrl+C stops.")
        _watch(recorder, duration_s or math.inf, asked_to_stop)
    if failure := recorder.health().failure:
        raise UserError(failure)
    _check_samples(path, streams, recorder.health())
    return recorder.health()
