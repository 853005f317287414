"""`experiment`: from a grid and a study to a folder of runs and their tables."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from decoding.neural import processes
from evaluation.controls.permuted_pairs import MOST_ROUNDS
from evaluation.experiments.cells import cells_of
from evaluation.experiments.grid import Grid, load_grid
from evaluation.experiments.outcomes import outcome_of
from evaluation.experiments.planning import CELLS_FOLDER, Planned, near_first, plan
from evaluation.experiments.report import FORMAT_VERSION, SUMMARY_FILE, Report, write_report
from evaluation.experiments.slurm import SlurmSettings, read_slurm
from evaluation.experiments.tracking import Tracker
from evaluation.experiments.wording import missing_cells
from evaluation.experiments.worker import Job, run_job
from studyio.errors import UserError, notes
from studyio.files import check_format_version, is_occupied, read_json, write_json
from studyio.phrases import counted
from studyio.study import Study

MAX_LOCAL_WORKERS = 256
_WORKER_BYTES = 2 * 2**30
_MANY_CELLS = 10


@dataclass(frozen=True)
class Request:
    """Which cells of which grid: the fields are the command's flags."""

    grid: str | Path
    size: str = "small"
    overrides: Sequence[str] = ()
    only: Sequence[str] = ()
    quick: bool = False
    device: str = "cpu"
    retrain: int | None = None


def planned_cells(request: Request, study: Path | None, out: Path) -> tuple[Grid, list[Planned]]:
    """Nothing is written. Without a study, no cell has a job or an obstacle."""
    if request.retrain is not None and not 0 <= request.retrain <= MOST_ROUNDS:
        raise UserError(f"--retrain is {request.retrain}. Give a number from 0 to {MOST_ROUNDS}.")
    grid = load_grid(request.grid)
    opened = Study(study) if study else None
    cells = cells_of(
        grid, size=request.size, overrides=request.overrides, only=request.only, quick=request.quick
    )
    planned = (
        plan(cells, opened, out, request.device.casefold(), request.retrain)
        if opened
        else [Planned(cell) for cell in cells]
    )
    return grid, near_first(planned) if request.quick else planned


def run_experiment(
    request: Request, study: Path, out: Path, *, cluster: str | None = None, workers: int | None = None
) -> Report:
    """Run the cells that have not finished, and write the tables. `cluster` is an address or a SLURM file."""
    place = _checked_place(cluster, workers, request.device.casefold())
    _check_folder(out)
    grid, planned = planned_cells(request, study, out)
    obstacles = missing_cells([outcome_of(each, {}) for each in planned if not each.job])
    if not any(each.job for each in planned):
        raise UserError("\n".join([f"{study} can give no cell of {grid.name}.", *obstacles[:5]]))
    with _claiming(out):
        # Cells that come to the same settings share one run.
        left = {each.job.folder: each for each in planned if each.job and not each.is_finished}
        jobs = [each.job for each in left.values() if each.job]
        n_finished = sum(each.is_finished for each in planned)
        n_cells = counted(len(planned), "cell")
        notes.info(f"{grid.name}: {n_cells}, {n_finished} finished before, {len(jobs)} to run.")
        for obstacle in obstacles:
            notes.warning(obstacle)
        if len(jobs) > _MANY_CELLS and not request.quick:
            notes.info(
                "--quick tries a grid in minutes, and --only narrows it. Ctrl+C loses no finished cell."
            )
        tracker = Tracker(jobs, {folder: each.cell.title for folder, each in left.items()})

        def report() -> Report:
            outcomes = [outcome_of(each, tracker.failures) for each in planned]
            return write_report(out, grid, outcomes, request.quick, request.overrides)

        try:
            if jobs:
                _run(jobs, place, workers, tracker)
        except (KeyboardInterrupt, UserError):
            if sum(each.is_finished for each in planned) > n_finished:
                report()
                notes.info(f"Stopped. {out} has the tables so far, and the same command goes on.")
            raise
        return report()


def _checked_place(cluster: str | None, workers: int | None, device: str) -> str | SlurmSettings | None:
    if processes.n_started() > 1:
        raise UserError(
            "`experiment` starts its own processes. Give it --workers or --cluster, not torchrun."
        )
    if workers is not None and (workers < 1 or (cluster is None and workers > MAX_LOCAL_WORKERS)):
        raise UserError(f"--workers must be at least 1, and on one computer at most {MAX_LOCAL_WORKERS}.")
    if cluster is None:
        if device != "cpu":
            from decoding.neural.loop import check_device

            check_device(device)
        return None
    if cluster.casefold().endswith(".toml") or Path(cluster).is_file():
        return read_slurm(Path(cluster))
    if not cluster.rpartition(":")[2].strip("/").isdecimal() or ":" not in cluster:
        raise UserError(
            f"--cluster {cluster}: give a Dask scheduler's address with its port, such as tcp://127.0.0.1:8786. "
            'For SLURM, name a TOML file that holds at least interface = "NAME", the network between its nodes.'
        )
    return cluster.strip("/")


def _check_folder(out: Path) -> None:
    if (out / SUMMARY_FILE).is_file():
        summary = read_json(out / SUMMARY_FILE)
        if isinstance(summary, dict) and "format_version" in summary and (out / CELLS_FOLDER).is_dir():
            check_format_version(summary["format_version"], FORMAT_VERSION, out)
            return
    if out.is_file() or any(is_occupied(path) for path in out.glob("[!.]*")):
        raise UserError(
            f"{out} holds other files and is not an experiment's folder. Name a new --out folder."
        )


@contextmanager
def _claiming(out: Path) -> Iterator[None]:
    (out / CELLS_FOLDER).mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(
            f"Another `experiment` is at work in {out}. Wait for it, or name a new --out."
        ) from None
    try:
        if not (out / SUMMARY_FILE).exists():
            write_json(out / SUMMARY_FILE, {"format_version": FORMAT_VERSION})
        yield
    finally:
        lock.release()


def _run(
    jobs: Sequence[Job], place: str | SlurmSettings | None, workers: int | None, tracker: Tracker
) -> None:
    if place is None and workers != 1 and find_spec("distributed") is None:
        notes.info(
            'Without Dask, cells run one after another. For more at once: pip install "eegspeech[cluster]"'
        )
        workers = 1
    if place is None and workers == 1:
        for job in jobs:
            tracker.ended(job, run_job(job, to_log=False), 1)
        return
    from evaluation.experiments.clusters import run_on_dask

    if isinstance(place, SlurmSettings):
        workers = min(workers or place.jobs, len(jobs))
    elif place is None:
        workers = min(workers or _local_workers(jobs[0].device), len(jobs))
        notes.info(
            f"Starting {counted(workers, 'worker')}. The first cell that ends tells how long all take."
        )
    run_on_dask(jobs, place, workers, tracker)


def _local_workers(device: str) -> int:
    """One for each core that this process may use, as far as the free memory goes. A GPU is not shared."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = min(allowed, psutil.cpu_count(logical=False) or allowed)
    return max(min(cores, psutil.virtual_memory().available // _WORKER_BYTES), 1) if device == "cpu" else 1
