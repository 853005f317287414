"""The recorder process. Its handle sends the streams and later `stop` on standard input; health goes out."""

import contextlib
import errno
import json
import os
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from acquisition.lsl import load_pylsl
from acquisition.recorder.health import Health
from acquisition.recorder.tap import Tap
from acquisition.streams import Channel, Stream
from acquisition.xdf.writer import XdfWriter
from studyio.errors import UserError

# Long enough for the brain's response to the last marker; short enough not to be forgotten.
ORPHAN_S = 5.0
_SYNC_EVERY_S = 0.1
_REPORT_EVERY_S = 0.1
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _send(descriptor: int, line: bytes) -> None:
    with contextlib.suppress(OSError):  # Whoever listened may have crashed.
        os.write(descriptor, line)


class _Session:
    def __init__(self, path: Path, taps: list[Tap]) -> None:
        self._path, self._taps = path, taps
        self._writer = XdfWriter(path)
        self._started = time.monotonic()
        self._ended = threading.Event()
        self._orphaned = False

    def stop(self, after_s: float = 0.0) -> None:
        for tap in self._taps:
            tap.stop_at = min(tap.stop_at, load_pylsl().local_clock() + after_s)

    def _obey(self) -> None:
        # Unbuffered, so that this thread holds no lock when the interpreter exits.
        self._orphaned = not os.read(sys.stdin.fileno(), 1)
        if self._orphaned:
            notice = f"Recorder (process {os.getpid()}): its program is gone. Stopping in {ORPHAN_S:g} s.\n"
            _send(sys.stderr.fileno(), notice.encode())
        self.stop(ORPHAN_S if self._orphaned else 0.0)

    def _report(self) -> None:
        while not self._ended.is_set():
            elapsed_s, left_s = time.monotonic() - self._started, None
            with contextlib.suppress(OSError):
                if elapsed_s > 2:
                    left_s = shutil.disk_usage(self._path.parent).free * elapsed_s / self._writer.n_bytes
            health = Health(tuple(tap.health() for tap in self._taps), disk_left_s=left_s)
            _send(sys.stdout.fileno(), health.to_line())
            self._ended.wait(_REPORT_EVERY_S)

    def _record(self) -> None:
        ids = [self._writer.add_stream(tap.xml) for tap in self._taps]
        with ThreadPoolExecutor(len(ids)) as pool:
            running = [pool.submit(tap.run, self._writer, i) for tap, i in zip(self._taps, ids, strict=True)]
            try:
                # Syncing here, apart from the pulling, keeps a slow disk from holding samples in memory.
                while not any(run.done() and run.exception() for run in running):
                    if not wait(running, _SYNC_EVERY_S, FIRST_EXCEPTION).not_done:
                        break
                    self._writer.sync()
                    if self._reporter.ident is None:
                        self._reporter.start()
            finally:
                self.stop()
        for run in running:
            run.result()

    def run(self) -> Health:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stop())
        threading.Thread(target=self._obey, daemon=True).start()
        self._reporter = threading.Thread(target=self._report, daemon=True)
        error = None
        try:
            with contextlib.closing(self._writer):
                self._record()
        except OSError as failure:
            error = failure
        self._ended.set()
        if self._reporter.is_alive():
            self._reporter.join(1.0)
        if self._orphaned:
            _send(sys.stderr.fileno(), f"Recorder: stopped. The recording is in {self._path}\n".encode())
        return _final(self._path, self._taps, error)


def _final(path: Path, taps: list[Tap], error: OSError | None) -> Health:
    return Health(
        tuple(tap.health() for tap in taps),
        alive=False,
        disk_full=error is not None and error.errno in _DISK_FULL,
        error=f"{path} cannot be written ({error.strerror}). Check the disk." if error else None,
    )


def main(path: Path) -> None:
    streams = [
        Stream(**values | {"channels": (Channel(),) * values["channels"]})
        for values in json.loads(sys.stdin.buffer.readline())
    ]
    try:
        with ThreadPoolExecutor(len(streams)) as pool:
            taps = list(pool.map(Tap, streams))
        health = _Session(path, taps).run()
    except UserError as error:
        health = Health(alive=False, error=str(error))
    except OSError as error:
        health = _final(path, [], error)
    _send(sys.stdout.fileno(), health.to_line())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
