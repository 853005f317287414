"""The mean frame of training throughout. Mismatched EEG can score below 0, so a constant must be beaten too."""

from collections.abc import Iterator

import numpy as np

from decoding.data.example import Example, fit_scale
from decoding.decoder import Output
from evaluation.controls.base import Context, Control
from evaluation.controls.signals import mean_power_spectrum, steady_noise
from evaluation.data.models import FittedModel


class MeanSpectrum(Control):
    """A waveform's mean is silence, so there it is noise with the mean spectrum."""

    name, description = "mean_spectrum", "the mean spectrum of the training speech"
    reads_eeg = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._means: dict[FittedModel, np.ndarray] = {}

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        target, speech = model.decoder.shape.target, example.speech
        is_waveform = target is not None and target.kind == "waveform"
        if model not in self._means:
            self._means[model] = (
                mean_power_spectrum(each.speech.ravel() for each in model.train)
                if is_waveform
                else fit_scale([each.speech for each in model.train]).mean.astype(np.float32)
            )
        if is_waveform:
            yield steady_noise(self._means[model], speech.size).reshape(speech.shape)
        else:
            yield np.broadcast_to(self._means[model], speech.shape)


class MeanEnvelope(MeanSpectrum):
    name, description = "mean_envelope", "a constant envelope"
