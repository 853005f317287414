"""What one command costs, in a process of its own."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Usage:
    """`peak_gb` is the resident size, which counts the pages of mapped files too."""

    processor_s: float
    peak_gb: float


def measured(*arguments: object, cache: Path, source: Path | None = None) -> Usage:
    """`source` is a folder with another version of eegspeech."""
    command = [sys.executable, "-m", "eegspeech", *map(str, arguments)]
    environment = os.environ | {"EEGSPEECH_CACHE": str(cache)}
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, cwd=source, env=environment, stdout=log, stderr=log)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)
