"""Starting, watching and stopping the recorder process."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from acquisition.lsl import configure_lsl
from acquisition.recorder.health import Health
from acquisition.streams import Stream
from studyio.errors import UserError
from studyio.processes import own_process_group

_START_S = 90.0
_STOP_S = 60.0
_SILENT_S = 1.5


class Recorder:
    """Records `streams` to a new XDF file. Stop it before closing the outlets that feed it."""

    def __init__(self, path: Path, streams: Sequence[Stream]) -> None:
        if not streams:
            raise UserError("There is no stream to record. Name at least one.")
        self.path = path
        self._streams = list({stream.uid: stream for stream in streams}.values())
        self._process: subprocess.Popen[bytes] | None = None
        self._latest = (time.monotonic(), Health(alive=False))
        self._answered, self._ended = threading.Event(), threading.Event()
        self._stopping = False

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> Self:
        """Returns once every stream is subscribed and described in the file."""
        if self.path.exists():
            raise UserError(f"{self.path} exists, and a recording is never overwritten. Name a new file.")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        configure_lsl()
        # The recorder does no linear algebra, and idle BLAS threads cost start-up time.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "acquisition.recorder.process", str(self.path.resolve())]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],
            env=environment,
            **own_process_group(),
        )
        self._tell(json.dumps([vars(s) | {"channels": s.n_channels} for s in self._streams]))
        threading.Thread(target=self._listen, args=(self._process,), daemon=True).start()
        try:
            if not self._answered.wait(_START_S):
                raise UserError(
                    f"The recorder did not start in {_START_S:g} s. Close other programs and retry."
                )
            if failure := self.health().failure:
                raise UserError(failure)
        except BaseException:
            self._process.kill()
            self.stop()
            raise
        return self

    def _tell(self, line: str) -> None:
        with contextlib.suppress(OSError):  # It has ended, and `_listen` finds out why.
            if self._process and self._process.stdin:
                self._process.stdin.write(line.encode() + b"\n")
                self._process.stdin.flush()

    def _listen(self, process: subprocess.Popen[bytes]) -> None:
        for line in process.stdout or ():
            with contextlib.suppress(ValueError):  # Half a line, from a recorder that was killed.
                self._latest = (time.monotonic(), Health.from_line(line))
                self._answered.set()
        code, health = process.wait(), self._latest[1]
        if health.alive or not (self._stopping or health.failure) or code:
            error = f"The recorder ended unasked (exit code {code}). What it wrote is kept in {self.path}."
            self._latest = (time.monotonic(), replace(health, alive=False, error=health.error or error))
        self._ended.set()
        self._answered.set()

    def health(self) -> Health:
        """The latest report, at once. While the recorder itself says nothing, every stream is stalled."""
        heard_at, health = self._latest
        if health.alive and time.monotonic() - heard_at > _SILENT_S:
            return replace(health, streams=tuple(replace(stream, stalled=True) for stream in health.streams))
        return health

    def stop(self) -> Health:
        """Returns once all that was sent until now is on the disk. Calling it again does no harm."""
        if self._process:
            self._stopping = True
            if not self._ended.is_set():
                self._tell("stop")
            if not self._ended.wait(_STOP_S):
                self._process.kill()
                self._ended.wait()
            for pipe in (self._process.stdin, self._process.stdout):
                with contextlib.suppress(OSError):
                    if pipe:
                        pipe.close()
        return self.health()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
