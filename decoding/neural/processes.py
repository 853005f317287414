"""The processes of `torchrun`. The first runs the command and writes; the others help with its training stages.

Torch is imported only under torchrun, so that linear recipes start quickly.
"""

import atexit
import contextlib
import logging
import os
import socket
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import TYPE_CHECKING, Any

from studyio.errors import UserError, notes

if TYPE_CHECKING:
    from torch import Tensor

Job = Callable[[], object]
# The others wait while the first cleans a study. Torchrun itself ends all when one dies.
_PATIENCE = timedelta(days=30)


@dataclass
class _State:
    joined: bool = False
    # What the others would do if a stage began now.
    offered: Job | None = None
    # Whether all processes are in one job.
    together: bool = False


_state = _State()


def n_started() -> int:
    """How many processes torchrun started; 1 without it."""
    return int(os.environ.get("WORLD_SIZE", "1")) if "TORCHELASTIC_RUN_ID" in os.environ else 1


def n_working() -> int:
    return n_started() if _state.together else 1


def rank() -> int:
    return int(os.environ["RANK"]) if _state.joined else 0


def own_device(device: str) -> str:
    """Under torchrun, `cuda` is another GPU for each process."""
    return f"cuda:{os.environ['LOCAL_RANK']}" if device == "cuda" and _state.joined else device


def join() -> None:
    """Returns in the first process only. The others do its jobs, and exit when it does."""
    if n_started() == 1 or _state.joined:
        return
    from torch import distributed

    if os.environ.get("LOCAL_WORLD_SIZE") == os.environ["WORLD_SIZE"] and sys.platform != "win32":
        for _, interface in socket.if_nameindex():
            if interface in ("lo", "lo0"):
                os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
    distributed.init_process_group("gloo", timeout=_PATIENCE)
    _state.joined = True
    atexit.register(_leave)
    if rank() == 0:
        return
    notes.setLevel(logging.ERROR)
    while (job := _from_first(None)) is not None:
        _state.together = True
        job()
        _part()
    sys.exit(0)


@contextlib.contextmanager
def offering(job: Job) -> Iterator[None]:
    """If a training stage begins in this block, the others run `job`, which must reach the same stages."""
    _state.offered = job if _state.joined else None
    try:
        yield
    finally:
        _state.offered = None
    if _state.together:
        _part()
    elif _state.joined:
        _note_once("Note: this model does not train in batches, so the first process fits it alone.")


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """A stage in this block is this process's own, as if torchrun had started no other."""
    before = vars(_state).copy()
    vars(_state).update(vars(_State()))
    try:
        yield
    finally:
        vars(_state).update(before)


@cache
def _note_once(text: str) -> None:
    notes.info(text)


def call_others() -> None:
    if _state.offered is not None and not _state.together:
        _state.together = True
        _from_first(_state.offered)


def add_up(tensor: "Tensor") -> "Tensor":
    """In place: the sum over the processes at work."""
    if _state.together:
        _collective("all_reduce", tensor)
    return tensor


def take_from_first(tensor: "Tensor") -> None:
    if _state.together:
        _collective("broadcast", tensor, 0)


def _from_first(job: Job | None) -> Job | None:
    message = [job]
    _collective("broadcast_object_list", message, 0)
    return message[0]


def _part() -> None:
    """Until all have ended the job, the first must not delete the checkpoints that they read."""
    _collective("barrier")
    _state.together = False


def _leave() -> None:
    from torch import distributed

    if rank() == 0 and not _state.together:
        with contextlib.suppress(UserError):
            _from_first(None)
    distributed.destroy_process_group()


def _collective(name: str, *arguments: Any) -> None:
    from torch import distributed

    try:
        getattr(distributed, name)(*arguments)
    except RuntimeError as error:
        raise UserError(
            f"Process {rank()} has lost touch with the others ({str(error).splitlines()[0][:200]}). "
            "Fix what stopped them, and the same command goes on from the last checkpoint."
        ) from None
