"""Each trial's speech paired with another trial's EEG, in a way that keeps what slow drift could know of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoding.data.example import Example
from evaluation.controls.signals import circular_shift, fit_length
from evaluation.statistics.orders import blocks_of
from evaluation.statistics.permutation import exchangeable_runs


def permuted_pairs(examples: Sequence[Example], rng: np.random.Generator) -> list[Example]:
    """The examples in their order, each with its own speech and length. No EEG is used twice."""
    donors: dict[Example, Example] = {}
    whole = [example for example in examples if not example.part.stretch]
    trials = [example.trial for example in whole]
    block_of = {index: number for number, block in enumerate(blocks_of(trials)) for index in block}
    for runs in exchangeable_runs(trials):
        if len({trials[run[0]].content for run in runs}) < 2:
            continue
        # A shuffle that avoided true pairs would only rename two words, which a decoder learns as well.
        while (order := rng.permutation(len(runs)).tolist()) == sorted(order):
            continue
        takers, givers = ([i for index in each for i in runs[index]] for each in (range(len(runs)), order))
        if any(
            len({block_of[i] for i in run}) > 1 for run in runs
        ):  # Blocks of one order, each shuffled alike.
            takers, givers = (sorted(each, key=lambda i: block_of[i]) for each in (takers, givers))
        donors |= {whole[taker]: whole[giver] for taker, giver in zip(takers, givers, strict=True)}
    return [
        _with_eeg_of(e, donors[e])
        if e in donors
        else replace(e, unscaled_eeg=circular_shift(e.unscaled_eeg, rng))
        for e in examples
    ]


def _with_eeg_of(example: Example, donor: Example) -> Example:
    eeg = donor.unscaled_eeg
    companions = {
        name: _with_eeg_of(own, donor.companions[name])
        for name, own in example.companions.items()
        if name in donor.companions
    }
    # A slice stays on disk.
    fitted = eeg[: len(example)] if len(eeg) >= len(example) else fit_length(eeg, len(example))
    return replace(example, unscaled_eeg=fitted, companions=companions)
