"""The sound card's streams for stimuli, noise and microphone, sent on over LSL with the converters' times."""

import queue
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from acquisition.lsl import LOOP_STREAM, MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.rig.settings import Delays
from paradigms.outlets import SoundOutlet, now
from paradigms.protocol import Devices
from paradigms.sound.block_clock import BlockClock, TimeSource
from paradigms.sound.converter_clock import LONGEST_SETTLING_S
from paradigms.sound.devices import (
    SOUND_SERVERS,
    Device,
    Direction,
    host_settings,
    load_sounddevice,
    share_a_stream,
)
from paradigms.sound.mixer import Mixer
from studyio.errors import UserError

_BLOCK_S, _STAND_IN_BLOCK_S = 0.01, 0.02
_START_S, _MOST_EARLY_SLIPS = 10.0, 10


class SoundCard:
    """With a `mixer` and no device at all, a thread takes the card's place and nothing is heard.

    `delays` lie between the converters' reported times and the sound. `loop` is an input of its own for the output.
    """

    def __init__(
        self,
        settings: Devices,
        mixer: Mixer | None,
        output: Device | None,
        microphone: Device | None,
        delays: Delays | None = None,
    ) -> None:
        self._settings, self._mixer, self._devices = settings, mixer, (microphone, output)
        self._latency_s, late_s = (delays and delays.output_s) or 0.0, (delays and delays.microphone_s) or 0.0
        self.playback = SoundOutlet(PLAYBACK_STREAM, settings.rate, -self._latency_s) if mixer else None
        self.microphone = SoundOutlet(MICROPHONE_STREAM, settings.rate, late_s) if microphone else None
        self._n_inputs = (settings.loop_channel or 1) if mixer else 1
        if microphone and self._n_inputs > microphone.n_channels:
            raise UserError(
                f"devices.loop_channel is {self._n_inputs}, and '{microphone.name}' has {microphone.n_channels} "
                "input(s). Name the channel that the output is wired to."
            )
        self.loop = (
            SoundOutlet(LOOP_STREAM, settings.rate, late_s) if microphone and self._n_inputs > 1 else None
        )
        in_use: dict[Direction, Device | None] = {"input": microphone, "output": output}
        self._clocks = {
            way: BlockClock(settings.rate, way, may_run_ahead=device.host_api in SOUND_SERVERS)
            for way, device in in_use.items()
            if device
        }
        self._has_broken_up = False
        self._blocks: queue.SimpleQueue[tuple[SoundOutlet, np.ndarray, float] | None] = queue.SimpleQueue()
        self._settled, self._closing = threading.Event(), threading.Event()
        self._streams: list[Any] = []
        self._threads = [threading.Thread(target=self._forward, daemon=True)]

    @property
    def underruns(self) -> int:
        """A running count, of output and input together."""
        return sum(clock.n_slips for clock in self._clocks.values())

    @property
    def time_sources(self) -> dict[Direction, TimeSource | None]:
        return {direction: clock.source for direction, clock in self._clocks.items()}

    @property
    def facts(self) -> dict[str, dict[str, object]]:
        """For a run's records."""
        devices = zip(self._clocks, filter(None, self._devices), strict=True)
        return {
            way: {"device": device.name, "host_api": device.host_api, "time_source": self._clocks[way].source}
            for way, device in devices
        }

    @property
    def is_steady(self) -> bool:
        return all(c.is_steady or c.elapsed_s > LONGEST_SETTLING_S for c in self._clocks.values())

    def restart_if_broken_up(self) -> bool:
        """After an underrun, a driver's times can be tens of milliseconds off until the stream is opened anew."""
        # Not every underrun is flagged: WASAPI flags none.
        if not (self._has_broken_up or any(clock.has_slipped for clock in self._clocks.values())):
            return False
        self.restart()
        return True

    def restart(self) -> None:
        self._close_streams()
        self._open_streams()

    def wait_until_steady(self) -> None:
        deadline = now() + _START_S + LONGEST_SETTLING_S
        while not self.is_steady and now() < deadline:
            time.sleep(0.05)

    @property
    def failure(self) -> str | None:
        stopped = not all(stream.active for stream in self._streams)
        return "The sound card stopped. Check its cable." if stopped else None

    def __enter__(self) -> Self:
        if self._mixer and "output" not in self._clocks:
            self._threads.append(threading.Thread(target=self._stand_in, daemon=True))
        for thread in self._threads:
            thread.start()
        try:
            if self._clocks:
                self._open_streams()
                self._wait_until_settled()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._close_streams()
        self._closing.set()
        self._blocks.put(None)
        for thread in self._threads:
            thread.join()

    def _close_streams(self) -> None:
        while self._streams:  # A stream's callback refers to this card, and would keep the outlets open.
            self._streams.pop().close()

    def _wait_until_settled(self) -> None:
        clocks = self._clocks.values()
        if not self._settled.wait(_START_S) and not (
            all(clock.elapsed_s for clock in clocks) and self._settled.wait(LONGEST_SETTLING_S)
        ):
            raise UserError("The sound card opened and delivers nothing. Close other programs that use it.")
        if any(clock.n_slips > _MOST_EARLY_SLIPS and not clock.is_steady for clock in clocks):
            raise UserError(
                f"The sound broke up {self.underruns} times in {LONGEST_SETTLING_S:g} s, so its times cannot be told. "
                "Raise devices.buffer_s, close other programs, or use another host API."
            )

    def _open_streams(self) -> None:
        sounddevice, (microphone, output) = load_sounddevice(), self._devices
        self._has_broken_up = False
        try:
            if microphone and output and share_a_stream(microphone, output):
                self._open(sounddevice.Stream, self._exchange, input=microphone, output=output)
            else:
                if microphone:
                    self._open(sounddevice.InputStream, self._hear, input=microphone)
                if output:
                    self._open(sounddevice.OutputStream, self._play, output=output)
            for stream in self._streams:
                stream.start()
        except sounddevice.PortAudioError as error:
            raise UserError(
                f"The sound card does not open ({error}). Close other programs that use it, and choose "
                "devices.output and devices.microphone on one card and host API."
            ) from None

    def _open(self, kind: Any, callback: Callable[..., None], **devices: Device) -> None:
        each = [
            (
                device.index,
                self._n_inputs if way == "input" else min(2, device.n_channels),
                host_settings(device),
            )
            for way, device in devices.items()
        ]
        index, channels, extra = each[0] if len(each) == 1 else zip(*each, strict=True)
        rate = self._settings.rate
        stream = kind(
            samplerate=rate,
            blocksize=round(_BLOCK_S * rate),
            latency=self._settings.buffer_s,
            device=index,
            channels=channels,
            extra_settings=extra,
            callback=callback,
        )
        self._streams.append(stream)
        clocks = (clock for way, clock in self._clocks.items() if way in devices)
        for clock, buffer_s in zip(clocks, np.atleast_1d(stream.latency).tolist(), strict=True):
            clock.restart(buffer_s)

    def _exchange(self, heard: np.ndarray, played: np.ndarray, *given: Any) -> None:
        self._hear(heard, *given)
        self._play(played, *given)

    def _hear(self, heard: np.ndarray, n_samples: int, times: Any, status: Any) -> None:
        assert self.microphone
        stamp = self._stamp("input", times.currentTime, times.inputBufferAdcTime, n_samples, status)
        self._send(self.microphone, heard[:, 0].copy(), stamp)
        if self.loop:
            self._send(self.loop, heard[:, -1].copy(), stamp)

    def _play(self, played: np.ndarray, n_samples: int, times: Any, status: Any) -> None:
        assert self._mixer and self.playback
        stamp = self._stamp("output", times.currentTime, times.outputBufferDacTime, n_samples, status)
        block = self._mixer.render(n_samples, stamp + self._latency_s)
        played[:] = block[:, None]
        self._send(self.playback, block, stamp)

    def _stamp(
        self, way: Direction, driver_now: float, converter_time: float, n_samples: int, status: Any
    ) -> float:
        stamp = self._clocks[way].stamp(now(), driver_now, converter_time, n_samples, slipped=bool(status))
        if status:
            self._has_broken_up = True
        if not self._settled.is_set() and self.is_steady:
            self._settled.set()
        return stamp

    def _send(self, outlet: SoundOutlet, block: np.ndarray, stamp: float) -> None:
        if self._settled.is_set():
            self._blocks.put((outlet, block, stamp))

    def _forward(self) -> None:
        """LSL takes locks, which the audio thread must not wait for."""
        while item := self._blocks.get():
            outlet, block, stamp = item
            outlet.send(block, stamp)

    def _stand_in(self) -> None:
        assert self._mixer and self.playback
        n_block, stamp = round(_STAND_IN_BLOCK_S * self._settings.rate), now()
        while not self._closing.is_set():
            self.playback.send(self._mixer.render(n_block, stamp + self._latency_s), stamp)
            stamp += n_block / self._settings.rate
            time.sleep(max(0.0, stamp - self._settings.buffer_s - now()))
