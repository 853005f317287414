"""Sounds that a survey makes for itself: anchors, traps, gold clips and the headphone check."""

import numpy as np

BURST_RATE = 16_000
N_BURSTS = 3


def is_muted(samples: np.ndarray) -> bool:
    """Nothing in it reaches -70 dB of full scale."""
    return bool(np.abs(samples).max() < 10 ** (-70 / 20))


def _level(speech: np.ndarray) -> float:
    return 0.05 if is_muted(speech) else float(np.sqrt(np.mean(speech**2)))


def faded(samples: np.ndarray, rate: float, fade_s: float = 0.005) -> np.ndarray:
    """Mono samples with both ends brought to zero, so that neither a start nor a loop clicks."""
    edge = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    return samples * np.minimum(edge / (fade_s * rate), 1.0)


def low_passed(samples: np.ndarray, rate: float, cutoff_hz: float) -> np.ndarray:
    """A MUSHRA anchor: flat up to the cutoff, 60 dB down 500 Hz above it, and not delayed."""
    from scipy import signal

    width_hz = min(500.0, rate / 2 - cutoff_hz)
    n_taps, beta = signal.kaiserord(65, width_hz / (rate / 2))
    taps = signal.firwin(n_taps | 1, cutoff_hz + width_hz / 2, window=("kaiser", beta), fs=rate)
    return signal.fftconvolve(samples, taps, mode="same")


def with_beeps(speech: np.ndarray, rate: float, n_beeps: int, backwards: bool = False) -> np.ndarray:
    """A trap: it starts like any other clip, then breaks off into beeps."""
    start = faded(speech[: min(len(speech) // 3, round(rate))], rate)[:: -1 if backwards else 1]
    level = _level(speech)
    beep = faded(level * np.sin(2 * np.pi * 880 * np.arange(round(0.15 * rate)) / rate), rate, 0.01)
    return np.concatenate([start, *[np.zeros(round(0.22 * rate)), beep] * n_beeps])


def drowned(speech: np.ndarray, seed: int) -> np.ndarray:
    """A gold clip that deserves the lowest score: speech 15 dB under white noise."""
    level = _level(speech)
    return speech * 10 ** (-15 / 20) + np.random.default_rng(seed).normal(0, level, len(speech))


def huggins_bursts(target: int, seed: int) -> np.ndarray:
    """Noise bursts, shape (samples, 2). Burst `target` has a narrow band in opposite phase at the two ears.

    Each ear alone gets plain noise, so the tone (Huggins pitch, 600 Hz) needs both ears, kept apart.
    """
    generator = np.random.default_rng(seed)
    n_samples = round(0.8 * BURST_RATE)
    in_band = np.abs(np.fft.rfftfreq(n_samples, 1 / BURST_RATE) - 600) < 36
    parts = []
    for burst in range(N_BURSTS):
        left = generator.normal(0, 0.03, n_samples)
        right = np.fft.irfft(np.fft.rfft(left) * np.where(in_band & (burst == target), -1, 1), n_samples)
        parts.append(np.stack([faded(ear, BURST_RATE, 0.03) for ear in (left, right)], axis=1))
        parts.append(np.zeros((round(0.3 * BURST_RATE), 2)))
    return np.concatenate(parts[:-1])
