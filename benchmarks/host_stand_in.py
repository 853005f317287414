"""Run eegspeech on a stand-in for a host API that this system lacks, around the real loop-back.

The sound goes through PortAudio and ALSA, whose times are the truth. The stand-in reports them as the host API's source
in PortAudio 19.7 would. What was played, and when, is saved to TRUTH.npz.

    python -m benchmarks.host_stand_in HOST TRUTH.npz doctor
"""

import queue
import statistics
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sounddevice

from eegspeech.cli import main
from paradigms.outlets import now

RATE, BLOCK, _UPTIME_S = 48000, 480, 86_400.0
_BLOCK_S = BLOCK / RATE


@dataclass(frozen=True)
class Host:
    """`times` gives PortAudio's now and a block's time, from its true time and its place in the stream.

    Input is handed over in host buffers of `n_blocks`. In a duplex stream it is `ring_s` older than is reported.
    """

    times: Callable[[float, float], tuple[float, float]]
    n_blocks: int = 1
    is_one_device: bool = False
    ring_s: float = 0.0


def _true(true: float, _elapsed_s: float) -> tuple[float, float]:
    return now() + _UPTIME_S, true + _UPTIME_S


HOSTS = {
    "MME": Host(lambda true, elapsed_s: _true(true, elapsed_s) if true > now() else (0.0, 0.0), n_blocks=3),
    "Windows WDM-KS": Host(lambda _, elapsed_s: (now() + _UPTIME_S, elapsed_s)),
    "ASIO": Host(_true, is_one_device=True),
    "Core Audio": Host(_true, n_blocks=8, ring_s=0.17),
}


class _Hardware:
    """One real duplex stream, which runs while a stand-in's stream does."""

    def __init__(self) -> None:
        self.streams: list[_Stream] = []
        self.played: list[np.ndarray] = []
        self.played_at: list[float] = []
        self._real: Any = None

    def attach(self, stream: "_Stream") -> None:
        self.streams = [*self.streams, stream]
        if not self._real:
            self._origins: deque[tuple[float, float]] = deque(maxlen=101)
            self._elapsed_s = 0.0
            self._real = sounddevice.Stream(RATE, BLOCK, channels=1, latency=0.2, callback=self._exchange)
            self._real.start()

    def detach(self, stream: "_Stream") -> None:
        self.streams = [other for other in self.streams if other is not stream]
        if not self.streams and self._real:
            self._real.close()
            self._real = None

    def _exchange(self, heard: np.ndarray, played: np.ndarray, _n: int, times: Any, status: Any) -> None:
        offset = now() - times.currentTime - self._elapsed_s
        self._origins.append((times.inputBufferAdcTime + offset, times.outputBufferDacTime + offset))
        heard_at, played_at = (
            statistics.median(way) + self._elapsed_s for way in zip(*self._origins, strict=True)
        )
        self._elapsed_s += _BLOCK_S
        played[:] = 0
        for stream in self.streams:
            stream.exchange(heard.copy(), heard_at, played, played_at, status)
        self.played.append(played[:, 0].copy())
        self.played_at.append(played_at)


class _Stream:
    def __init__(
        self,
        host: Host,
        hardware: _Hardware,
        ways: tuple[str, ...],
        *,
        callback: Any,
        latency: float,
        **_: Any,
    ) -> None:
        self._host, self._hardware, self._ways, self._callback = host, hardware, ways, callback
        self.latency = (latency, latency) if len(ways) == 2 else latency
        self.active, self._elapsed_s = False, 0.0
        self._heard: queue.SimpleQueue[tuple[np.ndarray, float]] = queue.SimpleQueue()
        # The loop-back hands samples over before their time, which no converter does.
        self._n_held = round((0.3 + host.ring_s) / _BLOCK_S)

    def start(self) -> None:
        self.active = True
        if self._ways == ("input",):
            threading.Thread(target=self._hand_over, daemon=True).start()
        self._hardware.attach(self)

    def close(self) -> None:
        self.active = False
        self._hardware.detach(self)

    def _times(self, heard_at: float, played_at: float) -> SimpleNamespace:
        current, adc = self._host.times(heard_at or played_at, self._elapsed_s)
        dac = self._host.times(played_at or heard_at, self._elapsed_s)[1]
        self._elapsed_s += _BLOCK_S
        return SimpleNamespace(currentTime=current, inputBufferAdcTime=adc, outputBufferDacTime=dac)

    def exchange(
        self, heard: np.ndarray, heard_at: float, played: np.ndarray, played_at: float, status: Any
    ) -> None:
        if "input" in self._ways:
            self._heard.put((heard, heard_at))
        if self._ways == ("output",):
            self._callback(played, BLOCK, self._times(0.0, played_at), status)
        elif len(self._ways) == 2 and self._heard.qsize() > self._n_held:
            heard, heard_at = self._heard.get()
            self._callback(heard, played, BLOCK, self._times(heard_at + self._host.ring_s, played_at), status)

    def _hand_over(self) -> None:
        while self.active:
            full = [self._heard.get() for _ in range(self._host.n_blocks)]
            time.sleep(max(full[-1][1] + _BLOCK_S - now(), 0.0))
            for heard, heard_at in full if self.active else ():
                self._callback(heard, BLOCK, self._times(heard_at, 0.0), None)


def stand_in(name: str, hardware: _Hardware) -> SimpleNamespace:
    """As much of sounddevice as eegspeech uses."""
    host, output = HOSTS[name], int(not HOSTS[name].is_one_device)
    listed = [
        {
            "index": n,
            "name": "Loop",
            "hostapi": 0,
            "max_input_channels": 1 - n,
            "max_output_channels": n == output,
        }
        for n in range(output + 1)
    ]
    return SimpleNamespace(
        query_hostapis=lambda: [{"name": name, "default_input_device": 0, "default_output_device": output}],
        query_devices=lambda: listed,
        __spec__=sounddevice.__spec__,
        default=SimpleNamespace(device={"input": 0, "output": output}),
        check_input_settings=lambda *_, **__: None,
        check_output_settings=lambda *_, **__: None,
        PortAudioError=sounddevice.PortAudioError,
        Stream=partial(_Stream, host, hardware, ("input", "output")),
        InputStream=partial(_Stream, host, hardware, ("input",)),
        OutputStream=partial(_Stream, host, hardware, ("output",)),
    )


if __name__ == "__main__":
    host_name, truth_file, card = sys.argv.pop(1), sys.argv.pop(1), _Hardware()
    sys.modules["sounddevice"] = stand_in(host_name, card)  # type: ignore[assignment]
    try:
        main()
    finally:
        np.savez(truth_file, played=np.ravel(card.played), played_at=card.played_at)
