"""Starting a run, and following the one that is under way, whoever started it."""

import subprocess
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace

from filelock import FileLock, Timeout

from acquisition.simulation.faults import Fault
from paradigms.console.options import Choice, ConsoleOptions
from paradigms.console.run_log import open_log
from paradigms.remote.client import NoAnswer, RemoteRun, find_run
from paradigms.remote.messages import Command, Planting, RunSetup, RunStatus, SessionName
from studyio.errors import UserError
from studyio.processes import detached
from studyio.study_writer import ensure_study

ONE_AT_A_TIME = "A run is under way. It must end first."
# A real run finds these in its checks, and does not start.
_KEEP_FROM_STARTING: dict[Fault, str] = {
    "amplifier": "The amplifier is silent. Bring it back before you start.",
    "microphone": "The microphone gives pure silence. Unmute it before you start.",
}


@dataclass(frozen=True)
class Run:
    """`remote` is None until the run's process has come up, and `setup` until it records."""

    name: SessionName
    status: RunStatus = RunStatus(stage="starting")  # noqa: RUF009
    remote: RemoteRun | None = None
    setup: RunSetup | None = None
    answers: bool = True


class Runs:
    """`follow` keeps `current` up to date. `faults` stay planted from the cap into the run, and after it."""

    def __init__(self, options: ConsoleOptions) -> None:
        self._options, self._lock = options, threading.Lock()
        # Held until the new run can be found, against another console on this study.
        self._starting = FileLock(options.study / ".starting.lock", timeout=0, thread_local=False)
        self._child: subprocess.Popen[bytes] | None = None
        self._owes_faults = self._owes_stop = False
        self.current: Run | None = None
        self.faults: frozenset[Fault] = frozenset()

    def start(
        self, choice: Choice, name: SessionName, source: str, devices: Callable[[], AbstractContextManager]
    ) -> None:
        """`devices` is a context in which the console keeps off the sound card."""
        options = self._options
        flags = [f"--subject={name.subject}", f"--session={name.session}", f"--signal={options.signal}"]
        flags += [f"--{choice.mode}"] * (choice.mode != "new")
        self._claim(name)
        try:
            with devices(), open_log(options.study, name) as log:
                self._child = subprocess.Popen(
                    options.command("run", source, *flags),
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    **detached(),
                )
        except BaseException:
            with self._lock:
                self._forget()
            raise

    def _claim(self, name: SessionName) -> None:
        with self._lock:
            if self.current:
                raise UserError(ONE_AT_A_TIME)
            if refusal := next(
                (text for fault, text in _KEEP_FROM_STARTING.items() if fault in self.faults), None
            ):
                raise UserError(refusal)
            ensure_study(self._options.study)
            try:
                self._starting.acquire()
            except Timeout:
                raise UserError("Another console is starting a run in this study. Wait a moment.") from None
            if find_run(self._options.study):
                self._starting.release()
                raise UserError(ONE_AT_A_TIME)
            self.current, self._owes_faults = Run(name), bool(self.faults)

    def _forget(self) -> None:
        self._starting.release(force=True)
        self.current, self._child, self._owes_faults, self._owes_stop = None, None, False, False

    def follow(self) -> None:
        """Call it often, from one thread."""
        with self._lock:
            run = self.current
            if not (run and run.remote) and (remote := find_run(self._options.study)):
                self._starting.release(force=True)
                run = self.current = Run(remote.address.name, remote=remote)
            elif run and self._is_over(run):
                return self._forget()
        if run and run.remote:
            self.current = self._asked(run, run.remote)
        return None

    def _is_over(self, run: Run) -> bool:
        """A run of ours is over once it has said why."""
        is_alive = self._child and self._child.poll() is None
        if not run.remote:
            return bool(self._child and not is_alive)
        return not (run.answers or is_alive) and run.remote.has_ended()

    def _asked(self, run: Run, remote: RemoteRun) -> Run:
        try:
            if self._owes_stop:
                remote.obey(Command(action="stop"))
                self._owes_stop = False
            run = replace(run, status=remote.status(), answers=True)
        except NoAnswer:
            return replace(run, answers=False)
        if run.status.stage != "recording":
            return run
        with suppress(UserError):  # It has just stopped recording.
            if self._owes_faults:
                self._owes_faults = False
                remote.plant(Planting(faults=self.faults))
            elif self._options.simulate:
                self.faults = frozenset(run.status.faults or ())
            return replace(run, setup=run.setup or remote.setup())
        return run

    def obey(self, command: Command) -> None:
        if not (run := self.current):
            raise UserError("No run is under way. Nothing was changed.")
        if run.remote:
            run.remote.obey(command)
        elif command.action == "stop":
            self._owes_stop = True
        else:
            raise UserError("The run is starting, and not recording. Nothing was changed.")

    def plant(self, planting: Planting) -> None:
        if (run := self.current) and not run.remote:
            raise UserError("The run is starting. Plant the fault once it records.")
        if run and run.remote:
            run.remote.plant(planting)
        elif not self._options.simulate:
            raise UserError("Faults can be planted only in a console that was started with --simulate.")
        self.faults = planting.faults
