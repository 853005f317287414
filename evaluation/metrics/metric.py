"""What the verdict and the report must know of a score."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Metric:
    """`method` ends "The score was" in the methods, where `{units}` stands for what was tested."""

    key: str
    label: str
    higher_is_better: bool
    bounds: tuple[float, float] = (0.0, math.inf)
    method: str = "{label}, averaged over test {units}"
    # A proportion, which has a binomial interval where every trial is right or none is.
    is_share: bool = False


def accuracy(label: str) -> Metric:
    method = "the proportion of test trials whose word or sentence was identified"
    return Metric("accuracy", label, True, (0.0, 1.0), method, is_share=True)
