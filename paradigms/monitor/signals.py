"""What the monitor and the console show, computed from the last seconds of the streams."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal as dsp

from acquisition.quality.channels import ChannelQuality, come_loose, judge_spectrum, spectrum
from acquisition.simulation.caps import electrode_directions
from acquisition.streams import Stream
from acquisition.units import stream_scales
from paradigms.checks import eeg_rows
from paradigms.monitor.trace import Trace
from paradigms.tap import Tap
from paradigms.voice_check import is_silent
from studyio.errors import UserError
from studyio.montages import standard_montage

WINDOW_S = 5.0
# Sooner than the recorder pauses a run, since the page needs some time to show it.
STALL_S = 0.9
# Over twice as long as a blink.
_SUDDEN_S = 0.9
_POINTS_A_SECOND, _HIGH_PASS_HZ, _HIGHEST_HZ, _JUDGE_EVERY_S = 50, 1.0, 100.0, 1.0
_JUDGED_SFREQ, _LEVEL_S, _SOUND_KEPT_S, _SILENCE_DBFS = 400, 0.3, 300.0, -100.0


@dataclass(frozen=True)
class _Judgement:
    """`microvolts` is what one unit of each channel's values is worth. `decibels` is (channels, freqs)."""

    made: float
    microvolts: np.ndarray
    qualities: list[ChannelQuality]
    freqs: np.ndarray
    decibels: np.ndarray
    median_db: np.ndarray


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
    """One thread pulls, and others may ask. Traces grow as samples come, and channels are judged once a second."""

    def __init__(self, amplifier: Stream, microphone: Stream | None, mains_hz: float) -> None:
        self._eeg, self._rows = Tap(amplifier, WINDOW_S), eeg_rows(amplifier)
        self._microphone = Tap(microphone, _LEVEL_S) if microphone else None
        self._mains_hz, self._lock, self._judging = mains_hz, threading.Lock(), threading.Lock()
        self._labels = [amplifier.labels[row] for row in self._rows]
        self._places = head_places(self._labels)
        self._high_pass = dsp.butter(
            2, min(_HIGH_PASS_HZ, amplifier.sfreq / 4), "high", fs=amplifier.sfreq, output="sos"
        )
        self._filter_state: np.ndarray | None = None
        self._trace = Trace(len(self._rows), amplifier.sfreq, _POINTS_A_SECOND, WINDOW_S)
        self._sound = Trace(1, microphone.sfreq, _POINTS_A_SECOND, _SOUND_KEPT_S) if microphone else None
        self._judgement: _Judgement | None = None
        self._pulled = self._eeg_heard = self._microphone_heard = self._sound_heard = time.monotonic()

    def pull(self) -> None:
        with self._lock:
            now = time.monotonic()
            if n_new := self._eeg.pull():
                self._add_eeg(*self._eeg.latest(n_new))
                self._eeg_heard = now
            if self._microphone and self._sound and (n_new := self._microphone.pull()):
                samples, stamps = self._microphone.latest(n_new)
                self._sound.add(np.nan_to_num(samples), stamps)
                self._microphone_heard = now
                self._sound_heard = self._sound_heard if is_silent(samples) else now
            self._pulled = now

    def _add_eeg(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        signal = np.nan_to_num(samples[self._rows].astype(np.float64), posinf=0, neginf=0)
        if self._filter_state is None:  # As if each channel had always been at its offset.
            self._filter_state = dsp.sosfilt_zi(self._high_pass)[:, None] * signal[:, :1]
        filtered, self._filter_state = dsp.sosfilt(self._high_pass, signal, zi=self._filter_state)
        self._trace.add(filtered, stamps)

    def close(self) -> None:
        for tap in filter(None, (self._eeg, self._microphone)):
            tap.close()

    def snapshot(self, traced: slice = slice(None), *, with_spectra: bool = False) -> dict[str, Any]:
        """Only the channels of `traced` come with their traces. Those and the poor ones may have their spectra."""
        stream, judgement = self._eeg.stream, self._judged()
        with self._lock:
            low, high = self._trace.low, self._trace.high
            sound = np.nan_to_num(self._microphone.recent()[0][0]) if self._microphone else np.zeros(0)
            # Against the last pull, so that a busy computer raises no alarm by itself.
            stalled, deaf, silent = (
                self._pulled - heard > STALL_S
                for heard in (self._eeg_heard, self._microphone_heard, self._sound_heard)
            )
        channels: list[dict[str, Any]] = []
        snapshot = {
            "stream": str(stream),
            "simulated": stream.simulated,
            "stalled": stalled,
            "window_s": WINDOW_S,
            "channels": channels,
            "microphone": {
                "rms_dbfs": _dbfs(sound.std()),
                "peak_dbfs": _dbfs(np.abs(sound).max()),
                "silent": silent,
            }
            if len(sound) and not deaf
            else None,
            "microphone_stalled": bool(self._microphone) and deaf,
        }
        if not judgement:
            return snapshot
        shown = range(len(self._labels))[traced]
        for row, quality in enumerate(self._with_sudden_fault(judgement, low, high)):
            channels.append(vars(quality) | {"label": self._labels[row], "place": self._places[row]})
            if row in shown:
                lows, highs = (_whole(judgement.microvolts[row] * edge[row]) for edge in (low, high))
                channels[-1] |= {"step_s": self._trace.step_s, "low": lows, "high": highs}
            if with_spectra and (row in shown or quality.verdict != "good"):
                channels[-1]["spectrum_db"] = _whole(judgement.decibels[row])
        if with_spectra:
            snapshot["spectrum"] = {"hz": judgement.freqs.tolist(), "median_db": judgement.median_db.tolist()}
        return snapshot

    def _with_sudden_fault(
        self, judgement: _Judgement, low: np.ndarray, high: np.ndarray
    ) -> list[ChannelQuality]:
        qualities, n_points = list(judgement.qualities), round(_SUDDEN_S / self._trace.step_s)
        good = [row for row, quality in enumerate(qualities) if quality.verdict == "good"]
        amplitudes = (
            np.maximum(-low[good, -n_points:], high[good, -n_points:]) * judgement.microvolts[good, None]
        )
        if (place := come_loose(amplitudes)) is not None:
            qualities[good[place]] = replace(qualities[good[place]], verdict="noisy")
        return qualities

    def seconds_before_end(self, stamp: float) -> float | None:
        """Where a time lies on the traces, which leave gaps out. None if it is not on them."""
        with self._lock:
            part = self._trace.between(stamp, stamp)
            return (len(self._trace.stamps) - int(part.start)) * self._trace.step_s if part else None

    def waveform(self, start: float, end: float) -> dict[str, Any] | None:
        """Of the microphone, in shares of full scale. None unless all of it is here."""
        with self._lock:
            if not (self._sound and (part := self._sound.between(start, end))):
                return None
            low, high = self._sound.low[0, part], self._sound.high[0, part]
        peak = max(-low.min(initial=0), high.max(initial=0))
        return {"low": low.round(4).tolist(), "high": high.round(4).tolist(), "peak_dbfs": _dbfs(peak)}

    def _judged(self) -> _Judgement | None:
        stream = self._eeg.stream
        with self._judging:
            if self._judgement and time.monotonic() < self._judgement.made + _JUDGE_EVERY_S:
                return self._judgement
            with self._lock:
                samples = self._eeg.latest(round(WINDOW_S * stream.sfreq))[0]
            if samples.shape[1] < stream.sfreq:  # At the start, and just after a gap.
                return self._judgement
            # Averaging neighbours keeps all that is judged, and makes the spectra several times quicker.
            step = max(1, int(stream.sfreq // _JUDGED_SFREQ))
            samples = samples[:, samples.shape[1] % step :]
            values = sum(samples[:, first::step].astype(np.float64) for first in range(step)) / step
            values, sfreq = np.nan_to_num(values, posinf=0, neginf=0), stream.sfreq / step
            volts = stream_scales(stream, values).factors[self._rows]
            freqs, density = spectrum(values[self._rows] * volts[:, None], sfreq)
            drawn = (freqs > 0) & (freqs <= _HIGHEST_HZ)
            decibels = 10 * np.log10(np.maximum(density[:, drawn], 1e-5))
            qualities, median_db = judge_spectrum(freqs, density, self._mains_hz), np.median(decibels, axis=0)
            self._judgement = _Judgement(
                time.monotonic(), 1e6 * volts, qualities, freqs[drawn].round(2), decibels, median_db.round(1)
            )
            return self._judgement


def _whole(values: np.ndarray) -> list[int]:
    return values.clip(-1e9, 1e9).round().astype(int).tolist()


def _dbfs(amplitude: float) -> float:
    return max(_SILENCE_DBFS, round(20 * float(np.log10(amplitude + 1e-12)), 1))
