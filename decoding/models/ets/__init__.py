"""The EEG-to-speech system of Xiong, Ma and Li (2025): speech from the EEG of imagined speech."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np
import torch
from torch import Tensor, nn

from decoding.data.example import Example
from decoding.decoder import Decoder
from decoding.fitting import Fitting
from decoding.models.ets import coding
from decoding.models.ets.framing import Framing
from decoding.models.ets.matching import LONGEST_S, Matcher
from decoding.models.ets.network import XNetwork, check_memory, count_weights
from decoding.models.ets.options import EtsOptions
from decoding.models.ets.pairing import Denoiser, Pair
from decoding.models.ets.response import fit_response
from decoding.models.ets.subtraction import subtract_from_samples, subtract_noise
from decoding.models.ets.surrogates import Surrogates
from decoding.models.ets.synthesis import Synthesizer
from decoding.neural.loop import check_device
from decoding.speech.targets import TargetSettings
from studyio.errors import UserError, notes
from studyio.progress import progress

OVERT = "speak"
# DTW takes memory by the square of the length.
MAX_PHASE_SAMPLES = 10_000
_TARGET_KINDS = ("mel", "linear", "waveform")
_MATCHER = "matcher."


def _check_trials(train: Sequence[Example], rate: float) -> None:
    if not train:
        raise UserError(
            "ets learns from trials in which a word is both spoken and imagined, and there is none. Use "
            "--set data.condition=imagine on a study of the imagined-speech protocol, or try word-classifier."
        )
    if len(longest := max([*train, *(e.companions[OVERT] for e in train)], key=len)) > MAX_PHASE_SAMPLES:
        raise UserError(
            f"A phase of {longest.trial.id} lasts {len(longest) / rate:.0f} s, and at {rate:g} Hz ets aligns up to "
            f"{MAX_PHASE_SAMPLES / rate:.0f} s. Lower cleaning.sfreq, or cut the trials shorter."
        )
    if not any(np.ptp(example.companions[OVERT].speech) for example in train):
        raise UserError(
            f"The microphone of {train[0].trial.recording} is silent in every training trial. Import the "
            "recording with its audio, or use word-classifier, which needs none."
        )


class Ets(Decoder):
    method = "the two networks of ETS"
    Options = EtsOptions
    options: EtsOptions
    output = "imagined-speech"
    companions = (OVERT, "rest")
    trains_in_stages = True
    matcher: Matcher | None = None

    @property
    def target(self) -> TargetSettings:
        if self.shape.target is None or self.shape.target.kind not in _TARGET_KINDS:
            raise UserError(f"ets predicts one of {', '.join(_TARGET_KINDS)}. Use --set target.kind=mel.")
        return self.shape.target

    @classmethod
    def needs_text(cls) -> bool:
        return True

    def unused_settings(self) -> list[str]:
        return [] if self.matcher else ["options.matching"]

    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        check_device(fitting.device)
        train, validation = ([e for e in side if OVERT in e.companions] for side in (train, validation))
        _check_trials(train, self.shape.rate)
        levels = coding.loudness(
            [coding.log_mel(e.companions[OVERT].speech, self.target, self.shape.rate) for e in train]
        )
        self._fit_codes(train, levels)
        with torch.device("meta"):  # Sizes alone, with no memory behind them.
            self._build()
        check_memory([count_weights(network) for network in self._networks.values()], fitting.device)
        torch.manual_seed(fitting.seed)
        self._build()
        self._networks.to(fitting.device)
        pairs = [[self._pair(example) for example in side] for side in (train, validation)]
        train_pairs, validation_pairs, errors = self.denoiser.fit(pairs[0], pairs[1], fitting)
        surrogates = self._fit_aids(train_pairs, [torch.tensor(level) for level in levels])
        train_pairs, validation_pairs = (
            self._matched_pairs(train_pairs),
            self._matched_pairs(validation_pairs),
        )
        self.synthesizer.fit(train_pairs, validation_pairs, surrogates, fitting)
        self._networks.cpu().eval()
        self.facts["xi_errors"] = errors
        if validation_pairs:
            self.facts["validation_snr_db"] = float(self.synthesizer.snr_db(validation_pairs))

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        coded = self._matched(self.eeg_code.encode(eeg))
        speech = self.speech_code.decode(self.synthesizer.speak_in_passes(coded))
        n_noise, strength = round(self.options.noise_s * self.shape.rate), self.options.oversubtraction
        if not n_noise:
            return speech
        if self.target.kind == "waveform":
            samples = subtract_from_samples(
                speech.ravel(), n_noise * speech.shape[1], strength, self.target.n_fft
            )
            return samples.reshape(speech.shape).astype(np.float32)
        return np.log(np.maximum(subtract_noise(np.exp(speech), n_noise, strength), self.target.floor))

    def align(self, imagined: np.ndarray, overt: np.ndarray) -> np.ndarray:
        """For each sample of the imagined EEG, the sample of the overt EEG that it is paired with."""
        return self.denoiser.find_warp(self.eeg_code.encode(imagined), self.eeg_code.encode(overt)).numpy()

    def denoise(self, overt: np.ndarray, warp: np.ndarray, imagined: np.ndarray | None = None) -> np.ndarray:
        """XI's output as (samples, channels), in step with the imagined EEG. Without that, its input is blank."""
        code, framing = self.eeg_code, self.denoiser.framing
        starts = framing.paired_starts(framing.starts(len(warp)), torch.tensor(warp))
        shown = None if imagined is None else framing.cut(code.encode(imagined))
        frames = self.denoiser.denoise_frames(framing.cut(code.encode(overt), starts), shown)
        return code.decode(framing.overlap_add(frames, len(warp)))

    def weights(self) -> dict[str, np.ndarray]:
        arrays = {name: tensor.numpy() for name, tensor in self._networks.state_dict().items()}
        for side, code in (("eeg", self.eeg_code), ("speech", self.speech_code)):
            arrays |= {f"{side}_code.{name}": array for name, array in vars(code).items()}
        if self.matcher:
            arrays |= {f"{_MATCHER}{name}": array for name, array in self.matcher.arrays().items()}
        return arrays

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self.eeg_code, self.speech_code = (
            coding.Code(*(weights[f"{side}_code.{field.name}"] for field in fields(coding.Code)))
            for side in ("eeg", "speech")
        )
        self._build()
        state = {name: torch.from_numpy(weights[name]) for name in self._networks.state_dict()}
        self._networks.load_state_dict(state, assign=True)
        self._networks.eval()
        if _MATCHER + "levels" in weights:
            arrays = {name.removeprefix(_MATCHER): array for name, array in weights.items()}
            self.matcher = Matcher.restored(arrays, self.shape.rate)

    def _fit_codes(self, train: Sequence[Example], levels: Sequence[np.ndarray]) -> None:
        overt = [example.companions[OVERT] for example in train]
        options, speech = self.options, [example.speech for example in overt]
        if self.target.kind == "waveform":
            self.speech_code = coding.waveform_code(speech)
        else:
            self.speech_code = coding.spectrogram_code(
                speech, options.speech_components, options.range_db, options.whitening
            )
        if options.eeg_components:
            self.eeg_code = coding.spatial_code(
                [e.eeg for e in overt],
                [e.eeg for e in train],
                levels,
                self.shape.rate,
                options.eeg_components,
            )
        else:
            self.eeg_code = coding.channel_code(self.shape.n_features)

    def _fit_aids(self, pairs: Sequence[Pair], levels: Sequence[Tensor]) -> Surrogates | None:
        """What rests on a linear response: the matcher, and surrogates with as much background as it leaves."""
        options, rate = self.options, self.shape.rate
        if not (options.matching or options.surrogate_frames):
            return None
        response, backgrounds = fit_response(pairs, levels, rate, options.warp_penalty)
        if options.matching and max(map(len, levels)) > LONGEST_S * rate:
            notes.info(f"Note: options.matching is left out, as it takes phases of up to {LONGEST_S:g} s.")
        elif options.matching:
            self.matcher = Matcher.fit(response, backgrounds, levels)
            backgrounds = [(1 - options.matching) * background for background in backgrounds]
        if not options.surrogate_frames:
            return None
        return Surrogates.make([pair.speech for pair in pairs], levels, response, backgrounds)

    def _matched(self, eeg: Tensor) -> Tensor:
        return self.matcher.denoise(eeg, self.options.matching) if self.matcher else eeg

    def _matched_pairs(self, pairs: list[Pair]) -> list[Pair]:
        if not self.matcher:
            return pairs
        return [replace(p, imagined=self._matched(p.imagined)) for p in progress(pairs, "Matching responses")]

    def _build(self) -> None:
        options, n_eeg, n_speech = self.options, self.eeg_code.size, self.speech_code.size
        before, after = (round(span * self.shape.rate) for span in options.eeg_context_s)
        eeg, wide = self._framing(0, options.max_hz), self._framing(before + after, options.max_hz)
        speech = self._framing(0, 0.0) if self.target.kind == "waveform" else eeg
        xi = XNetwork((n_eeg * eeg.size, n_eeg * eeg.size), options.xi_width, options, progressive=False)
        xii = XNetwork(
            (n_eeg * wide.size, n_speech * speech.size),
            options.xii_width,
            options,
            progressive=True,
            gated=options.gated,
        )
        self._networks = nn.ModuleDict({"xi": xi, "xii": xii})
        self.denoiser = Denoiser(xi, eeg, options)
        self.synthesizer = Synthesizer(xii, speech, wide, before, options, n_speech)

    def _framing(self, n_extra: int, max_hz: float) -> Framing:
        options, rate = self.options, self.shape.rate
        length, hop = round(options.frame_s * rate) + n_extra, round(options.hop_s * rate)
        if not hop:
            raise UserError(f"options.hop_s is under one sample at {rate:g} Hz. Raise it.")
        return Framing(length, hop, min(math.ceil(2 * max_hz * length / rate), length))

    def _pair(self, example: Example) -> Pair:
        overt, encode = example.companions[OVERT], self.eeg_code.encode
        return Pair.unaligned(encode(example.eeg), encode(overt.eeg), self.speech_code.encode(overt.speech))
