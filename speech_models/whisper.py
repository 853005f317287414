"""Whisper: what it hears in a sound, and how likely it finds any given text."""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor
from torch.nn.functional import gelu

from speech_models.hub import ModelFiles, folder_or_hub, load_network
from studyio.errors import UserError
from studyio.extras import require
from studyio.files import read_json

RATE, WINDOW_S = 16000, 30
_FILES = (
    *("model.safetensors", "config.json", "generation_config.json", "preprocessor_config.json"),
    *("tokenizer.json", "tokenizer_config.json", "normalizer.json"),
)
_SIZE = re.compile(r"(?:whisper-)?((?:tiny|base|small|medium|large)[\w.-]*)")
_MARGIN_S, _PEAK, _FRAMES_A_SECOND = 0.25, 0.5, 100
LONGEST_S = WINDOW_S - 2 * _MARGIN_S
# Nobody speaks faster. It ends the loops into which Whisper falls on noise.
_TOKENS_A_SECOND, _MOST_TOKENS = 10, 220
# An item of a list whose first token is this unlikely is not followed further.
_HOPELESS = -9.0


def whisper_files(name: str) -> ModelFiles:
    require("speech")
    size = _SIZE.fullmatch(name.casefold())
    return folder_or_hub(f"openai/whisper-{size[1]}" if size and not Path(name).is_dir() else name, _FILES)


class Whisper:
    def __init__(self, files: ModelFiles) -> None:
        import transformers

        self.files, folder = files, files.paths[0].parent
        self.network = load_network(transformers.WhisperForConditionalGeneration, files)
        self.tokenizer = transformers.WhisperTokenizer.from_pretrained(
            folder, clean_up_tokenization_spaces=False
        )
        self.extractor = transformers.WhisperFeatureExtractor.from_pretrained(folder)
        self.settings = read_json(folder / "generation_config.json")

    def opening(self, language: str) -> list[int]:
        """The tokens that ask for a transcript in that language."""
        code = {"cmn": "zh"}.get(code := language.casefold().replace("_", "-").partition("-")[0], code)
        known = self.settings.get("lang_to_id") or {"<|en|>": None}
        if f"<|{code}|>" not in known:
            raise UserError(
                f"{self.files.name} does not know the language '{language}'. Give a code such as en or zh, and a "
                "multilingual model."
            )
        asked = [f"<|{code}|>", "<|transcribe|>"] if len(known) > 1 else []
        return self.tokenizer.convert_tokens_to_ids(["<|startoftranscript|>", *asked, "<|notimestamps|>"])

    @torch.inference_mode()
    def listen(self, samples: np.ndarray, language: str, window_s: int = WINDOW_S) -> "Hearing":
        """To at most `LONGEST_S` at `RATE`. A shorter window is quicker, and serves to compare texts, not to write."""
        padded = np.pad(samples * _PEAK / (np.abs(samples).max(initial=0) or 1), round(_MARGIN_S * RATE))
        features = self.extractor(padded, sampling_rate=RATE, return_tensors="pt").input_features
        encoder = self.network.model.encoder
        # Its own `forward` insists on the whole window.
        states = gelu(encoder.conv2(gelu(encoder.conv1(features[..., : window_s * _FRAMES_A_SECOND])))).mT
        states = states + encoder.embed_positions.weight[: states.shape[1]]
        for layer in encoder.layers:
            states = layer(states, None)
        return Hearing(self, encoder.layer_norm(states), self.opening(language), len(padded) / RATE)

    def transcript(self, samples: np.ndarray, language: str) -> str:
        """Of a sound of any length. Digital silence has none, and any other noise may."""
        pieces = (samples[piece] for piece in windows_of(samples))
        return " ".join(self.listen(piece, language).text() for piece in pieces if piece.any())

    @cached_property
    def pauses(self) -> list[int]:
        """The tokens that may follow a word of a list."""
        tokens = (
            self.tokenizer.encode(mark, add_special_tokens=False) for mark in [*".,!?;。，、！？", "..."]
        )
        return [self.tokenizer.eos_token_id, *(token for token, *more in tokens if not more)]

    @cached_property
    def english_normaliser(self) -> Any:
        """The one that Whisper's published word error rates use: it evens out numbers, contractions and spelling."""
        from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

        return EnglishTextNormalizer(read_json(self.files.paths[-1]))


class Hearing:
    """One sound in Whisper's ear. `context` is text that seems to have come before it, and makes its words likelier."""

    def __init__(self, whisper: Whisper, states: Tensor, opening: list[int], duration_s: float) -> None:
        self._whisper, self._states, self._opening, self._duration_s = whisper, states, opening, duration_s
        self._end: int = whisper.tokenizer.eos_token_id
        self._cache: Any = None

    def _tokens(self, text: str) -> list[int]:
        tokenizer = self._whisper.tokenizer
        return tokenizer.encode(text, add_special_tokens=False, split_special_tokens=True)[:_MOST_TOKENS]

    def _start(self, context: str) -> list[int]:
        before = self._whisper.tokenizer.convert_tokens_to_ids("<|startofprev|>")
        return [before, *self._tokens(context), *self._opening] if context else self._opening

    @torch.inference_mode()
    def _decoded(self, tokens: Sequence[int], **layout: Tensor) -> Tensor:
        """The decoder's state after each token. They join what it has read before."""
        output = self._whisper.network.model.decoder(
            torch.tensor([tokens]),
            encoder_hidden_states=self._states,
            cache=self._cache,
            use_cache=True,
            **layout,
        )
        self._cache = output.past_key_values
        return output.last_hidden_state[0]

    @torch.inference_mode()
    def _log_probabilities(self, states: Tensor) -> Tensor:
        return self._whisper.network.proj_out(states).log_softmax(dim=-1)

    def _begin(self, tokens: Sequence[int]) -> Tensor:
        """Forget all text, and read this. Returns the log probabilities of the next token."""
        if self._cache is not None:
            self._cache.crop(-self._cache.get_seq_length())
        return self._log_probabilities(self._decoded(tokens)[-1])

    def no_speech(self) -> float:
        """Whisper's own probability that nobody speaks. Its token stands before the one for no time stamps."""
        return float(self._begin(self._opening[:1])[self._opening[-1] - 1].exp())

    def text(self) -> str:
        """By greedy search."""
        tokens: list[int] = []
        scores, barred = self._begin(self._opening), self._whisper.settings.get("suppress_tokens") or []
        while len(tokens) < min(_TOKENS_A_SECOND * self._duration_s + 4, _MOST_TOKENS):
            allowed = scores.numpy().copy()
            allowed[barred] = -np.inf
            if (token := int(allowed[: self._end + 1].argmax())) == self._end:
                break
            tokens.append(token)
            scores = self._log_probabilities(self._decoded([token])[0])
        return self._whisper.tokenizer.decode(tokens).strip()

    def log_likelihoods(self, texts: Sequence[str], context: str = "") -> np.ndarray:
        """In nats, that each text is what was said. A text begins with a space where its script has spaces.

        After a `context` that lists them, a text need only be followed by a pause. Without, it is all there is.
        """
        first = self._begin(start := self._start(context))
        ends, spelt = self._whisper.pauses if context else [self._end], list(map(self._tokens, texts))
        totals = np.array([float(first[tokens[0] if tokens else self._end]) for tokens in spelt])
        left = [
            index
            for index, tokens in enumerate(spelt)
            if tokens and (not context or totals[index] > _HOPELESS)
        ]
        while left:
            count = max(
                int(np.searchsorted(np.cumsum([len(spelt[index]) for index in left]), _MOST_TOKENS)), 1
            )
            batch, left = left[:count], left[count:]
            for index, scores in zip(
                batch, self._side_by_side(len(start), [spelt[i] for i in batch]), strict=True
            ):
                rest = spelt[index][1:]
                totals[index] += float(scores[range(len(rest)), rest].sum() + scores[-1, ends].logsumexp(0))
        return totals

    def _side_by_side(self, n_read: int, texts: Sequence[Sequence[int]]) -> Sequence[Tensor]:
        """All in one pass, since reading the weights is most of its cost. Each sees what was read, and itself."""
        own = torch.block_diag(*(torch.ones(len(tokens), len(tokens)).tril() for tokens in texts))
        mask = torch.cat([torch.ones(len(own), n_read), own], dim=1).log()
        places = n_read - 1 + own.sum(dim=1).long()
        joined = [token for tokens in texts for token in tokens]
        states = self._decoded(joined, attention_mask=mask[None, None], position_ids=places[None])
        self._cache.crop(-len(joined))
        return self._log_probabilities(states).split([len(tokens) for tokens in texts])


def windows_of(samples: np.ndarray) -> list[slice]:
    """Pieces that fit Whisper's window, cut where the second half of a window is quietest."""
    starts, longest = [0], round(LONGEST_S * RATE)
    while len(samples) - starts[-1] > longest:
        half = samples[starts[-1] + longest // 2 : starts[-1] + longest]
        starts.append(starts[-1] + longest // 2 + int(uniform_filter1d(half**2, RATE // 4).argmin()))
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(samples)], strict=True)]


@lru_cache(maxsize=1)
def load_whisper(name: str) -> Whisper:
    return Whisper(whisper_files(name))
