"""`pretrain`: one module from any study or any folder of sounds, into a folder of its own."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from safetensors.torch import save_file
from torch import nn

from decoding.data.cache import cached_arrays, key_of
from decoding.data.example import fit_scale
from decoding.data.preprocessed import CleanedEeg, PreprocessedRecording
from decoding.data.trials import chosen_recordings
from decoding.fitting import Fitting
from decoding.models.fesde import pretrained
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.eeg_module import EegModule
from decoding.models.fesde.options import FesdeOptions
from decoding.models.fesde.self_training import pretrain_eeg_module, pretrain_speech_module
from decoding.models.fesde.speech_module import SpeechModule
from decoding.neural import processes
from decoding.neural.checkpoint import snapshot
from decoding.neural.loop import check_device
from decoding.recipe import Recipe, load_recipe
from studyio.audio import AUDIO_SUFFIXES, read_audio
from studyio.errors import UserError, notes, suggest
from studyio.files import content_hash, is_occupied, read_json, to_json, write_json, writing_file
from studyio.progress import progress
from studyio.study import Study

_SHORTEST_EEG_S = 1.0
_BLOCK_SAMPLES = 2**16

# What a module is bound to and was trained on, and the function that trains it.
_Job = tuple[dict[str, Any], Callable[[Fitting], nn.Module]]


def pretrain(
    module: str,
    source: Path,
    out: Path,
    *,
    recipe: str | Path = "fesde",
    size: str = "small",
    overrides: Sequence[str] = (),
    device: str = "cpu",
) -> None:
    """Pre-train the `eeg` module on a study, or the `speech` module on a folder. A stopped job goes on."""
    processes.join()
    if (kind := module.casefold()) not in _JOBS:
        raise UserError(f"FESDE has no module '{module}'. {suggest(module, _JOBS)}")
    resolved = load_recipe(recipe, size, overrides)
    if resolved.model.casefold() != "fesde":
        raise UserError(f"The recipe {recipe} has no module to pre-train. Name one that extends fesde.")
    check_device(device)
    if (out / pretrained.WEIGHTS_FILE).exists() or (
        is_occupied(out) and not (out / pretrained.DESCRIPTION_FILE).exists()
    ):
        raise UserError(f"{out} holds a finished module or other files. Name a new --out folder.")

    found, train = _JOBS[kind](source, resolved, FesdeOptions.model_validate(resolved.options))
    described = {"format_version": pretrained.FORMAT_VERSION, "kind": kind, **found}
    out.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(out / ".lock", timeout=0):
            _start_or_resume(out, described | {"recipe": resolved.model_dump(mode="json")})
            with processes.offering(partial(_help_to_pretrain, kind, source, resolved, out, device)):
                network = _trained(train, resolved, out, device)
            with writing_file(out / pretrained.WEIGHTS_FILE) as draft:
                save_file(snapshot(network), draft)
    except Timeout:
        raise UserError(
            f"Another `pretrain` is at work in {out}. Wait for it, or name a new --out."
        ) from None
    shutil.rmtree(out / "checkpoints")
    (out / ".lock").unlink(missing_ok=True)


def _trained(train: Callable[[Fitting], nn.Module], recipe: Recipe, out: Path, device: str) -> nn.Module:
    torch.manual_seed(recipe.seed)
    return train(Fitting(out, recipe.seed, recipe.training, processes.own_device(device)))


def _help_to_pretrain(kind: str, source: Path, recipe: Recipe, out: Path, device: str) -> None:
    _, train = _JOBS[kind](source, recipe, FesdeOptions.model_validate(recipe.options))
    _trained(train, recipe, out, device)


def _start_or_resume(out: Path, description: dict[str, Any]) -> None:
    if not any(out.glob("checkpoints/*.safetensors")):
        write_json(out / pretrained.DESCRIPTION_FILE, description)
    elif read_json(out / pretrained.DESCRIPTION_FILE) == json.loads(to_json(description)):
        notes.info("Going on from where pre-training stopped.")
    else:
        raise UserError(
            f"{out} holds an unfinished module with other settings or data. "
            "Give its command again to go on, or name a new --out folder."
        )


def _eeg_job(study: Path, recipe: Recipe, options: FesdeOptions) -> _Job:
    """On the whole of every recording: trials, labels and sound are not needed."""
    recordings = chosen_recordings(Study(study), recipe.data)
    sources = [PreprocessedRecording(recording, recipe.cleaning, recipe.data) for recording in recordings]
    cleaned = [source.cleaned(source.fit_cleaning([])) for source in progress(sources, "Cleaning")]
    channels, sfreq = cleaned[0].channels, cleaned[0].sfreq
    for source, eeg in zip(sources, cleaned, strict=True):
        if (eeg.channels, eeg.sfreq) != (channels, sfreq):
            raise UserError(
                f"{sources[0].recording.name} and {source.recording.name} differ in their channels or rate. "
                "Set cleaning.channels and cleaning.sfreq, or choose recordings with data.task or data.subjects."
            )
    segments = [stretch for eeg in cleaned for stretch in _whole_stretches(eeg)]
    if not segments:
        raise UserError(f"{study} has no unbroken EEG of {_SHORTEST_EEG_S:g} s. See `eegspeech inspect`.")
    minutes = sum(map(len, segments)) / sfreq / 60
    notes.info(f"{minutes:.1f} minutes of EEG with {len(channels)} channels, in {len(sources)} recording(s).")

    def train(fitting: Fitting) -> nn.Module:
        blocks = [
            each[at : at + _BLOCK_SAMPLES] for each in segments for at in range(0, len(each), _BLOCK_SAMPLES)
        ]
        module = EegModule(len(channels), options.eeg).to(fitting.device)
        pretrain_eeg_module(module, segments, fit_scale(blocks), sfreq, options, fitting)
        return module

    hashes = [source.eeg_hash for source in sources]
    return {"design": pretrained.eeg_design(options, sfreq), "channels": channels, "sources": hashes}, train


def _whole_stretches(eeg: CleanedEeg) -> Iterator[np.ndarray]:
    """(samples, channels) between the gaps."""
    edges_s = [0.0, *eeg.missing.ravel(), eeg.signal.shape[1] / eeg.sfreq]
    for start_s, stop_s in list(pairwise(edges_s))[::2]:
        if stop_s - start_s >= _SHORTEST_EEG_S:
            yield eeg.samples((start_s, stop_s)).T


def _speech_job(folder: Path, recipe: Recipe, options: FesdeOptions) -> _Job:
    files = sorted(
        path
        for path in folder.rglob("*")
        # macOS leaves a hidden ._NAME.wav beside each file on a memory stick.
        if path.suffix.casefold() in AUDIO_SUFFIXES and path.is_file() and not path.name.startswith(".")
    )
    if not files:
        raise UserError(f"{folder} is not a folder with WAV, FLAC, OGG or MP3 files. Check the path.")
    rate, hashes = (
        options.speech.audio_rate,
        [content_hash(path) for path in progress(files, "Checking sounds")],
    )
    sounds = cached_arrays(
        key_of("sounds", hashes, rate),
        lambda: (read_audio(path, rate)[0] for path in progress(files, "Reading")),
    )
    notes.info(f"{sum(map(len, sounds)) / rate / 60:.1f} minutes of speech in {len(files)} file(s).")

    def train(fitting: Fitting) -> nn.Module:
        module = SpeechModule(options).to(fitting.device)
        discriminators = Discriminators(options.discriminators).to(fitting.device)
        pretrain_speech_module(module, discriminators, sounds, fitting)
        return pretrained.speech_networks(module, discriminators)

    return {"design": pretrained.speech_design(options), "channels": [], "sources": hashes}, train


_JOBS = {"eeg": _eeg_job, "speech": _speech_job}
