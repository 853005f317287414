"""Fast Griffin-Lim (Perraudin, Balazs and Søndergaard, 2013), in single precision at a quarter-window hop.

It gives what `librosa.griffinlim` does. With a library's FFT it is a third of an evaluation's time, so a sound is cut
into eight sections that go through the processor's vector lanes together.
"""

from functools import lru_cache

import numpy as np

from decoding.features.fourier import Plan, fourier_plan, load_complex, store_complex, transform
from decoding.features.lanes import WIDTH, compiled, load, sqrt, store

_MOMENTUM = 0.99
_OF_PREVIOUS = _MOMENTUM / (1 + _MOMENTUM)


@compiled
def _iterate(
    signal: np.ndarray,
    total: np.ndarray,
    magnitudes: np.ndarray,
    previous: np.ndarray,
    work: np.ndarray,
    window: np.ndarray,
    hop: int,
    turns: np.ndarray,
    plan: Plan,
) -> None:
    """Analyse `signal`, set the magnitudes, and overlap-add to `total`. `previous` has two rows for each bin.

    A frame's even and odd samples are the two parts of a transform of half the length, which `turns` unfolds.
    """
    half, values, spare = len(window) // 2, work[0], work[1]
    for frame in range(len(magnitudes)):
        start = frame * hop
        for n in range(len(window)):
            store(values, n, load(signal, start + n) * window[n])
        transform(values, spare, plan)
        for k in range(half // 2 + 1):
            mirror, a, b = half - k if k else 0, frame * (half + 1) + k, frame * (half + 1) + half - k
            (z_re, z_im), (m_re, m_im) = load_complex(values, k), load_complex(values, mirror)
            even_re, even_im, odd_re, odd_im = z_re + m_re, z_im - m_im, z_im + m_im, m_re - z_re
            c, s = turns[k].real, turns[k].imag
            odd_re, odd_im = odd_re * c - odd_im * s, odd_re * s + odd_im * c
            a_re = even_re + odd_re - _OF_PREVIOUS * load(previous, 2 * a)
            a_im = even_im + odd_im - _OF_PREVIOUS * load(previous, 2 * a + 1)
            b_re = even_re - odd_re - _OF_PREVIOUS * load(previous, 2 * b)
            b_im = odd_im - even_im - _OF_PREVIOUS * load(previous, 2 * b + 1)
            store_complex(previous, a, even_re + odd_re, even_im + odd_im)
            store_complex(previous, b, even_re - odd_re, odd_im - even_im)
            a_gain = load(magnitudes, a) / sqrt(a_re * a_re + a_im * a_im + 1e-30)
            b_gain = load(magnitudes, b) / sqrt(b_re * b_re + b_im * b_im + 1e-30)
            # The first and the last bin of a real signal have no imaginary part.
            a_re, a_im, b_re, b_im = (
                a_re * a_gain,
                a_im * a_gain * min(k, 1),
                b_re * b_gain,
                b_im * b_gain * min(k, 1),
            )
            even_re, even_im, odd_re, odd_im = a_re + b_re, a_im - b_im, a_re - b_re, a_im + b_im
            odd_re, odd_im = odd_re * c + odd_im * s, odd_im * c - odd_re * s
            store_complex(values, k, even_im + odd_re, even_re - odd_im)
            store_complex(values, mirror, odd_re - even_im, even_re + odd_im)
        transform(values, spare, plan)
        for n in range(2 * hop):
            at, (odd, even) = start + 2 * n, load_complex(values, n)
            store(total, at, load(total, at) + even * window[2 * n])
            store(total, at + 1, load(total, at + 1) + odd * window[2 * n + 1])


def _rows(*shape: int) -> np.ndarray:
    """Float32 zeros of (*shape, WIDTH) that start on a cache line."""
    spare = np.zeros(WIDTH * (int(np.prod(shape)) + 2), np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: -2 * WIDTH + len(spare)].reshape(*shape, WIDTH)


def _in_sections(values: np.ndarray, n_each: int, step: int) -> np.ndarray:
    """Lane i has `n_each` of the values from i * step on, with zeros after the last."""
    sections = _rows(n_each, *values.shape[1:])
    for lane in range(WIDTH):
        own = values[lane * step :][:n_each]
        sections[: len(own), ..., lane] = own
    return sections


@lru_cache(maxsize=1)
def _random_phases(n_values: int) -> np.ndarray:
    """librosa's for the seed 0. A shorter sound takes the first of them."""
    return np.exp(2j * np.pi * np.random.RandomState(0).random(n_values)).astype(np.complex64)


def griffin_lim(magnitudes: np.ndarray, n_samples: int, n_iterations: int) -> np.ndarray:
    """Sound for (frames, n_fft / 2 + 1), with frame i centred at sample i * (n_fft // 4)."""
    n_frames, half = len(magnitudes), magnitudes.shape[1] - 1
    n_fft, hop = 2 * half, half // 2
    # A section is at least a window long, so that it overlaps only its neighbours.
    n_each = max(-(-n_frames // WIDTH), 5)
    step, kept, window = (
        n_each * hop,
        slice(half, half + n_samples),
        np.hanning(n_fft + 1)[:-1].astype(np.float32),
    )
    weights, scale = np.zeros((2, WIDTH * step + n_fft), np.float32)
    for first in range(0, 4 * hop, hop):
        weights[first:][: n_frames * hop] += np.tile(window[first:][:hop] ** 2, n_frames)
    scale[kept] = 1 / (n_fft * weights[kept])
    gains = _in_sections(scale, step + n_fft, step)

    # With silence to analyse, the first pass takes its phases from `previous` alone.
    phases = _random_phases(max(magnitudes.size, 2**19))[: magnitudes.size].reshape(-1, n_frames)
    previous = _in_sections(np.negative(phases.T, order="C").view(np.float32), n_each, n_each)
    wanted, signal, total = _in_sections(magnitudes, n_each, n_each), _rows(step + n_fft), _rows(step + n_fft)
    # The spare rows keep the two halves off each other's places in the cache.
    work, turns = _rows(2, half + 6, 2), fourier_plan(n_fft)[1]
    for _ in range(n_iterations + 1):
        total[:] = 0
        _iterate(signal, total, wanted, previous, work, window, hop, turns, fourier_plan(half))
        total[:n_fft, 1:] += total[step:, :-1]
        total[step:, :-1] = total[:n_fft, 1:]
        np.multiply(total, gains, out=signal)
    return np.concatenate([signal[:step].T.ravel(), signal[step:, -1]])[kept]
