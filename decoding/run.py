"""The run folder: enough to decode on another computer. Arrays are safetensors and the rest is JSON.

run.json                  resolved recipe, seed, package versions, the study and its content hashes
split.json                the trials, and each fold's parts
models/NAME/model.json    for each fold, or each fold and subject: what fitting found
models/NAME/frontend.safetensors, weights.safetensors, losses/
"""

import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load_file, save_file

from decoding.corpus import Corpus
from decoding.data.frontend import Frontend
from decoding.data.splits import Fold, Part, Split
from decoding.data.trials import Phase, Trial, grouped
from decoding.decoder import Decoder, Output, Shape
from decoding.models.lookup import find_model, is_own_file
from decoding.recipe import Recipe, model_options
from studyio.errors import UserError, notes
from studyio.files import check_format_version, read_json, write_json, writing_file
from studyio.settings import validate
from studyio.study import Study
from studyio.transcripts import recognisers_of

if TYPE_CHECKING:
    from decoding.neural_vocoder import NeuralVocoder

FORMAT_VERSION = 1
RUN_FILE, OWN_MODEL_FILE = "run.json", "model.py"
_PACKAGES = ("eegspeech", "numpy", "scipy", "mne", "librosa", "numba", "scikit-learn", "torch")


@dataclass(frozen=True)
class ModelSplit:
    """The data of one of a run's models: a fold, or one subject's part of it. `subject` is None where it serves all."""

    name: str
    subject: str | None
    fold: Fold


def model_splits_of(split: Split, trials: Mapping[str, Trial], per_subject: bool) -> list[ModelSplit]:
    """A subject who is held out whole has no data of their own, so such splits always pool."""
    if not per_subject or split.name in ("subject", "unseen"):
        return [ModelSplit(f"fold-{number}", None, fold) for number, fold in enumerate(split.folds, start=1)]
    model_splits = []
    by_subject = [
        [
            grouped(side, lambda part: trials[part.trial].subject)
            for side in (fold.train, fold.validation, fold.test)
        ]
        for fold in split.folds
    ]
    for subject in sorted({trial.subject for trial in trials.values()}):
        for number, sides in enumerate(by_subject, start=1):
            own = Fold(*(tuple(side.get(subject, ())) for side in sides))
            if own.test and not own.train:
                raise UserError(
                    f"The split by {split.name} leaves subject {subject} nothing to train on. "
                    "Choose another --split, or pool subjects with --set data.per_subject=false."
                )
            if own.test:
                model_splits.append(ModelSplit(f"fold-{number}_sub-{subject}", subject, own))
    return model_splits


def _versions() -> dict[str, str]:
    found = {}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def describe_run(folder: Path, study: Study, recipe: Recipe, corpus: Corpus) -> dict[str, Any]:
    stored = recipe.model_copy(update={"model": OWN_MODEL_FILE}) if is_own_file(recipe.model) else recipe
    recordings = [preprocessed.recording for preprocessed in corpus.preprocessed.values()]
    same_drive = study.root.resolve().drive == folder.resolve().drive
    return {
        "format_version": FORMAT_VERSION,
        "recipe": stored.model_dump(mode="json"),
        "seed": recipe.seed,
        "versions": _versions(),
        "study": study.root.resolve(),
        "study_from_run": Path(os.path.relpath(study.root.resolve(), folder.resolve()))
        if same_drive
        else None,
        "recordings": {name: preprocessed.eeg_hash for name, preprocessed in corpus.preprocessed.items()},
        "simulated": any(recording.simulated for recording in recordings),
        "pretrained_models": [
            *(recognisers_of(recordings) if recipe.data.transcripts != "unused" else []),
            *(recipe.target.pretrained_models() if recipe.target else []),
        ],
    }


def describe_split(split: Split, trials: Sequence[Trial]) -> dict[str, Any]:
    return asdict(split) | {"trials": [asdict(trial) for trial in trials]}


def _save_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    with writing_file(path) as draft:
        save_file({name: np.require(array, requirements="C") for name, array in arrays.items()}, draft)


def _load_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        return load_file(path)
    except (SafetensorError, FileNotFoundError) as error:
        raise UserError(f"{path} cannot be read ({error}). Restore it from a copy, or train again.") from None


class Run:
    """`study` overrides where the run says its study is. Only `corpus` needs the study."""

    def __init__(self, folder: Path, study: Path | None = None) -> None:
        if not (folder / RUN_FILE).is_file():
            raise UserError(f"{folder} is not a run folder. Name the --out folder of `eegspeech train`.")
        self.folder, self._study = folder, study
        self.description = read_json(folder / RUN_FILE)
        check_format_version(self.description.get("format_version"), FORMAT_VERSION, folder)
        self.recipe = validate(Recipe, self.description["recipe"], folder / RUN_FILE)
        self.simulated: bool = self.description["simulated"]
        stored = read_json(folder / "split.json")
        self.trials = {trial["id"]: _trial(trial) for trial in stored["trials"]}
        self.split = Split(stored["name"], tuple(_fold(fold) for fold in stored["folds"]))
        self.model_splits = model_splits_of(self.split, self.trials, self.recipe.data.per_subject)

    @cached_property
    def model(self) -> type[Decoder]:
        if not is_own_file(self.recipe.model):
            return find_model(self.recipe.model)
        notes.info(
            f"Note: this run has a model of its own, and the code in {self.folder / OWN_MODEL_FILE} runs."
        )
        return find_model(str(self.folder / OWN_MODEL_FILE))

    @cached_property
    def corpus(self) -> Corpus:
        places = [self.folder / (self.description["study_from_run"] or ""), Path(self.description["study"])]
        root = self._study or next((place for place in places if any(place.glob("sub-*"))), None)
        if root is None:
            raise UserError(
                f"The study of this run is no longer at {places[1]}. Say where it is with --study."
            )
        corpus = Corpus(Study(root).recordings(), self.trials, self.recipe, self.model.companions)
        for name, eeg_hash in self.description["recordings"].items():
            if name not in corpus.preprocessed or corpus.preprocessed[name].eeg_hash != eeg_hash:
                raise UserError(f"{name} in {root} is missing or has changed since training. Train again.")
        return corpus

    @cached_property
    def vocoder(self) -> "NeuralVocoder | None":
        if not (voice := self.recipe.scoring.vocoder):
            return None
        from decoding.neural_vocoder import NeuralVocoder

        self.recipe.scoring.check_vocoder(self.recipe.target)
        return NeuralVocoder(voice)

    def sound(self, decoder: Decoder, output: Output) -> np.ndarray | None:
        """An output as people and listeners get it: through the recipe's vocoder, if it has one."""
        return self.vocoder(np.asarray(output), decoder.shape) if self.vocoder else decoder.sound(output)

    @property
    def pretrained_models(self) -> list[dict[str, str]]:
        """The name and revision of each that went into training."""
        return self.description.get("pretrained_models", [])

    def model_folder(self, model_split: ModelSplit) -> Path:
        return self.folder / "models" / model_split.name

    def is_fitted(self, model_split: ModelSplit) -> bool:
        return (self.model_folder(model_split) / "model.json").exists()

    def new_decoder(self, frontend: Frontend, n_outputs: int) -> Decoder:
        rate = self.recipe.features.frame_rate(frontend.sfreq)
        shape = Shape(rate, frontend.channels, len(frontend.scale.mean), n_outputs, self.recipe.target)
        return self.model(model_options(self.model, self.recipe, self.folder / RUN_FILE), shape)

    def save(self, model_split: ModelSplit, frontend: Frontend, decoder: Decoder) -> None:
        folder = self.model_folder(model_split)
        _save_arrays(folder / "frontend.safetensors", frontend.arrays())
        _save_arrays(folder / "weights.safetensors", decoder.weights())
        if new := [
            each for each in decoder.facts.get("pretrained_models", ()) if each not in self.pretrained_models
        ]:
            self.description["pretrained_models"] = [*self.pretrained_models, *new]
            write_json(self.folder / RUN_FILE, self.description)
        described = {"n_outputs": decoder.shape.n_outputs, "facts": decoder.facts}
        write_json(folder / "model.json", frontend.description() | described)
        shutil.rmtree(folder / "checkpoints", ignore_errors=True)

    def load_frontend(self, model_split: ModelSplit) -> Frontend:
        if not self.is_fitted(model_split):
            raise UserError(
                f"Training of {self.folder} did not finish. Give the same `train` command to go on."
            )
        folder = self.model_folder(model_split)
        return Frontend.restored(
            _load_arrays(folder / "frontend.safetensors"), read_json(folder / "model.json")
        )

    def load(self, model_split: ModelSplit) -> tuple[Frontend, Decoder]:
        frontend, folder = self.load_frontend(model_split), self.model_folder(model_split)
        described = read_json(folder / "model.json")
        decoder = self.new_decoder(frontend, described["n_outputs"])
        decoder.facts = described["facts"]
        decoder.load_weights(_load_arrays(folder / "weights.safetensors"))
        return frontend, decoder


def _trial(stored: Mapping[str, Any]) -> Trial:
    phases = {key: tuple(Phase(**phase) for phase in stored[key]) for key in ("phases", "others")}
    return Trial(**{**stored, **phases})


def _fold(stored: Mapping[str, Any]) -> Fold:
    def part(values: Mapping[str, Any]) -> Part:
        return Part(**{**values, "stretch": tuple(values["stretch"]) if values["stretch"] else None})

    return Fold(**{side: tuple(map(part, parts)) for side, parts in stored.items()})
