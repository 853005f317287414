"""The streams that the page shows: the console's own while the cap is fitted, and the run's during a run."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from acquisition.streams import Stream, find_stream
from paradigms.console.runs import Runs
from paradigms.monitor.signals import Signals
from paradigms.monitor.sources import Sources, open_sources
from paradigms.protocol import Protocol
from paradigms.remote.messages import RunSetup
from paradigms.sound.devices import rescan_devices
from studyio.errors import UserError

_PULL_EVERY_S, _RETRY_S = 0.05, 1.0
# The microphone is let go when no page has looked at the cap for so long.
_UNWATCHED_S = 10.0


class Live:
    """`signals` is None while there are none, and `problem` then says why, if anything is wrong."""

    def __init__(self, runs: Runs, *, simulate: bool) -> None:
        self._runs, self._simulate = runs, simulate
        self._cap: Protocol | None = None
        self._watched = -_UNWATCHED_S
        self._devices, self._lending, self._is_lent = threading.Lock(), threading.Lock(), False
        self.signals: Signals | None = None
        self.problem: str | None = None

    def fit_cap(self, protocol: Protocol) -> None:
        """A page that is reloaded keeps the streams that are open. One that lacks a device looks for it again."""
        if protocol != self._cap or self.problem:
            self._cap, self.problem = protocol, None

    def keep_cap_open(self) -> None:
        self._watched = time.monotonic()

    @contextmanager
    def devices_lent(self) -> Iterator[None]:
        """Waits until the console has closed the sound card, and keeps it closed."""
        with self._lending:
            self._is_lent = True
            try:
                with self._devices:
                    yield
            finally:
                self._is_lent = False

    def _wanted(self) -> RunSetup | Protocol | None:
        if run := self._runs.current:
            return run.setup if run.status.stage == "recording" else None
        return None if self._is_lent or time.monotonic() > self._watched + _UNWATCHED_S else self._cap

    def keep_up(self) -> None:
        """For ever. Sound devices want the main thread."""
        while True:
            try:
                if isinstance(wanted := self._wanted(), RunSetup):
                    self._show_run(wanted)
                elif wanted:
                    self._show_cap(wanted)
                else:
                    self.problem = None
                    time.sleep(_PULL_EVERY_S)
            except UserError as error:
                self.problem = str(error)
                time.sleep(_RETRY_S)
            except RuntimeError:  # pylsl's, for a stream without a source id that is gone.
                self.problem = "The amplifier's stream is gone. Start its LSL program again."

    def _show_cap(self, protocol: Protocol) -> None:
        with self._devices, ExitStack() as stack:
            rescan_devices()
            sources = open_sources(protocol, stack, simulate=self._simulate)
            signals = Signals(sources.amplifier, sources.microphone, protocol.eeg.mains_hz)
            self.problem = sources.microphone_error
            self._show(signals, protocol, sources)

    def _show_run(self, setup: RunSetup) -> None:
        amplifier = _as_sent_now(setup.amplifier) if self.problem else setup.amplifier
        signals, self.problem = Signals(amplifier, setup.microphone, setup.mains_hz), None
        self._show(signals, setup)

    def _show(self, signals: Signals, wanted: RunSetup | Protocol, own: Sources | None = None) -> None:
        """While they are wanted. `own` is what the console has opened itself."""
        self.signals = signals
        try:
            while self._wanted() is wanted:
                if own and (failure := own.failure):
                    raise UserError(failure)
                if own and own.simulator and own.simulator.faults != self._runs.faults:
                    own.simulator.plant(self._runs.faults)
                signals.pull()
                time.sleep(_PULL_EVERY_S)
        finally:
            self.signals = None
            signals.close()


def _as_sent_now(stream: Stream) -> Stream:
    """An amplifier's program that was started again sends the same stream under a new uid."""
    return replace(stream, uid=find_stream(stream.source_id or stream.name, kind=stream.type).uid)
