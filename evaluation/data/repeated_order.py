"""Whether blocks repeat one word order, so that a test trial's position gives its label away."""

from statistics import fmean

import numpy as np

from decoding.data.example import Example
from evaluation.data.evidence import Evidence
from evaluation.statistics.orders import blocks_of, same_orders

_LEAST_SHARE = 0.25


class RepeatedOrder:
    """`at_same_position` has, for each test trial, the training trial nearest to its position in a block of its order.

    `share` is how many of those come from another block and have its label.
    """

    def __init__(self, evidence: Evidence) -> None:
        trials = evidence.trials
        blocks = blocks_of(trials)
        groups = [] if evidence.run.split.name == "stretch" else same_orders(trials, blocks)
        self.n_repeating, self.n_blocks = sum(map(len, groups)), len(blocks)
        self.at_same_position: dict[Example, Example] = {}
        group_of = {block: number for number, group in enumerate(groups) for block in group}
        places = {
            trials[index].id: (group_of.get(number, -1 - number), number, position)
            for number, block in enumerate(blocks)
            for position, index in enumerate(block)
        }
        named = []
        for sides in evidence.models if groups else ():
            orders, numbers, positions = np.array([places[example.trial.id] for example in sides.seen]).T
            for example in sides.test:
                order, number, position = places[example.trial.id]
                is_repeat = (orders == order) & (numbers != number)
                nearest = int(np.argmin(np.abs(positions - position) + len(trials) * ~is_repeat))
                self.at_same_position[example] = other = sides.seen[nearest]
                named.append(is_repeat[nearest] and other.trial.content == example.trial.content)
        self.share = fmean(named or [0])

    @property
    def names_labels(self) -> bool:
        return self.share >= _LEAST_SHARE
