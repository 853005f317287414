"""Can the GANs and the waveform TCN learn a few trials by heart? Times are CPU seconds.

python -m benchmarks.speech_fit WORK [RECIPE ...]
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.speech_recipes import study_in
from decoding.run import Run
from decoding.training import train
from evaluation.data.models import fitted_models
from evaluation.metrics.correlation import mean_pearson, overall_pearson
from evaluation.metrics.speech import frames_rmse

FEW_TRIALS = ("data.subjects=[1]", "split.validation_share=0", "training.patience=0", "options.input_noise=0")
GAN = ("data.n_sentences=2", "training.epochs=150", "training.decay=0.995")
SHORT = ("data.n_sentences=1", "data.length_s=0.5", "data.tail_s=0")
FITS = {
    "gan-mfcc": GAN,
    "wgan-mfcc": GAN,
    "tcn-waveform": (*SHORT, "options.loss=waveform", "training.epochs=800", "training.learning_rate=0.004"),
}


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    work = Path(sys.argv[1])
    os.environ.setdefault("EEGSPEECH_CACHE", str(work / "cache"))
    print("| Recipe | Trials | r on them | RMSE | RMSE of their mean | Train, s |")
    for recipe in sys.argv[2:] or FITS:
        started, overrides = time.process_time(), [*FEW_TRIALS, *FITS[recipe]]
        folder = train(
            recipe, study_in(work, "signal10"), work / f"fit-{recipe}", overrides=overrides, overwrite=True
        )
        cpu_s, model = time.process_time() - started, fitted_models(Run(folder))[0]
        pairs = [(each.speech, np.asarray(model.decoder.predict(each.eeg))) for each in model.train]
        speech, output = (np.concatenate(side) for side in zip(*pairs, strict=True))
        r = (overall_pearson if recipe == "tcn-waveform" else mean_pearson)(speech, output)
        errors = " | ".join(f"{frames_rmse(speech, each):.3g}" for each in (output, speech.mean(axis=0)))
        print(f"| `{recipe}` | {len(pairs)} | {r:.2f} | {errors} | {cpu_s:.0f} |", flush=True)


if __name__ == "__main__":
    main()
