"""The paper's table 1: how like the imagined EEG is the overt EEG, after XI and after ICA?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats

from decoding.corpus import Corpus
from decoding.data.example import Example
from decoding.data.splits import Fold
from decoding.models.ets import OVERT, Ets
from decoding.models.ets.framing import Framing
from decoding.run import Run
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings, Section, Table
from evaluation.metrics.correlation import mean_pearson
from studyio.errors import UserError
from studyio.progress import progress

_METHODS = {
    "none": "Not denoised",
    "ica": "ICA",
    "xi": "XI, as in the paper",
    "xi_other_word": "XI, another word's overt EEG",
    "xi_overt_alone": "XI, overt EEG alone",
}
_EXPLANATION = (
    "Pearson's r between the magnitude spectrograms of the imagined EEG and of the same trial's overt EEG, paired by "
    "DTW, as a mean over channels; mean ± SD over held-out trials. The t-test is paired and two-sided. As in the "
    "paper, XI is given the imagined EEG that it is then compared with, and ICA is not. Where XI does as well with "
    "another word's overt EEG, it scores by copying. The last column is the fair rival to ICA."
)


def denoising_findings(run: Run, predictions: Sequence[Prediction]) -> Findings:
    usable = [
        one for one in predictions if OVERT in one.example.companions and isinstance(one.model.decoder, Ets)
    ]
    if not usable:
        return Findings()
    notes = []
    try:
        after_ica = _overt_after_ica(run, [one.example for one in usable])
    except UserError as error:
        after_ica, notes = {}, [f"There is no figure for ICA. {str(error).partition(' Use --set')[0]}"]
    scores = pd.DataFrame([_scores(one, after_ica) for one in progress(usable, "Comparing XI with ICA")])
    results = {str(word): _summary(own) for word, own in scores.groupby("word")}
    overall = _summary(scores)
    rows = [_row(name, summary) for name, summary in [*results.items(), ("all", overall)]]
    titles = list(_METHODS.values())
    table = Table(["Word", *titles[:3], "t, XI against ICA", "p", *titles[3:]], rows)
    section = Section("XI against ICA as a denoiser", [_EXPLANATION, *notes, table])
    return Findings({"denoising": {"all": overall, "words": results}}, [section])


def _overt_after_ica(run: Run, examples: Sequence[Example]) -> dict[str, np.ndarray]:
    """Unscaled EEG by trial. ICA is fitted on each whole recording: it takes no labels, and can only gain by that."""
    cleaning = run.recipe.cleaning.model_copy(update={"ica": ("eye", "heart", "muscle")})
    data = run.recipe.data.model_copy(update={"isolate": False})
    recipe = run.recipe.model_copy(update={"cleaning": cleaning, "data": data})
    corpus = Corpus(
        [preprocessed.recording for preprocessed in run.corpus.preprocessed.values()],
        run.trials,
        recipe,
        (OVERT,),
    )
    found = {}
    for subject in sorted({example.trial.subject for example in examples}):
        parts = tuple(example.part for example in examples if example.trial.subject == subject)
        for example in corpus.examples(parts, corpus.fit_frontend(Fold(parts, (), ()))):
            if OVERT in example.companions:
                found[example.trial.id] = example.companions[OVERT].unscaled_eeg
    return found


def _scores(one: Prediction, after_ica: dict[str, np.ndarray]) -> dict[str, Any]:
    ets, example = one.model.decoder, one.example
    assert isinstance(ets, Ets)
    imagined, overt = example.eeg, example.companions[OVERT].eeg
    warp, framing = ets.align(imagined, overt), Framing(ets.denoiser.framing.length, ets.denoiser.framing.hop)
    starts = framing.starts(len(imagined))
    paired = framing.paired_starts(starts, torch.tensor(warp))

    def spectrogram(eeg: np.ndarray, at: torch.Tensor) -> np.ndarray:
        return torch.fft.rfft(framing.cut(torch.tensor(eeg), at)).abs().mT.flatten(0, 1).numpy()

    versions = {
        "none": (overt, paired),
        "xi": (ets.denoise(overt, warp, imagined), starts),
        "xi_overt_alone": (ets.denoise(overt, warp), starts),
    }
    if example.trial.id in after_ica:
        versions["ica"] = (example.scale.apply(after_ica[example.trial.id]), paired)
    for other in one.model.test:
        if other.trial.words != example.trial.words and OVERT in other.companions:
            eeg = other.companions[OVERT].eeg
            versions["xi_other_word"] = (ets.denoise(eeg, ets.align(imagined, eeg), imagined), starts)
            break
    wanted = spectrogram(imagined, starts)
    scores = {name: mean_pearson(wanted, spectrogram(*version)) for name, version in versions.items()}
    return {"word": example.trial.words} | dict.fromkeys(_METHODS, np.nan) | scores


def _summary(scores: pd.DataFrame) -> dict[str, Any]:
    """A figure that there is none of is None."""
    known = {name: scores[name].dropna() for name in _METHODS}
    summary: dict[str, Any] = {
        name: {"mean": float(each.mean()), "sd": float(each.std(ddof=len(each) > 1))} if len(each) else None
        for name, each in known.items()
    }
    gains = (scores.xi - scores.ica).dropna()
    t_value, p_value = map(float, stats.ttest_1samp(gains, 0)) if gains.nunique() > 1 else (None, None)
    return summary | {"t": t_value, "p": p_value, "n": len(scores)}


def _row(name: str, summary: dict[str, Any]) -> list[str]:
    cells = [f"{each['mean']:.2f}±{each['sd']:.2f}" if (each := summary[m]) else "" for m in _METHODS]
    test = ["", ""] if summary["t"] is None else [f"{summary['t']:.2f}", f"{summary['p']:.2g}"]
    return [name, *cells[:3], *test, *cells[3:]]
