"""What the monitor page shows, computed from the last seconds of the streams."""

import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import signal as dsp

from acquisition.quality.channels import judge_channels
from acquisition.simulation.caps import electrode_directions
from acquisition.streams import Stream
from paradigms.checks import eeg_rows, in_volts
from paradigms.tap import Tap
from studyio.errors import UserError
from studyio.montages import standard_montage

WINDOW_S = 5.0
_POINTS_A_SECOND, _HIGH_PASS_HZ, _LEVEL_S, _STALL_S, _SILENCE_DBFS = 50, 1.0, 0.3, 2.0, -100.0


def head_places(labels: Sequence[str]) -> list[list[float] | None]:
    """Seen from above, nose up, with the ears' level at radius 1. None where a name has no known place."""
    if not (montage := standard_montage(labels)):
        return [None] * len(labels)
    places: list[list[float] | None] = []
    for label in labels:
        try:
            x, y, z = electrode_directions([label], montage)[0]
        except UserError:
            places.append(None)
            continue
        radius, angle = np.arccos(z) / (np.pi / 2), np.arctan2(y, x)
        places.append([float(radius * np.cos(angle)), float(radius * np.sin(angle))])
    return places


class Signals:
    def __init__(self, amplifier: Stream, microphone: Stream | None, mains_hz: float) -> None:
        self._eeg = Tap(amplifier, WINDOW_S)
        self._microphone = Tap(microphone, _LEVEL_S) if microphone else None
        self._mains_hz, self._lock = mains_hz, threading.Lock()
        self._labels = [amplifier.labels[row] for row in eeg_rows(amplifier)]
        self._places = head_places(self._labels)
        self._high_pass = dsp.butter(
            2, min(_HIGH_PASS_HZ, amplifier.sfreq / 4), "high", fs=amplifier.sfreq, output="sos"
        )
        self._eeg_heard = self._microphone_heard = time.monotonic()

    def pull(self) -> None:
        with self._lock:
            if self._eeg.pull():
                self._eeg_heard = time.monotonic()
            if self._microphone and self._microphone.pull():
                self._microphone_heard = time.monotonic()

    def close(self) -> None:
        for tap in filter(None, (self._eeg, self._microphone)):
            tap.close()

    def snapshot(self) -> dict[str, Any]:
        stream = self._eeg.stream
        with self._lock:
            samples = self._eeg.recent()[0][:, -round(WINDOW_S * stream.sfreq) :]
            sound = self._microphone.recent()[0][0] if self._microphone else np.zeros(0)
        hears = len(sound) and time.monotonic() - self._microphone_heard < _STALL_S
        return {
            "stream": str(stream),
            "simulated": stream.simulated,
            "stalled": time.monotonic() - self._eeg_heard > _STALL_S,
            "window_s": WINDOW_S,
            "channels": self._channels(in_volts(stream, samples)) if samples.shape[1] >= stream.sfreq else [],
            "microphone": {"rms_dbfs": _dbfs(sound.std()), "peak_dbfs": _dbfs(np.abs(sound).max())}
            if hears
            else None,
        }

    def _channels(self, signal: np.ndarray) -> list[dict[str, Any]]:
        sfreq = self._eeg.stream.sfreq
        qualities = judge_channels(signal, sfreq, self._mains_hz)
        microvolts = 1e6 * dsp.sosfiltfilt(
            self._high_pass, signal, padtype="even", padlen=signal.shape[1] - 1
        )
        # The lowest and highest sample of each segment: plain decimation would alias the hum away.
        step = max(1, round(sfreq / _POINTS_A_SECOND))
        segments = microvolts[:, microvolts.shape[1] % step :].reshape(len(signal), -1, step)
        lows, highs = segments.min(axis=2).round().astype(int), segments.max(axis=2).round().astype(int)
        return [
            vars(quality) | {"label": label, "place": place, "step_s": step / sfreq, "low": low, "high": high}
            for label, place, quality, low, high in zip(
                self._labels, self._places, qualities, lows.tolist(), highs.tolist(), strict=True
            )
        ]


def _dbfs(amplitude: float) -> float:
    return max(_SILENCE_DBFS, round(20 * float(np.log10(amplitude + 1e-12)), 1))
