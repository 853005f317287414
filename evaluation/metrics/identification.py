"""Is an output more like its own reference than like those of other utterances?"""

from collections.abc import Sequence
from dataclasses import dataclass

from evaluation.metrics.correlation import mean_pearson
from evaluation.metrics.sound import Sound

MAX_CANDIDATES = 30


@dataclass(frozen=True)
class Candidate:
    """`content` is equal for references that say the same."""

    sound: Sound
    content: str
    speaker: str = ""


def rivals_of(own: Candidate, candidates: Sequence[Candidate]) -> list[Sound]:
    """One reference for each other content. The same speaker's is preferred, so that the voice does not tell."""
    chosen: dict[str, Sound] = {}
    for candidate in sorted(candidates, key=lambda each: each.speaker != own.speaker):
        if candidate.content != own.content:
            chosen.setdefault(candidate.content, candidate.sound)
    return list(chosen.values())[: MAX_CANDIDATES - 1]


def identified(reference: Sound, output: Sound, rivals: Sequence[Sound]) -> float:
    """1 if the reference has the highest spectrogram r, 0 if not, and an equal share in a tie.

    Each rival is compared over the frames that it and the reference both have, so that length does not tell.
    """
    given, n_tied = output.fitted_to(reference).log_mel, 1
    for rival in rivals:
        shared = slice(min(len(given), len(rival.log_mel)))
        right, wrong = (mean_pearson(sound.log_mel[shared], given[shared]) for sound in (reference, rival))
        if wrong > right:
            return 0.0
        n_tied += wrong == right
    return 1 / n_tied
