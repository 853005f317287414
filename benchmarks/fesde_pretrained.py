"""Piper's LJSpeech voice as FESDE's speech module, with Whisper as the listener. The EEG is simulated.

Run: python -m benchmarks.fesde_pretrained FOLDER [strong_signal no_signal round_trip].
The cache is FOLDER's own, so the first training includes fitting the posterior encoder.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import torch

from acquisition.simulation.voice import VOICE_RATE, synthesize_naturally
from benchmarks.simulated_runs import print_row, with_interval
from benchmarks.usage import measured
from decoding.data.cache import FOLDER_VARIABLE
from decoding.models.fesde.excerpts import LEVEL
from decoding.models.fesde.piper import read_piper
from decoding.models.fesde.spectra import Spectra
from decoding.neural_vocoder import NeuralVocoder
from evaluation.analyses.speech.open_vocabulary import WhisperListener
from evaluation.evaluate import evaluate, in_short
from evaluation.metrics.sound import Sound
from evaluation.statistics.intervals import Design
from paradigms.protocol_files import BUILT_IN
from paradigms.simulate import simulate_study
from speech_models.piper import LJSPEECH
from studyio.audio import resample
from transcription.transcribe import DEFAULT_MODEL

# Settings were chosen on a study of seed 1, and on the first 60 sentences.
_SEED, _SENTENCES, _N_IN_ANOTHER_VOICE = 2, slice(-60, None), 10


def _decode(work: Path, signal: int, whisper: str) -> None:
    study, run, voice = work / f"signal-{signal}", work / f"fesde-{signal}", f"speech.voice={LJSPEECH}"
    simulate_study("listen-speak", study, subjects=4, signal=signal, seed=_SEED, overrides=[voice])
    settings = ["--set", f"options.speech_weights={LJSPEECH}", "--set", "split.test_share=0.2"]
    started = time.monotonic()
    usage = measured("train", "fesde", "--study", study, "--out", run, *settings, cache=work / "cache")
    print(
        f"Signal {signal}: trained in {time.monotonic() - started:.0f} s, {usage.processor_s:.0f} s of processor."
    )
    print(in_short(evaluate(run, whisper=whisper), run), flush=True)


def strong_signal(work: Path) -> None:
    _decode(work, 10, DEFAULT_MODEL)


def no_signal(work: Path) -> None:
    _decode(work, 0, "")


def round_trip(_: Path) -> None:
    lines = (BUILT_IN / "listen-sentences.txt").read_text("utf-8").splitlines()[_SENTENCES]
    vocoder, speech = NeuralVocoder(LJSPEECH), read_piper(LJSPEECH).speech
    print("| Voice | Sentences | WER after sound to latent to sound |")
    for voice, texts in {LJSPEECH: lines, "en_US-john-medium": lines[:_N_IN_ANOTHER_VOICE]}.items():
        listener = WhisperListener(DEFAULT_MODEL)
        for text in texts:
            said = synthesize_naturally(text, voice)
            samples = resample(said * LEVEL / np.std(said), VOICE_RATE, speech.audio_rate)
            again = vocoder.resynthesised(Spectra(speech).linear(torch.tensor(samples)[None])[0])
            listener.hear(text, text, {"decoded": Sound.of(again, speech.audio_rate)})
        found = listener.findings(Design([voice] * len(texts), texts, np.ones(len(texts))))
        print_row(voice, len(texts), with_interval(found.results["whisper"]["wer"]["decoded"]))


if __name__ == "__main__":
    os.environ[FOLDER_VARIABLE] = str(Path(sys.argv[1], "cache"))
    for part in (strong_signal, no_signal, round_trip):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(Path(sys.argv[1]))
