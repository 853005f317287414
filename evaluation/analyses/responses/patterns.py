"""Activation patterns of backward models (Haufe et al. 2014): the covariance of the lagged EEG with the output.

A decoder's weights also cancel noise, so they are large on channels that hold no response. Its pattern is not.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from decoding.data.mapped import being_read
from decoding.data.trials import grouped
from decoding.lagged_regression import lagged_products
from decoding.run import Run
from evaluation.analyses.responses.plots import peak_lags, response_figure
from evaluation.analyses.responses.scalp import Scalp
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings, Plot, Section
from evaluation.statistics.intervals import MIN_SUBJECTS_AS_UNITS
from studyio.files import writing_folder
from studyio.phrases import counted

PATTERNS_FOLDER = "patterns"


def activation_pattern(pairs: Iterable[tuple[np.ndarray, np.ndarray]], lags: range) -> np.ndarray:
    """(lags, channels) for each SD of the output, from pairs of EEG and a one-column output."""
    products, power, n_frames = np.zeros(()), 0.0, 0
    for pair in pairs:
        eeg, output = (being_read(each) - each.mean(axis=0, dtype=np.float64) for each in pair)
        products = products + lagged_products(eeg, output, lags)[..., 0]
        power, n_frames = power + (output**2).sum(), n_frames + len(eeg)
    return products / (np.sqrt(power * n_frames) or 1.0)


def pattern_findings(run: Run, predictions: Sequence[Prediction]) -> Findings:
    """Nothing unless the model turns the channels' own samples into one output."""
    decoder, features = predictions[0].model.decoder, run.recipe.features
    lags, shape = decoder.pattern_lags(), decoder.shape
    if lags is None or shape.n_outputs > 1 or features.kind != "raw" or features.kpca or features.deltas:
        return Findings()
    patterns = {
        subject: activation_pattern(((one.example.unscaled_eeg, np.asarray(one.output)) for one in own), lags)
        for subject, own in sorted(grouped(predictions, lambda one: one.example.trial.subject).items())
    }
    scalp, lags_ms = Scalp.of(run, predictions), 1e3 * np.array(lags) / shape.rate
    stacked = scalp.shown(np.array(list(patterns.values())))
    with writing_folder(run.folder / PATTERNS_FOLDER) as folder:
        scalp.write_evoked(folder, {subject: {"pattern": own} for subject, own in patterns.items()}, lags)
    mean, has_interval = stacked.mean(axis=0), len(patterns) >= MIN_SUBJECTS_AS_UNITS
    channel = int(np.abs(mean).max(axis=0).argmax())
    figure = response_figure(stacked if has_interval else mean[None], lags_ms, scalp, channel, "µV per SD")
    caption = (
        f"The mean of {counted(len(patterns), 'subject')}. Each line is a channel, and the largest is blue"
    )
    text = (
        "A decoder's weights cannot be read as a response, since they also cancel noise. This is its activation "
        "pattern: the covariance of the held-out EEG with the output. Even a decoder of noise has one, so read it "
        f"only beside the verdict. RUN/{PATTERNS_FOLDER} has it as MNE Evoked files."
    )
    plot = Plot(figure, caption + (", with a 95% interval over subjects." if has_interval else "."))
    results = {
        "peaks_s": (lags_ms[peak_lags(mean)] / 1e3).tolist(),
        "largest_channel": shape.channels[channel],
    }
    return Findings(
        {"pattern": results},
        [Section("Activation pattern", [text, *scalp.remarks, plot])],
    )
