"""The files of pocketsphinx's acoustic model: three-state HMMs of triphones, whose states (senones) mix Gaussians.

All senones of a phone share one codebook of Gaussians. Costs are negative logarithms in whole steps of `STEP` nats.
"""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

# pocketsphinx keeps logarithms to the base 1.0001, and drops their last ten bits in the search.
FINE_STEP, FINE_BITS = math.log(1.0001), 10
STEP = FINE_STEP * 2**FINE_BITS
N_STATES = 3
# A phone's place in its word.
INSIDE, FIRST, LAST, ALONE = range(4)
_VARIANCE_FLOOR = 1e-4


@dataclass(frozen=True)
class AcousticModel:
    phones: dict[str, int]
    # By place, phone, left and right neighbour: the row of `senones`, or -1. A bare phone's row is its number.
    triphones: np.ndarray
    senones: np.ndarray
    # (phones, states, 2): the costs of staying and of going on.
    transitions: np.ndarray
    # (streams, phones, Gaussians, terms): times x², x and 1, the log density in fine steps.
    gaussians: np.ndarray
    # (streams, Gaussians, senones), as costs.
    weights: np.ndarray
    # For each senone, its phone.
    codebooks: np.ndarray

    def senones_of(self, phone: int, left: int, right: int, place: int) -> np.ndarray:
        """A triphone that the model lacks is sought at other places, then beside silence, then bare."""
        silence = self.phones["SIL"]
        at_edges = silence if place in (FIRST, ALONE) else left, silence if place in (LAST, ALONE) else right
        rows = (
            self.triphones[at, phone, *pair]
            for pair in ((left, right), at_edges)
            for at in (place, *range(4))
        )
        return self.senones[next((row for row in rows if row >= 0), phone)]


def _floats(path: Path, n_sizes: int, shape: tuple[int, ...]) -> np.ndarray:
    """After the header come a byte-order mark, the sizes, the count and the values."""
    content = path.read_bytes().partition(b"endhdr\n")[2]
    count = np.frombuffer(content, "<i4", 1, 4 * (1 + n_sizes))[0]
    return np.frombuffer(content, "<f4", count, 4 * (2 + n_sizes)).reshape(shape).astype(np.float64)


def _definition(path: Path) -> tuple[dict[str, int], np.ndarray, np.ndarray]:
    content = path.read_bytes()
    start = 12 + int.from_bytes(content[8:12], "little")
    n_bare, n_all, *_, n_sequences, _, n_tree, _ = np.frombuffer(content, "<i4", 10, start).tolist()
    *names, rest = content[start + 40 :].split(b"\0", n_bare)
    start = len(content) - len(rest) // 4 * 4 + 8 * n_tree
    rows = np.frombuffer(
        content, [("sequence", "<i4"), ("matrix", "<i4"), ("context", "u1", 4)], n_all, start
    )
    sequences = np.frombuffer(content, "<i2", N_STATES * n_sequences, start + rows.nbytes + 4)
    triphones = np.full((4, n_bare, n_bare, n_bare), -1)
    triphones[*rows["context"][n_bare:].T] = np.arange(n_bare, n_all)
    phones = {name.decode(): number for number, name in enumerate(names)}
    return phones, triphones, sequences.reshape(-1, N_STATES)[rows["sequence"]]


def _gaussians(folder: Path, shape: tuple[int, ...]) -> np.ndarray:
    means, variances = (_floats(folder / name, 6, shape) for name in ("means", "variances"))
    variances = np.maximum(variances, _VARIANCE_FLOOR)
    scales = np.trunc(0.5 / variances / FINE_STEP)
    heights = np.trunc(-0.5 * np.log(2 * np.pi * variances) / FINE_STEP) - scales * means**2
    terms = np.concatenate([-scales, 2 * scales * means, heights.sum(axis=-1, keepdims=True)], axis=-1)
    return np.ascontiguousarray(terms.swapaxes(0, 1), np.float32)


@cache
def english_model() -> AcousticModel:
    from pocketsphinx import get_model_path

    folder = Path(get_model_path("en-us/en-us"))
    phones, triphones, senones = _definition(folder / "mdef")
    gaussians = _gaussians(folder, (len(phones), 3, 128, -1))
    counts, states = (
        _floats(folder / "transition_matrices", 3, (-1, N_STATES, N_STATES + 1)),
        np.arange(N_STATES),
    )
    shares = np.stack([counts[:, states, states + step] for step in (0, 1)], axis=-1)
    transitions = (-np.log(shares / shares.sum(axis=-1, keepdims=True)) / STEP).astype(np.int32)
    codebooks = np.zeros(senones.max() + 1, np.int64)
    codebooks[senones[: len(phones)]] = np.arange(len(phones))[:, None]
    codebooks[senones[triphones[triphones >= 0]]] = np.nonzero(triphones >= 0)[1][:, None]
    # The weights end their file.
    weights = np.fromfile(folder / "sendump", np.uint8)[-3 * 128 * len(codebooks) :].reshape(3, 128, -1)
    return AcousticModel(phones, triphones, senones, transitions, gaussians, weights, codebooks)
