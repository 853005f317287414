"""English phonemes in FESDE's groups, and the scores of each group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evaluation.metrics.correlation import overall_pearson
from evaluation.metrics.sound import FRAME_RATE, Sound
from evaluation.metrics.speech import distortion_db

_GROUPS = {
    "consonant_manner": {
        "plosive": "P B T D K G",
        "fricative": "F V TH DH S Z SH ZH HH",
        "affricate": "CH JH",
        "nasal": "M N NG",
        "approximant": "L R W Y",
    },
    "consonant_place": {
        "bilabial": "P B M W",
        "labiodental": "F V",
        "dental": "TH DH",
        "alveolar": "T D S Z N L R",
        "postalveolar": "SH ZH CH JH",
        "palatal": "Y",
        "velar": "K G NG",
        "glottal": "HH",
    },
    "consonant_tenseness": {"fortis": "P T K F TH S SH CH", "lenis": "B D G V DH Z ZH JH"},
    # A diphthong counts where it starts.
    "vowel_height": {"close": "IY IH UW UH", "mid": "EY EH AH ER OW AO OY", "open": "AE AA AY AW"},
    "vowel_backness": {"front": "IY IH EY EH AE", "central": "AH ER AY AW", "back": "UW UH OW AO OY AA"},
    "vowel_tenseness": {"tense": "IY EY AA AO OW UW ER AY AW OY", "lax": "IH EH AE AH UH"},
}
# Members by (criterion, group), in ARPAbet without stress.
GROUPS = {
    (criterion, group): frozenset(members.split())
    for criterion, groups in _GROUPS.items()
    for group, members in groups.items()
}
PHONEMES = frozenset().union(*GROUPS.values())


@dataclass(frozen=True)
class Phone:
    """`phoneme` is ARPAbet without stress. Any other label, such as a pause's, is in no group."""

    phoneme: str
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class PhoneScore:
    phoneme: str
    mcd: float
    mel_corr: float


def score_phones(reference: Sound, output: Sound, phones: Sequence[Phone]) -> list[PhoneScore]:
    """The reference's times stand for the output too, since decoded speech cannot be aligned."""
    output = output.fitted_to(reference)
    distortions = distortion_db(reference.cepstra, output.cepstra)
    scores = []
    for phone in phones:
        first = max(round(phone.start_s * FRAME_RATE), 0)
        frames = slice(first, max(round(phone.stop_s * FRAME_RATE), first + 1))
        if phone.phoneme in PHONEMES and first < len(distortions):
            r = overall_pearson(reference.log_mel[frames], output.log_mel[frames])
            scores.append(PhoneScore(phone.phoneme, float(distortions[frames].mean()), r))
    return scores


def by_group(scores: Sequence[PhoneScore]) -> dict[tuple[str, str], dict[str, float]]:
    """The count and the mean scores of each group that has a phone."""
    found = {group: [s for s in scores if s.phoneme in members] for group, members in GROUPS.items()}
    return {
        group: {
            "n": len(own),
            "mcd": float(np.mean([score.mcd for score in own])),
            "mel_corr": float(np.mean([score.mel_corr for score in own])),
        }
        for group, own in found.items()
        if own
    }
