"""Dask workers as jobs of SLURM, through dask-jobqueue."""

import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field, StringConstraints

from studyio.errors import UserError, notes, suggest
from studyio.files import check_format_version
from studyio.settings import Settings, read_toml, validate

FORMAT_VERSION = 1
ASK_EVERY_S = 10.0
_Word = Annotated[str, StringConstraints(pattern=r"^[\w.,:+@/-]+$")]


class SlurmSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    format_version: int = FORMAT_VERSION
    # The network between the nodes, such as ib0. Dask has no login, so it listens only where it is told to.
    interface: _Word
    jobs: int = Field(4, ge=1, le=1000)
    partition: _Word | None = None
    account: _Word | None = None
    walltime: str = Field("04:00:00", pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")
    memory_gb: float = Field(8.0, gt=0)
    cpus: int = Field(1, ge=1)
    # Further options of sbatch, and shell lines that run before the worker.
    directives: tuple[str, ...] = ()
    prologue: tuple[str, ...] = ()


def read_slurm(path: Path) -> SlurmSettings:
    import psutil

    settings = validate(SlurmSettings, read_toml(path), path)
    check_format_version(settings.format_version, FORMAT_VERSION, path)
    if settings.interface not in (known := psutil.net_if_addrs()):
        advice = suggest(settings.interface, known)
        raise UserError(f"{path}: this computer has no network interface '{settings.interface}'. {advice}")
    if missing := [command for command in ("sbatch", "squeue", "scancel") if not shutil.which(command)]:
        raise UserError(
            f"This computer has no `{missing[0]}`. Give the command on a node that can submit to SLURM."
        )
    return settings


@contextmanager
def slurm_cluster(
    settings: SlurmSettings, n_jobs: int, logs: Path
) -> Iterator[tuple[str, Callable[[float], None]]]:
    """The scheduler's address, and a check that any job is left. The jobs are cancelled at the end."""
    with _cluster(settings, logs) as cluster:

        async def submit() -> None:
            cluster.scale(jobs=n_jobs)
            await cluster

        cluster.sync(submit)
        for job in cluster.workers.values():
            if job.refusal:
                raise UserError(f"sbatch refused a job ({job.refusal}). Fix the file that --cluster names.")
        ids = ",".join(job.job_id for job in cluster.workers.values())
        notes.info(f"Submitted to SLURM as job(s) {ids}.")
        asked_at = time.monotonic()

        def watch(waited_s: float) -> None:
            nonlocal asked_at
            if waited_s < ASK_EVERY_S or time.monotonic() < asked_at + ASK_EVERY_S:
                return
            asked_at = time.monotonic()
            if _any_left(ids):
                return
            raise UserError(
                f"All SLURM jobs have ended, with cells left. Their logs are {logs / 'eegspeech-*.err'}. "
                "If their time ran out, the same command goes on."
            )

        yield cluster.scheduler_address, watch


def _cluster(settings: SlurmSettings, logs: Path) -> Any:
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    from distributed.deploy.spec import ProcessInterface

    class RefusableJob(SLURMJob):
        """A refusal that is raised leaves the cluster unable to close, and so its other jobs running."""

        refusal = ""

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                self.refusal = (
                    " ".join(str(error).rpartition("stderr:")[2].split())[:500] or "no reason given"
                )
                await ProcessInterface.start(self)

        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)  # Dask checks for this, and dask-jobqueue 0.9 leaves it out.

    return SLURMCluster(
        job_cls=RefusableJob,  # type: ignore[arg-type]
        job_name="eegspeech",
        queue=settings.partition,
        account=settings.account,
        walltime=settings.walltime,
        memory=f"{settings.memory_gb}GiB",
        # One cell at a time in each job, however many CPUs it has.
        cores=1,
        processes=1,
        job_cpu=settings.cpus,
        interface=settings.interface,
        job_extra_directives=[
            *(
                f'--{stream}="{logs}/eegspeech-%j.{ending}"'
                for stream, ending in (("output", "out"), ("error", "err"))
            ),
            *settings.directives,
        ],
        job_script_prologue=list(settings.prologue),
        # The later --memory-limit holds: SLURM watches the memory, and does not count the mapped cache.
        worker_extra_args=["--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs="critical",
    )


def _any_left(ids: str) -> bool:
    """In doubt, yes: a busy controller may not answer."""
    try:
        asked = subprocess.run(
            ["squeue", "--noheader", "--jobs", ids], capture_output=True, text=True, timeout=60
        )
    except subprocess.TimeoutExpired:
        return True
    return bool(asked.stdout.strip()) if asked.returncode == 0 else "Invalid job id" not in asked.stderr
