"""A Stockham FFT of any length, for eight signals in vector lanes."""

from functools import cache

import numpy as np

from decoding.features.lanes import compiled, load, store

Plan = tuple[np.ndarray, np.ndarray]


@cache
def fourier_plan(length: int) -> Plan:
    """The radices, and the roots of unity."""
    radices, rest = list[int](), length
    for radix in (4, *range(2, length + 1)):
        while rest % radix == 0:
            radices, rest = [*radices, radix], rest // radix
    return np.array(radices), np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)


@compiled
def transform(work: np.ndarray, x_re: int, x_im: int, y_re: int, y_im: int, plan: Plan) -> None:
    """In place, on the rows of float32 `work` from `x_re` and `x_im`. Those from `y_re` and `y_im` are overwritten.

    With `x_re` and `x_im` swapped it is the inverse, unscaled.
    """
    radices, roots = plan
    length, stride = len(roots), 1
    for radix in radices:
        apart = length // radix
        for first in range(0, apart, stride):
            shift = first * (radix - 1)
            if radix == 4:
                w1, w2, w3 = roots[first], roots[2 * first], roots[3 * first]
                for n in range(first, first + stride):
                    a_re, a_im = load(work, x_re + n), load(work, x_im + n)
                    c_re, c_im = load(work, x_re + n + 2 * apart), load(work, x_im + n + 2 * apart)
                    a_re, a_im, c_re, c_im = a_re + c_re, a_im + c_im, a_re - c_re, a_im - c_im
                    b_re, b_im = load(work, x_re + n + apart), load(work, x_im + n + apart)
                    d_re, d_im = load(work, x_re + n + 3 * apart), load(work, x_im + n + 3 * apart)
                    b_re, b_im, d_re, d_im = b_re + d_re, b_im + d_im, b_re - d_re, b_im - d_im
                    to_re, to_im = y_re + n + shift, y_im + n + shift
                    store(work, to_re, a_re + b_re)
                    store(work, to_im, a_im + b_im)
                    re, im = c_re + d_im, c_im - d_re
                    store(work, to_re + stride, re * w1.real - im * w1.imag)
                    store(work, to_im + stride, re * w1.imag + im * w1.real)
                    re, im = a_re - b_re, a_im - b_im
                    store(work, to_re + 2 * stride, re * w2.real - im * w2.imag)
                    store(work, to_im + 2 * stride, re * w2.imag + im * w2.real)
                    re, im = c_re - d_im, c_im + d_re
                    store(work, to_re + 3 * stride, re * w3.real - im * w3.imag)
                    store(work, to_im + 3 * stride, re * w3.imag + im * w3.real)
                continue
            for k in range(radix):
                turn = roots[k * first]
                for n in range(first, first + stride):
                    re, im, place = load(work, x_re + n), load(work, x_im + n), 0
                    for j in range(1, radix):
                        place += k * apart - (length if place + k * apart >= length else 0)
                        b_re, b_im, w = (
                            load(work, x_re + n + j * apart),
                            load(work, x_im + n + j * apart),
                            roots[place],
                        )
                        re, im = re + b_re * w.real - b_im * w.imag, im + b_re * w.imag + b_im * w.real
                    store(work, y_re + n + shift + k * stride, re * turn.real - im * turn.imag)
                    store(work, y_im + n + shift + k * stride, re * turn.imag + im * turn.real)
        x_re, x_im, y_re, y_im, stride = y_re, y_im, x_re, x_im, stride * radix
    for n in range(length if len(radices) % 2 else 0):
        store(work, y_re + n, load(work, x_re + n))
        store(work, y_im + n, load(work, x_im + n))
