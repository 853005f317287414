"""wav2vec 2.0: the states of one of its layers, as features of speech."""

from functools import lru_cache

import numpy as np

from speech_models.hub import ModelFiles, folder_or_hub, load_network
from studyio.errors import UserError
from studyio.extras import require

RATE = 16000
# In samples: from one frame to the next, and what a frame reads.
HOP, WINDOW = 320, 400
_FILES = ("model.safetensors", "config.json", "preprocessor_config.json")
# Attention costs the square of the length, so long sounds go in chunks, each with some context on both sides.
_CHUNK_FRAMES, _CONTEXT_FRAMES = 1000, 100


@lru_cache(maxsize=4)
def wav2vec2_files(name: str) -> ModelFiles:
    require("speech")
    return folder_or_hub(name, _FILES)


class Wav2Vec2:
    """`layer` counts the transformer's layers from 1."""

    def __init__(self, files: ModelFiles, layer: int) -> None:
        import transformers

        self._network = load_network(transformers.Wav2Vec2Model, files)
        self._extractor = transformers.Wav2Vec2FeatureExtractor.from_pretrained(files.paths[0].parent)
        encoder = self._network.encoder
        if layer > len(encoder.layers):
            raise UserError(f"target.layer is {layer}, and {files.name} has {len(encoder.layers)}. Lower it.")
        encoder.layers = encoder.layers[:layer]

    def states(self, samples: np.ndarray) -> np.ndarray:
        """(frames, dimensions) of a sound at `RATE`. Frame i is centred on sample i * HOP + WINDOW / 2."""
        padded = np.pad(samples.astype(np.float32), (0, max(WINDOW - len(samples), 0)))
        values = self._extractor(padded, sampling_rate=RATE, return_tensors="pt").input_values
        chunks = []
        for first in range(0, (len(padded) - WINDOW) // HOP + 1, _CHUNK_FRAMES):
            start, stop = max(first - _CONTEXT_FRAMES, 0), first + _CHUNK_FRAMES + _CONTEXT_FRAMES
            states = self._network(values[:, start * HOP : stop * HOP + WINDOW]).last_hidden_state
            chunks.append(states[0, first - start :][:_CHUNK_FRAMES].numpy())
        return np.concatenate(chunks)


@lru_cache(maxsize=1)
def load_wav2vec2(name: str, layer: int) -> Wav2Vec2:
    return Wav2Vec2(wav2vec2_files(name), layer)
