"""A pretrained model's files: from a folder, from this computer's cache, or else from the Hugging Face hub."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from studyio.errors import UserError, notes
from studyio.files import content_hash, read_json
from studyio.progress import progress

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(@[\w.-]+)?")


@dataclass(frozen=True)
class ModelFiles:
    """`revision` is the hub's commit or, for the user's own files, a hash of the weights. Those come first."""

    name: str
    revision: str
    paths: tuple[Path, ...]

    @property
    def record(self) -> dict[str, str]:
        """As runs, results and transcripts store it."""
        return {"name": self.name, "revision": self.revision}


def own_files(name: str, paths: Sequence[Path]) -> ModelFiles:
    if missing := [path for path in paths if not path.is_file()]:
        raise UserError(f"The model {name} lacks {missing[0]}. It needs: {', '.join(p.name for p in paths)}.")
    return ModelFiles(name, f"sha256:{content_hash(paths[0])}", tuple(paths))


def folder_or_hub(name: str, files: Sequence[str]) -> ModelFiles:
    if (folder := Path(name).expanduser()).is_dir():
        return own_files(name, [folder / file for file in files])
    if not _HUB_NAME.fullmatch(name):
        raise UserError(
            f"The model '{name}' is neither a folder nor a name on the hub, such as openai/whisper-base."
        )
    return from_hub(name.partition("@")[0], name, files)


def from_hub(name: str, repository: str, files: Sequence[str]) -> ModelFiles:
    """`repository` may end in @REVISION. The network is used only for files that the cache lacks."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from huggingface_hub import try_to_load_from_cache

    repository, _, revision = repository.partition("@")
    cached = [try_to_load_from_cache(repository, file, revision=revision or None) for file in files]
    paths = [Path(path) for path in cached if isinstance(path, str)]
    if len(paths) < len(files):
        paths = _download(name, repository, revision or None, files)
    # The cache keeps each commit's files in a folder of its name.
    return ModelFiles(name, paths[0].parents[files[0].count("/")].name, tuple(paths))


def _download(name: str, repository: str, revision: str | None, files: Sequence[str]) -> list[Path]:
    import huggingface_hub as hub

    try:
        found = [hub.get_hf_file_metadata(hub.hf_hub_url(repository, f, revision=revision)) for f in files]
        notes.warning(
            f"Downloading {name} ({sum(each.size or 0 for each in found) / 1e6:.0f} MB) from the Hugging Face hub "
            f"into {hub.constants.HF_HUB_CACHE}. This happens once, and none of your data is sent."
        )
        hub.utils.disable_progress_bars()
        return [
            Path(hub.hf_hub_download(repository, file, revision=revision))
            for file in progress(files, f"Downloading {name}")
        ]
    except Exception as error:  # The hub's client and its HTTP library have no common base.
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status in (401, 403, 404):
            raise UserError(
                f"The hub has no model {name} that can be used here (HTTP {status}), and no folder has that name. "
                f"Check its spelling. It needs the files {', '.join(Path(file).name for file in files)}."
            ) from None
        raise UserError(
            f"{name} is not on this computer, and cannot be downloaded ({type(error).__name__}). On a computer with "
            f"a network, run: hf download {repository} {' '.join(files)} --local-dir FOLDER. Copy FOLDER here, and "
            "give its path in place of the model's name."
        ) from None


def load_network(kind: Any, files: ModelFiles) -> Any:
    """A class of transformers with these weights, in single precision, for use and not for training."""
    from transformers.utils import logging

    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        if (
            read_json(files.paths[0].with_name("config.json")).get("model_type")
            != kind.config_class.model_type
        ):
            raise UserError(f"{files.name} is not a {kind.config_class.model_type} model. Name one that is.")
        network = kind.from_pretrained(files.paths[0].parent, dtype="float32", use_safetensors=True)
    except UserError:
        raise
    except Exception as error:  # A damaged file fails in many ways.
        raise UserError(f"{files.paths[0]} cannot be read ({error}). Copy or download it again.") from None
    return network.eval().requires_grad_(False)
