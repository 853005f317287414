"""One duplex stream for stimuli, noise and microphone, sent on over LSL with the converters' times."""

import queue
import threading
import time
from collections import deque
from typing import Any, Self

import numpy as np

from acquisition.lsl import MICROPHONE_STREAM, PLAYBACK_STREAM
from paradigms.outlets import SoundOutlet, now
from paradigms.protocol import Devices
from paradigms.sound.converter_clock import LONGEST_SETTLING_S, ConverterClock
from paradigms.sound.devices import Device, load_sounddevice
from paradigms.sound.mixer import Mixer
from studyio.errors import UserError

_BLOCK_S, _STAND_IN_BLOCK_S = 0.01, 0.02
_START_S = 10.0


class SoundCard:
    """With a `mixer` and no device at all, a thread takes the card's place and nothing is heard.

    `latency_s` is the calibrated delay from the converter's reported time to the sound.
    """

    def __init__(
        self,
        settings: Devices,
        mixer: Mixer | None,
        output: Device | None,
        microphone: Device | None,
        latency_s: float = 0.0,
    ) -> None:
        self._settings, self._mixer, self._devices = settings, mixer, (microphone, output)
        self._latency_s = latency_s
        self.playback = SoundOutlet(PLAYBACK_STREAM, settings.rate, -latency_s) if mixer else None
        self.microphone = SoundOutlet(MICROPHONE_STREAM, settings.rate) if microphone else None
        self._clocks: list[ConverterClock] = []
        self._n_earlier_slips = 0
        self._reset_clocks()
        self._blocks: queue.SimpleQueue[tuple[SoundOutlet, np.ndarray, float] | None] = queue.SimpleQueue()
        self._settled, self._closing = threading.Event(), threading.Event()
        self._stream: Any = None
        self._threads = [threading.Thread(target=self._forward, daemon=True)]

    @property
    def underruns(self) -> int:
        """A running count, of output and input together."""
        return self._n_earlier_slips + sum(clock.n_slips for clock in self._clocks)

    @property
    def is_steady(self) -> bool:
        has_waited = self._n_samples > LONGEST_SETTLING_S * self._settings.rate
        return has_waited or all(clock.is_steady for clock in self._clocks)

    def restart_if_broken_up(self) -> bool:
        """After an underrun, a driver's times can be tens of milliseconds off until the stream is opened anew."""
        if not self._has_broken_up:
            return False
        self._stream.close()
        self._reset_clocks()
        self._open_stream(*self._devices)
        return True

    @property
    def failure(self) -> str | None:
        stopped = self._stream is not None and not self._stream.active
        return "The sound card stopped. Check its cable." if stopped else None

    def __enter__(self) -> Self:
        microphone, output = self._devices
        if self._mixer and not output:
            self._threads.append(threading.Thread(target=self._stand_in, daemon=True))
        if microphone or output:
            self._open_stream(microphone, output)
        for thread in self._threads:
            thread.start()
        if self._stream and not self._has_settled():
            self.__exit__()
            raise UserError("The sound card opened and delivers nothing. Close other programs that use it.")
        return self

    def __exit__(self, *_: object) -> None:
        if self._stream:
            self._stream.close()
        self._closing.set()
        self._blocks.put(None)
        for thread in self._threads:
            thread.join()
        self._stream = None  # Its callback refers to this card, and would keep the outlets open.

    def _reset_clocks(self) -> None:
        self._n_earlier_slips = self.underruns
        self._input_clock, self._output_clock = (ConverterClock(self._settings.rate) for _ in range(2))
        in_use = zip((self._input_clock, self._output_clock), self._devices, strict=True)
        self._clocks = [clock for clock, device in in_use if device]
        self._clock_offsets: deque[float] = deque(maxlen=100)
        self._n_samples, self._has_broken_up = 0, False

    def _has_settled(self) -> bool:
        return self._settled.wait(_START_S) or (
            self._n_samples > 0 and self._settled.wait(LONGEST_SETTLING_S)
        )

    def _open_stream(self, microphone: Device | None, output: Device | None) -> None:
        sounddevice, rate = load_sounddevice(), self._settings.rate
        common = {"samplerate": rate, "blocksize": round(_BLOCK_S * rate), "latency": self._settings.buffer_s}
        try:
            if microphone and output:
                devices, channels = (microphone.index, output.index), (1, min(2, output.n_channels))
                self._stream = sounddevice.Stream(
                    device=devices, channels=channels, callback=self._exchange, **common
                )
            elif output:
                self._stream = sounddevice.OutputStream(
                    device=output.index,
                    channels=min(2, output.n_channels),
                    callback=lambda *given: self._exchange(None, *given),
                    **common,
                )
            elif microphone:
                self._stream = sounddevice.InputStream(
                    device=microphone.index,
                    channels=1,
                    callback=lambda heard, *given: self._exchange(heard, None, *given),
                    **common,
                )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise UserError(
                f"The sound card does not open ({error}). Close other programs that use it, and choose "
                "devices.output and devices.microphone on one card and host API."
            ) from None

    def _exchange(
        self, heard: np.ndarray | None, played: np.ndarray | None, n_samples: int, times: Any, status: Any
    ) -> None:
        # The callback is only ever late, so the smallest recent difference of the clocks is the true one.
        self._clock_offsets.append((called := now()) - times.currentTime)
        offset, slipped = min(self._clock_offsets), bool(status)
        self._has_broken_up |= slipped
        # Some host APIs report no times.
        buffered_s = self._settings.buffer_s
        if heard is not None and self.microphone:
            reported = times.inputBufferAdcTime + offset if times.currentTime else called - buffered_s
            self._send(
                self.microphone,
                heard[:, 0].copy(),
                self._input_clock.stamp(reported, n_samples, slipped=slipped),
            )
        if played is not None and self._mixer and self.playback:
            reported = times.outputBufferDacTime + offset if times.currentTime else called + buffered_s
            stamp = self._output_clock.stamp(reported, n_samples, slipped=slipped)
            block = self._mixer.render(n_samples, stamp + self._latency_s)
            played[:] = block[:, None]
            self._send(self.playback, block, stamp)
        self._n_samples += n_samples
        if not self._settled.is_set() and self.is_steady:
            self._settled.set()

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
            self.playback.send(self._mixer.render(n_block, stamp), stamp)
            stamp += n_block / self._settings.rate
            time.sleep(max(0.0, stamp - self._settings.buffer_s - now()))
