"""Each trial's speech paired with another trial's EEG, in a way that keeps what slow drift could know of it.

Neighbouring trials have a like background. Where they also share a sentence, drift alone names it, and a shuffle
of single trials would hide that. So a run of one sentence moves whole, and never leaves its block.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from decoding.data.example import Example
from evaluation.controls import fit_length


def permuted_pairs(examples: Sequence[Example], rng: np.random.Generator) -> list[Example]:
    """The examples in their order, each with its own speech and length. No EEG is used twice."""
    donors: dict[Example, Example] = {}
    for runs in _exchangeable_runs(examples):
        # A shuffle that avoided true pairs would only rename two words, which a decoder learns as well.
        while (order := rng.permutation(len(runs)).tolist()) == sorted(order):
            continue
        takers, givers = ([e for index in each for e in runs[index]] for each in (range(len(runs)), order))
        donors |= dict(zip(takers, givers, strict=True))
    return [_with_eeg_of(e, donors[e]) if e in donors else _turned(e, rng) for e in examples]


def _exchangeable_runs(examples: Sequence[Example]) -> list[list[list[Example]]]:
    """Sets of runs that may swap their EEG: those of one block, or a subject's one-sentence blocks."""
    blocks: dict[tuple[str, str, int | None], list[Example]] = {}
    for example in sorted(examples, key=lambda e: (e.trial.recording, e.trial.phases[0].onset)):
        if not example.part.stretch:
            trial = example.trial
            blocks.setdefault((trial.subject, trial.recording, trial.block), []).append(example)
    sets: dict[object, list[list[Example]]] = {}
    for block, members in blocks.items():
        runs = [list(run) for _, run in groupby(members, key=lambda example: example.trial.content)]
        sets.setdefault(block if len(runs) > 1 else block[0], []).extend(runs)
    return [runs for runs in sets.values() if len({run[0].trial.content for run in runs}) > 1]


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


def _turned(example: Example, rng: np.random.Generator) -> Example:
    """Where there is no other speech to swap with: the EEG turned in a circle by a quarter or more."""
    shift = round(rng.uniform(0.25, 0.75) * len(example))
    return replace(example, unscaled_eeg=np.roll(example.unscaled_eeg, shift, axis=0))
