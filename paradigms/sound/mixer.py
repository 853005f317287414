"""What goes to the loudspeaker, block by block: one stimulus at a time over the noise."""

from dataclasses import dataclass

import numpy as np

# Until a meter says otherwise, an RMS of full scale is taken as this level.
NOMINAL_FULL_SCALE_DB = 100.0


def rms_at(level_db: float | None, full_scale_db: float) -> float:
    return 0.0 if level_db is None else 10 ** ((level_db - full_scale_db) / 20)


@dataclass
class Playing:
    """`onset` is set once the first sample has gone to the sound card: the time it reaches the converter."""

    samples: np.ndarray
    onset: float | None = None
    position: int = 0


class Mixer:
    """`render` runs in the audio thread and must not wait: the others only swap whole values."""

    def __init__(self, rate: int, noise: np.ndarray | None = None, fade_s: float = 1.0) -> None:
        self.rate, self._noise, self._n_fade = rate, noise, max(1, round(fade_s * rate))
        self._playing: Playing | None = None
        self._n_rendered = self._fade_start = 0
        self._wanted_rms = self._from_rms = self._to_rms = 0.0

    def play(self, samples: np.ndarray) -> Playing:
        self._playing = Playing(samples)
        return self._playing

    def stop_sound(self) -> None:
        self._playing = None

    def fade_noise_to(self, rms: float) -> None:
        self._wanted_rms = rms

    def render(self, n_samples: int, converter_time: float) -> np.ndarray:
        block = self._next_noise(n_samples)
        if playing := self._playing:
            if playing.onset is None:
                playing.onset = converter_time
            part = playing.samples[playing.position : playing.position + n_samples]
            block[: len(part)] += part
            playing.position += len(part)
        self._n_rendered += n_samples
        return block

    def _noise_rms(self, positions: np.ndarray) -> np.ndarray:
        way = np.minimum((positions - self._fade_start) / self._n_fade, 1.0)
        return self._from_rms + (self._to_rms - self._from_rms) * np.sin(np.pi / 2 * way) ** 2

    def _next_noise(self, n_samples: int) -> np.ndarray:
        if self._noise is None:
            return np.zeros(n_samples, np.float32)
        if (wanted := self._wanted_rms) != self._to_rms:
            self._from_rms = float(self._noise_rms(np.array(self._n_rendered)))
            self._to_rms, self._fade_start = wanted, self._n_rendered
        positions = self._n_rendered + np.arange(n_samples)
        return (self._noise[positions % len(self._noise)] * self._noise_rms(positions)).astype(np.float32)
