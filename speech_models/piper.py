"""Piper's voices: VITS models in ONNX files, which read espeak-ng's phonemes."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from speech_models import espeak
from speech_models.hub import ModelFiles, from_hub, own_files
from studyio.errors import UserError
from studyio.extras import require
from studyio.files import read_json

LJSPEECH = "en_US-ljspeech-medium"
_REPOSITORY = "rhasspy/piper-voices"
_NAME = re.compile(r"([a-z]{2,3})[_-]([a-z]{2})-(\w+)-(x_low|low|medium|high)(@\S+)?", re.IGNORECASE)
_CLAUSE = re.compile(r"(.+?)(?:([.!?,;:])[.!?\"'”’)]*(?:\s+|$)|$)", re.DOTALL)
_ASCII_MARKS = str.maketrans({"。": ". ", "！": "! ", "？": "? ", "，": ", ", "；": "; ", "：": ": "})
_NOISE, _MOST_FRAMES_A_SYMBOL = "noise", 50


def is_voice_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and not Path(name).exists()


def names_a_voice(name: str) -> bool:
    """By its name or by its path."""
    is_folder = bool(name) and any(Path(name).expanduser().rglob("*.onnx"))
    return is_voice_name(name) or name.casefold().endswith(".onnx") or is_folder


def voice_files(name: str) -> ModelFiles:
    """A voice by its name, or by the path of its ONNX file or of a folder that holds one."""
    require("voices")
    path = Path(name).expanduser()
    if path.is_dir():
        if len(found := sorted(path.rglob("*.onnx"))) != 1:
            raise UserError(f"{path} holds {len(found)} ONNX files. Name the file of one Piper voice.")
        path = found[0]
    if path.suffix.casefold() == ".onnx":
        return own_files(name, [path, path.with_name(f"{path.name}.json")])
    if not (parts := _NAME.fullmatch(name)):
        raise UserError(
            f"'{name}' is no Piper voice. Give a name such as {LJSPEECH}, or a voice's ONNX file."
        )
    language, speaker, quality = parts[1].lower(), parts[3].lower(), parts[4].lower()
    locale = f"{language}_{parts[2].upper()}"
    name = f"{locale}-{speaker}-{quality}"
    file = f"{language}/{locale}/{speaker}/{quality}/{name}.onnx"
    return from_hub(name, _REPOSITORY + (parts[5] or ""), [file, f"{file}.json"])


@dataclass(frozen=True)
class Sentence:
    """`latent` is (channels, frames): what the generator made the samples of."""

    samples: np.ndarray
    latent: np.ndarray


class Piper:
    def __init__(self, files: ModelFiles) -> None:
        self.files, config = files, read_json(files.paths[1])
        try:
            self.rate: int = config["audio"]["sample_rate"]
            self.language: str = config["espeak"]["voice"]
            self._symbols, inference = config["phoneme_id_map"], config["inference"]
            self._scales = [inference[key] for key in ("noise_scale", "length_scale", "noise_w")]
        except (KeyError, TypeError):
            raise UserError(f"{files.paths[1]} does not describe a Piper voice. Copy it again.") from None
        if config.get("phoneme_type", "espeak") != "espeak":
            raise UserError(f"The voice {files.name} does not read espeak-ng's phonemes. Choose another.")
        self.n_speakers: int = config.get("num_speakers", 1)

    def model(self) -> Any:
        """The file's `onnx.ModelProto`."""
        import onnx
        from google.protobuf.message import DecodeError

        try:
            model = onnx.load(self.files.paths[0], load_external_data=False)
        except DecodeError:
            model = onnx.ModelProto()
        if not any("dec.conv_pre.weight" in node.input for node in model.graph.node):
            raise UserError(f"{self.files.paths[0]} is not the ONNX file of a Piper voice. Copy it again.")
        return model

    @cached_property
    def _session(self) -> tuple[Any, int]:
        """With its noise as an input, so that a seed fixes a take, and with the latent as an output."""
        import onnxruntime
        from onnx import TensorProto, helper

        graph, nodes = (model := self.model()).graph, []
        for node in graph.node:
            if node.op_type == "RandomNormalLike":
                shape = f"{node.output[0]}_shape"
                nodes.append(helper.make_node("Shape", node.input, [shape]))
                nodes.append(helper.make_node("Slice", [_NOISE, "origin", shape], node.output))
            else:
                nodes.append(node)
            if "dec.conv_pre.weight" in node.input:
                graph.output.append(helper.make_tensor_value_info(node.input[0], TensorProto.FLOAT, None))
        graph.ClearField("node")
        graph.node.extend(nodes)
        graph.initializer.append(helper.make_tensor("origin", TensorProto.INT64, [3], [0, 0, 0]))
        graph.input.append(
            helper.make_tensor_value_info(_NOISE, TensorProto.FLOAT, [1, "channels", "frames"])
        )
        n_latent = next(each.dims[1] for each in graph.initializer if each.name == "dec.conv_pre.weight")
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # Idle threads must not spin on the cores that a live session needs.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.log_severity_level = 3
        return onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"]
        ), n_latent

    def symbols(self, text: str) -> Iterator[str]:
        """For each sentence its phonemes and punctuation, one character a symbol."""
        sentence = ""
        for clause, mark in _CLAUSE.findall(text.translate(_ASCII_MARKS)):
            if words := espeak.phonemes(clause, self.language, exactly=True):
                sentence += " ".join(map("".join, words)) + mark + " " * (mark in (",", ";", ":"))
            if sentence and mark in (".", "!", "?"):
                yield unicodedata.normalize("NFD", sentence)
                sentence = ""
        if sentence:
            yield unicodedata.normalize("NFD", sentence)

    def say(self, symbols: str, rng: np.random.Generator, slowness: float = 1.0) -> Sentence:
        (session, n_latent), table = self._session, self._symbols
        ids = [each for symbol in f"^{symbols}" if symbol in table for each in (*table[symbol], *table["_"])]
        ids += table["$"]
        inputs = {
            "input": np.array([ids]),
            "input_lengths": np.array([len(ids)]),
            "scales": np.multiply(self._scales, [1, slowness, 1]).astype(np.float32),
            _NOISE: rng.standard_normal((1, n_latent, _MOST_FRAMES_A_SYMBOL * len(ids)), np.float32),
        }
        outputs = session.run(None, inputs | ({"sid": np.array([0])} if self.n_speakers > 1 else {}))
        return Sentence(outputs[0].ravel(), outputs[-1][0])

    def speak(self, text: str, seed: int = 0) -> np.ndarray:
        """Samples at `rate`. The same text and seed give the same take."""
        rng = np.random.default_rng(seed)
        return np.concatenate(
            [np.zeros(0, np.float32), *(self.say(s, rng).samples for s in self.symbols(text))]
        )


@lru_cache(maxsize=2)
def piper_voice(name: str) -> Piper:
    return Piper(voice_files(name))
