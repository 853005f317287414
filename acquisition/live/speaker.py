"""Decoded speech on the default loudspeaker, for the experimenter. It is not calibrated, so it is kept quiet."""

import contextlib
import time
from collections import deque
from typing import Any

import numpy as np
import soxr

from studyio.errors import notes

_MOST_RMS, _MOST_PEAK = 0.05, 0.5
_BUFFER_S, _MOST_BACKLOG_S, _PLAY_OUT_S = 0.1, 0.3, 5.0


class Speaker:
    """For sound at `rate`. Without a loudspeaker it says so once, and does nothing."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._waiting: deque[np.ndarray] = deque()
        self._playing = np.zeros(0, np.float32)
        self._stream: Any = None
        try:
            import sounddevice

            stream = sounddevice.OutputStream(channels=1, latency=_BUFFER_S, callback=self._render)
            stream.start()
        except Exception as error:  # No package, no PortAudio or no device: each has a kind of its own.
            notes.info(f"Note: nothing is played, since there is no loudspeaker ({error}).")
            return
        self._stream, self._resampler = stream, soxr.ResampleStream(rate, stream.samplerate, 1, quality="LQ")

    def play(self, sound: np.ndarray) -> None:
        """In place of whatever is still playing."""
        if self._stream:
            self._waiting.clear()
            self._waiting.extend(
                [np.zeros(0), _quiet(soxr.resample(sound, self._rate, self._stream.samplerate))]
            )

    def append(self, sound: np.ndarray) -> None:
        """After what is waiting. Sound that comes faster than it can be played is dropped."""
        has_room = self._stream and len(self._playing) < _MOST_BACKLOG_S * self._stream.samplerate
        if has_room and len(resampled := self._resampler.resample_chunk(sound)):
            self._waiting.append(_quiet(resampled))

    def close(self, *, play_out: bool = False) -> None:
        deadline = time.monotonic() + _PLAY_OUT_S * play_out
        if stream := self._stream:
            while (self._waiting or len(self._playing)) and stream.active and time.monotonic() < deadline:
                time.sleep(_BUFFER_S)
            self._stream = None
            stream.stop()
            stream.close()

    def _render(self, played: np.ndarray, n_samples: int, *_: object) -> None:
        """In the audio thread. An empty item among those waiting cuts off what came before it."""
        with contextlib.suppress(IndexError):
            while True:
                following = self._waiting.popleft()
                self._playing = np.concatenate([self._playing, following]) if len(following) else following
        block, self._playing = self._playing[:n_samples], self._playing[n_samples:]
        played[:, 0] = np.pad(block, (0, n_samples - len(block)))


def _quiet(sound: np.ndarray) -> np.ndarray:
    """Turned down where it is loud, and never up."""
    sound = np.nan_to_num(sound, posinf=0, neginf=0)
    return sound / max(np.sqrt(np.mean(sound**2)) / _MOST_RMS, np.abs(sound).max() / _MOST_PEAK, 1.0)
