"""One cell, from training to its report, in whichever process is given it.

A Dask scheduler imports this module too, so all that is heavy is imported where it is used.
"""

import logging
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from socket import gethostname
from typing import Any, TextIO

from filelock import FileLock

from studyio.errors import UserError, notes
from studyio.files import content_hash

RESULTS_FILE = "results.json"
VERSION = version("eegspeech")
# Torch has one random generator for all threads of a process.
_one_cell_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Job:
    """Paths are absolute. `inputs` has the content hash of every file that the cell's key was made from."""

    recipe: Mapping[str, Any]
    study: str
    folder: str
    inputs: Mapping[str, str]
    device: str
    retrain: int | None
    version: str

    @property
    def log(self) -> Path:
        return Path(f"{self.folder}.log")


@dataclass(frozen=True)
class Ending:
    """`failure` is empty where the cell has finished."""

    failure: str = ""
    duration_s: float = 0.0


def file_hash(path: Path) -> str:
    """A file is read again only once it has been touched."""
    status = path.stat()
    return _hash_when(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=100_000)
def _hash_when(path: Path, *status: int) -> str:
    return content_hash(path)


def run_job(job: Job, to_log: bool) -> Ending:
    """Raises only what would stop every cell. With `to_log`, notes and progress go to the cell's log."""
    _check_setting(job)
    folder = Path(job.folder)
    # A worker of a command that was killed may still be at it.
    with _one_cell_at_a_time, FileLock(folder.with_name(f".{folder.name}.lock")), ExitStack() as stack:
        started, failure = time.monotonic(), ""
        log = stack.enter_context(job.log.open("w", encoding="utf-8", buffering=1))
        if to_log:
            stack.enter_context(_notes_to(log))
        stack.enter_context(
            redirect_stdout(sys.stderr)
        )  # What a user's model prints must stay out of --json.
        try:
            _train_and_evaluate(job)
        except UserError as error:
            failure = str(error)
            print(f"Error: {error}", file=log)
        except (Exception, SystemExit) as error:
            failure = f"{type(error).__name__}: {error} (cells/{job.log.name} has the traceback)"
            traceback.print_exc(file=log)
        try:
            _check_setting(job)
        except UserError:
            shutil.rmtree(folder, ignore_errors=True)  # Its name stands for data that it may not have read.
            raise
        return Ending(failure, time.monotonic() - started)


def _check_setting(job: Job) -> None:
    worker = f"The worker on {gethostname()}"
    if job.version != VERSION:
        raise UserError(
            f"{worker} has eegspeech {VERSION}, and this command {job.version}. Install the same on both."
        )
    for path in (Path(job.study), Path(job.folder).parent, *map(Path, job.inputs)):
        if not path.exists():
            raise UserError(
                f"{worker} cannot see {path}. The study and --out must lie on a disk that all workers share, "
                "under the same path."
            )
    for name, wanted in job.inputs.items():
        if file_hash(Path(name)) != wanted:
            raise UserError(
                f"{worker} finds other content in {name} than this command did at its start. If you have changed "
                "the file, give the command again."
            )


def _train_and_evaluate(job: Job) -> None:
    from threadpoolctl import threadpool_limits

    from decoding.models.lookup import find_model
    from decoding.recipe import Recipe
    from evaluation.experiments.finished_runs import finished_results, holds_other_recipe

    recipe, folder = Recipe.model_validate(job.recipe), Path(job.folder)
    find_model(recipe.model)  # The limits reach only libraries that are loaded.
    if not (folder / RESULTS_FILE).exists() and holds_other_recipe(folder, recipe):
        shutil.rmtree(
            folder
        )  # Only in wording or paths, as its key is the same. Yet `train` would not go on.
    # Sums round alike on every worker only with the same number of threads.
    with threadpool_limits(1), ExitStack() as stack:
        if "torch" in sys.modules:
            from decoding.neural.loop import torch_threads

            stack.enter_context(torch_threads(1))
        finished_results(recipe, Path(job.study), folder, job.device, job.retrain)


@contextmanager
def _notes_to(log: TextIO) -> Iterator[None]:
    before = notes.handlers, notes.level, notes.propagate
    notes.handlers, notes.propagate = [logging.StreamHandler(log)], False
    notes.setLevel(logging.INFO)
    try:
        with redirect_stderr(log):
            yield
    finally:
        notes.handlers, notes.propagate = before[0], before[2]
        notes.setLevel(before[1])
