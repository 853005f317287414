"""A Stockham FFT of any length, for eight signals in vector lanes."""

from functools import cache
from typing import Any

import numpy as np

from decoding.features.lanes import compiled, inlined, load, store

Plan = tuple[np.ndarray, np.ndarray]


@cache
def fourier_plan(length: int) -> Plan:
    """The radices, and the roots of unity."""
    radices, rest = list[int](), length
    for radix in (4, *range(2, length + 1)):
        while rest % radix == 0:
            radices, rest = [*radices, radix], rest // radix
    return np.array(radices), np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)


@inlined
def load_complex(values: np.ndarray, n: int) -> tuple[Any, Any]:
    # With the two parts side by side, the addresses of a butterfly fit the processor's registers.
    return load(values, 2 * n), load(values, 2 * n + 1)


@inlined
def store_complex(values: np.ndarray, n: int, re: Any, im: Any) -> None:
    store(values, 2 * n, re)
    store(values, 2 * n + 1, im)


@inlined
def _store_turned(values: np.ndarray, n: int, re: Any, im: Any, turn: complex) -> None:
    store_complex(values, n, re * turn.real - im * turn.imag, re * turn.imag + im * turn.real)


@compiled
def _pass_of_four(x: np.ndarray, y: np.ndarray, stride: int, roots: np.ndarray) -> None:
    apart = len(roots) // 4
    for first in range(0, apart, stride):
        w1, w2, w3 = roots[first], roots[2 * first], roots[3 * first]
        for offset in range(stride):
            n, to = first + offset, 4 * first + offset
            (a_re, a_im), (c_re, c_im) = load_complex(x, n), load_complex(x, n + 2 * apart)
            (b_re, b_im), (d_re, d_im) = load_complex(x, n + apart), load_complex(x, n + 3 * apart)
            a_re, a_im, c_re, c_im = a_re + c_re, a_im + c_im, a_re - c_re, a_im - c_im
            b_re, b_im, d_re, d_im = b_re + d_re, b_im + d_im, b_re - d_re, b_im - d_im
            store_complex(y, to, a_re + b_re, a_im + b_im)
            _store_turned(y, to + stride, c_re + d_im, c_im - d_re, w1)
            _store_turned(y, to + 2 * stride, a_re - b_re, a_im - b_im, w2)
            _store_turned(y, to + 3 * stride, c_re - d_im, c_im + d_re, w3)


@compiled
def _pass_of_any(x: np.ndarray, y: np.ndarray, stride: int, roots: np.ndarray, radix: int) -> None:
    length, apart = len(roots), len(roots) // radix
    for first in range(0, apart, stride):
        for k in range(radix):
            for n in range(first, first + stride):
                (re, im), place = load_complex(x, n), 0
                for j in range(1, radix):
                    place += k * apart - (length if place + k * apart >= length else 0)
                    (b_re, b_im), w = load_complex(x, n + j * apart), roots[place]
                    re, im = re + b_re * w.real - b_im * w.imag, im + b_re * w.imag + b_im * w.real
                _store_turned(y, n + first * (radix - 1) + k * stride, re, im, roots[k * first])


@compiled
def transform(values: np.ndarray, spare: np.ndarray, plan: Plan) -> None:
    """In place, on float32 (length, 2, WIDTH): real and imaginary parts. `spare` is overwritten.

    With the two parts swapped before and after, it is the inverse, unscaled.
    """
    radices, roots = plan
    x, y, stride = values, spare, 1
    for radix in radices:
        if radix == 4:
            _pass_of_four(x, y, stride, roots)
        else:
            _pass_of_any(x, y, stride, roots, radix)
        x, y, stride = y, x, stride * radix
    for row in range(2 * len(roots) if len(radices) % 2 else 0):
        store(values, row, load(spare, row))
