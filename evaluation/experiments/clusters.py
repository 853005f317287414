"""Cells on Dask: local processes, a scheduler at an address, or jobs of SLURM."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, Security
from distributed.comm import connect

from evaluation.experiments.slurm import SlurmSettings, slurm_cluster
from evaluation.experiments.tracking import Tracker
from evaluation.experiments.worker import Ending, Job, run_job
from studyio.errors import UserError

CONNECT_S, NO_WORKER_S, SILENCE_S = 5, 30, 30
_POLL_S = 0.25
_LOOPBACK = "127.0.0.1"
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_GO_ON = "The same command then goes on with the cells that are left."
_LOST = f"The Dask scheduler has stopped answering. Start it again. {_GO_ON}"

# Is told for how long there has been no worker, and raises once that is hopeless.
_Watch = Callable[[float], None]


def run_on_dask(
    jobs: Sequence[Job], cluster: str | SlurmSettings | None, n_workers: int | None, tracker: Tracker
) -> None:
    """`n_workers` is how many to start, or the most to use of those at an address."""
    with _quiet_dask(), _connected(cluster, n_workers, jobs[0]) as (client, watch):
        _run(client, deque(jobs), n_workers or len(jobs), watch, tracker)


def _run(client: Client, waiting: deque[Job], most: int, watch: _Watch, tracker: Tracker) -> None:
    running: dict[Future, Job] = {}
    had_worker_at = time.monotonic()
    while waiting or running:
        if n_workers := min(_count_workers(client), most):
            had_worker_at = time.monotonic()
        else:
            watch(time.monotonic() - had_worker_at)
        # No cell queues at a worker: Dask would blame it too when the cell before it kills that worker.
        while waiting and len(running) < max(n_workers, 1):
            job = waiting.popleft()
            running[client.submit(run_job, job, True, pure=False)] = job
        time.sleep(_POLL_S)
        tracker.waiting(running.values(), n_workers)
        for future in [future for future in running if future.done()]:
            tracker.ended(running.pop(future), _ending(future), n_workers)


def _ending(future: Future) -> Ending:
    try:
        return future.result()
    except KilledWorker:
        return Ending(
            "Every worker that took this cell died, perhaps for lack of memory. Try fewer --workers."
        )
    except CancelledError:
        raise UserError(_LOST) from None
    except (UserError, OSError):
        raise
    except Exception as error:  # `run_job` catches all that a cell raises, so it did not even start.
        raise UserError(
            f"The cluster cannot run eegspeech ({type(error).__name__}: {str(error)[:200]}). Install the same "
            'version, as "eegspeech[cluster]", where its scheduler and its workers run.'
        ) from None


def _count_workers(client: Client) -> int:
    try:
        return len(client.nthreads(callback_timeout=SILENCE_S))
    except (OSError, CancelledError):
        raise UserError(_LOST) from None


def _check_answers(address: str) -> None:
    """A client would wait for ever at a port where something else listens."""

    async def greet() -> None:
        channel = await connect(address, CONNECT_S, **Security().get_connection_args("client"))
        await channel.close()

    try:
        asyncio.run(asyncio.wait_for(greet(), CONNECT_S))
    except Exception:  # Whatever another kind of server sends is read as Dask's, and fails in any way.
        raise UserError(
            f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` prints, such as "
            "tcp://127.0.0.1:8786, or leave --cluster out to run on this computer."
        ) from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """What goes wrong is said once, by us. The scheduler serves no web page."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "dask_jobqueue")]
    loggers.append(logging.getLogger("distributed.client"))
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _connected(
    cluster: str | SlurmSettings | None, n_workers: int | None, job: Job
) -> Iterator[tuple[Client, _Watch]]:
    with ExitStack() as stack:
        watch: _Watch = _give_up_soon
        if isinstance(cluster, SlurmSettings):
            address, watch = stack.enter_context(slurm_cluster(cluster, n_workers or 1, job.log.parent))
        elif cluster:
            _check_answers(address := cluster)
        else:
            address = stack.enter_context(_local_cluster(n_workers or 1)).scheduler_address
        try:
            client = Client(address, timeout=SILENCE_S, set_as_default=False)
        except (OSError, ValueError, KeyError, AssertionError):
            raise UserError(
                f"{address} is Dask's, but no scheduler. Is it the address of a worker?"
            ) from None
        stack.callback(_close, client)
        yield client, watch


def _close(client: Client) -> None:
    with suppress(OSError):
        client.close(timeout=CONNECT_S)


def _local_cluster(n_workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        # Even without a dashboard, Dask opens a port for one, and by default to the whole network.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        # Dask would count the memory-mapped cache as used memory, and kill the worker.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env=_ONE_THREAD,
        # Ctrl+C reaches the workers too, and each would print a traceback. The command closes them.
        preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
    )


def _give_up_soon(waited_s: float) -> None:
    if waited_s > NO_WORKER_S:
        raise UserError(
            f"The Dask scheduler has had no worker for {NO_WORKER_S} s. "
            f"Start some with `dask worker ADDRESS --nthreads 1`. {_GO_ON}"
        )
