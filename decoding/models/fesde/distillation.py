"""The posterior encoder that a Piper voice's file lacks, fitted on pairs of sound and latent that the voice makes.

It first learns the latents themselves, and then, through the generator, those that give the spectrogram back.
"""

import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock
from torch import Tensor, nn
from torch.nn.functional import pad

from decoding.data.cache import cached_arrays, cached_state, writable_cache_folder
from decoding.fitting import Fitting, TrainingSettings
from decoding.models.fesde.excerpts import Excerpts, level_gain
from decoding.models.fesde.generator import Generator
from decoding.models.fesde.piper import PiperModule
from decoding.models.fesde.posterior import PosteriorEncoder, log_input
from decoding.models.fesde.spectra import Spectra
from decoding.neural import processes
from decoding.neural.checkpoint import snapshot
from decoding.neural.loop import Stage, run_stage
from speech_models.aligner import english_lexicon
from studyio.errors import notes
from studyio.files import content_hash
from studyio.progress import progress

# Each is about 4 s of speech.
N_SENTENCES = 240
_ADAMW = TrainingSettings(optimizer="adamw", weight_decay=0.01)
# Of 100 steps an epoch.
ON_LATENTS = _ADAMW.model_copy(update={"epochs": 20, "batch_size": 16, "learning_rate": 3e-3, "decay": 0.86})
ON_SOUND = _ADAMW.model_copy(update={"epochs": 5, "batch_size": 8, "learning_rate": 4e-4, "decay": 0.6})
_STEPS_AN_EPOCH, _EXCERPT_FRAMES, _EDGE_FRAMES, _WORDS_A_SENTENCE = 100, 32, 4, 7
# It reads no more than sound at 16 kHz holds.
_HIGHEST_HZ, _N_COMPONENTS = 7200, 256
_SHORT_WORDS = "the a of to and in is was it he she we you my her on at for with they this that have not"
# Cepstral coefficients below this many seconds are the vocal tract's, and the rest the pitch's.
_ENVELOPE_S = 0.002


def _hashed(*ingredients: object) -> str:
    return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()


def _sentences(rng: np.random.Generator) -> Iterator[str]:
    """Words at random, so that no study's sentence is among them."""
    words = [word for word in english_lexicon() if word.isalpha() and len(word) < 8]
    for _ in range(N_SENTENCES):
        chosen = [
            pool[rng.integers(len(pool))]
            for _ in range(rng.integers(1, 2 * _WORDS_A_SENTENCE))
            for pool in [_SHORT_WORDS.split()] * (rng.random() < 0.6) + [words]
        ]
        yield " ".join(word + "," * (rng.random() < 0.05) for word in chosen) + rng.choice([*"...?"])


def _pairs(module: PiperModule) -> Iterator[np.ndarray]:
    """The gain that brings the voice to the level of all inputs, then for each sentence (frames, bins + latent)."""
    rng, spectra, voice = np.random.default_rng(0), Spectra(module.speech), module.voice
    spoken = [
        voice.say(symbols, rng, rng.uniform(0.9, 1.15))
        for text in progress(list(_sentences(rng)), f"Listening to {voice.files.name}")
        for symbols in voice.symbols(text)
    ]
    yield np.array([level_gain([each.samples for each in spoken])])
    for each in spoken:
        if each.latent.shape[1] >= _EXCERPT_FRAMES:
            yield np.vstack([spectra.linear(torch.tensor(each.samples)[None])[0].numpy(), each.latent]).T


def _blurred(spectra: Tensor, rate: int) -> Tensor:
    """A quarter of (batch, bins, frames) with weaker harmonics and some noise, as a decoder or a room leaves them."""
    count, n_bins = len(spectra) // 4, spectra.shape[1]
    cosines = (
        torch.outer(torch.arange(n_bins) + 0.5, torch.arange(round(_ENVELOPE_S * rate))) * torch.pi / n_bins
    ).cos()
    cosines, logs = cosines / cosines.norm(dim=0), spectra[:count].log()
    changed = torch.lerp(cosines @ (cosines.T @ logs), logs, torch.rand(count, 1, 1)).exp()
    noise = torch.rand_like(changed) * torch.empty(count, 1, 1).uniform_(-8, -3).exp()
    return torch.cat([torch.hypot(changed, noise), spectra[count:]])


class _Whitened(nn.Module):
    """A first layer that trains on principal components, since neighbouring bins are too alike to learn from."""

    def __init__(self, frames: Tensor, n_read: int, width: int) -> None:
        super().__init__()
        variances, axes = np.linalg.eigh(np.cov(frames[:, :n_read].T))
        scaled = (axes / (variances + 0.02) ** 0.3)[:, -_N_COMPONENTS:].T
        self._axes = pad(torch.tensor(scaled, dtype=torch.float32), (0, frames.shape[1] - n_read))
        self._mean, self.layer = frames.mean(dim=0), nn.Linear(len(scaled), width)

    def plain(self) -> dict[str, Tensor]:
        weight = self.layer.weight @ self._axes
        return {"weight": weight[:, :, None], "bias": self.layer.bias - weight @ self._mean}

    def forward(self, spectra: Tensor) -> Tensor:
        return self.layer((spectra.mT - self._mean) @ self._axes.T).mT


def _fit(module: PiperModule, key: str) -> dict[str, np.ndarray]:
    notes.info(
        f"Fitting an encoder to {module.voice.files.name}. This takes minutes, once; the cache keeps it."
    )
    speech, (gains, *pairs) = module.speech, cached_arrays(_hashed("pairs", key), lambda: _pairs(module))
    gain = float(gains[0])
    torch.manual_seed(0)
    encoder, generator, analysis = PosteriorEncoder(speech), Generator(speech), Spectra(speech)
    module.load_into(generator.requires_grad_(False), "dec")
    frames = log_input(gain * torch.tensor(np.concatenate([each[::8, : -speech.latent] for each in pairs])))
    n_read = min(round(_HIGHEST_HZ / speech.audio_rate * speech.n_fft), frames.shape[1])
    excerpts, first_layer = Excerpts(pairs, _EXCERPT_FRAMES), _Whitened(frames, n_read, speech.encoder_width)
    encoder.add_module("pre", first_layer)

    def losses(turns: Sequence[range], on_sound: bool) -> Iterator[tuple[str, Tensor]]:
        drawn = torch.tensor(np.stack([excerpts.draw() for _ in turns])).mT
        spectra, latent = drawn[:, : -speech.latent], drawn[:, -speech.latent :]
        mean, log_sd = encoder(
            _blurred(gain * spectra, speech.audio_rate), torch.ones_like(latent[:, :1], dtype=torch.bool)
        )
        errors = (latent - mean) ** 2
        # The spread is learnt beside the mean, and does not weigh its errors.
        loss = (errors + 0.1 * (log_sd + 0.5 * errors.detach() * (-2 * log_sd).exp())).mean()
        if on_sound:
            inner = slice(_EDGE_FRAMES, -_EDGE_FRAMES)
            made, real = (
                (analysis.filters @ each[..., 2:-2] + 1e-3).log()
                for each in (analysis.linear(generator(mean[..., inner])), spectra[..., inner])
            )
            loss = 0.1 * loss + (made - real).abs().mean()
        yield "encoder", loss

    # Checkpoints lie beside the cache, so that a stopped fit goes on.
    folder = writable_cache_folder().with_name("encoders") / key[:40]
    for name, schedule in {"encoder-on-latents": ON_LATENTS, "encoder-on-sound": ON_SOUND}.items():
        stage = Stage(
            name, encoder, {"encoder": encoder.parameters()}, partial(losses, on_sound=schedule is ON_SOUND)
        )
        with processes.alone():
            run_stage(
                stage, [range(1)] * _STEPS_AN_EPOCH * schedule.batch_size, [], Fitting(folder, 0, schedule)
            )
    shutil.rmtree(folder)
    weights = {name: tensor for name, tensor in snapshot(encoder).items() if not name.startswith("pre.")}
    weights |= {f"pre.{name}": tensor.detach() for name, tensor in first_layer.plain().items()}
    return {name: tensor.numpy() for name, tensor in weights.items()}


def fitted_encoder(module: PiperModule) -> dict[str, Tensor]:
    """The weights of a `PosteriorEncoder` of `module.speech`. They depend on the voice alone."""
    code = [
        content_hash(Path(__file__).with_name(f"{name}.py"))
        for name in ("distillation", "posterior", "wavenet")
    ]
    settings = [
        module.speech.model_dump(mode="json"),
        N_SENTENCES,
        *(each.model_dump(mode="json") for each in (ON_LATENTS, ON_SOUND)),
    ]
    # Not by `key_of`, which changes with all code for EEG: an upgrade should not cost this fit again.
    key = _hashed(content_hash(module.voice.files.paths[0]), code, settings)
    with (
        FileLock(writable_cache_folder().with_name("encoders.lock")),
        torch.random.fork_rng([]),
        torch.enable_grad(),
    ):
        return {
            name: torch.tensor(array) for name, array in cached_state(key, lambda: _fit(module, key)).items()
        }
