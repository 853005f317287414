"""What the models of match-mismatch share."""

from collections.abc import Mapping, Sequence
from typing import Any

from decoding.data.candidates import CandidateOptions, complete_sets
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.decoder import Matcher


class CandidateMatcher(Matcher):
    output = "match-mismatch"
    options: CandidateOptions

    @classmethod
    def check_test_set(cls, options: Any, parts: Sequence[Part], trials: Mapping[str, Trial]) -> None:
        complete_sets(parts, trials, options)
