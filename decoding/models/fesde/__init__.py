"""FESDE (Lee et al., 2024): from listening EEG straight to a waveform."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from decoding.data.example import Example
from decoding.fitting import Fitting
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.distillation import fitted_encoder
from decoding.models.fesde.excerpts import fitted_to, jittered, level_gain, windows
from decoding.models.fesde.frozen_flow import as_components, fit_components, flowed_speech, train_prenet
from decoding.models.fesde.network import Network
from decoding.models.fesde.options import FesdeOptions
from decoding.models.fesde.piper import read_piper
from decoding.models.fesde.pretrained import Pretrained, eeg_design, speech_design, speech_networks
from decoding.models.fesde.self_training import pretrain_eeg_module
from decoding.models.fesde.speech_cache import pretrain_speech_once
from decoding.models.fesde.surrogates import band_levels
from decoding.models.fesde.vits import load_vits
from decoding.neural.batches import Batch
from decoding.neural.decoder import NeuralDecoder
from decoding.neural.loop import Stage, run_stage
from speech_models.hub import own_files
from studyio.audio import resample
from studyio.errors import UserError, notes


class Fesde(NeuralDecoder):
    """An output frame holds the sound of one EEG sample, at the target's audio rate."""

    method = "the end-to-end network FESDE"
    Options = FesdeOptions
    output = "fesde"
    options: FesdeOptions
    network: Network

    @property
    def _target_rate(self) -> float:
        return self.shape.rate * self.shape.n_outputs

    @property
    def _window(self) -> int:
        return round(self.options.window_s * self.shape.rate)

    def study(self, train: Sequence[Example]) -> None:
        target = self.shape.target
        if not target or target.kind != "waveform" or self.shape.n_features != len(self.shape.channels):
            raise UserError(
                "FESDE turns raw EEG into a waveform. Leave target.kind and features as they are."
            )
        self.facts |= {"gain": level_gain([example.speech for example in train]), "pretrained_on": []}
        if self.options.has_voice:
            module = read_piper(self.options.speech_weights)
            self.facts["pretrained_models"] = [module.voice.files.record]
            self.facts["speech_module"] = {
                part: getattr(module, part).model_dump() for part in ("speech", "flow")
            }

    @classmethod
    def unused_options(cls, options: FesdeOptions) -> list[str]:
        unused = {
            "speech": options.has_voice,
            "flow": options.has_voice,
            "prenet": options.for_frozen_flow.convolution_width,
            "freeze_flow": not options.freezes_flow,
            "frozen_flow": not options.freezes_flow,
            "frozen_flow.components": options.eeg_weights,
        }
        return [f"options.{key}" for key, is_unused in unused.items() if is_unused]

    def build(self) -> Network:
        # A Piper voice has its own sizes, which the run keeps so that it decodes without the voice's file.
        if sizes := self.facts.get("speech_module"):
            self.options = FesdeOptions.model_validate(self.options.model_dump() | sizes)
        return Network(self.options, self.shape.n_features, self.shape.rate)

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        options, network = self.options, self.network
        torch.manual_seed(fitting.seed)  # The cached speech module must not depend on the size of the others.
        discriminators = Discriminators(options.discriminators).to(fitting.device)
        # Files come first, so that a wrong one is refused before any long work.
        if options.speech_weights:
            self._load_speech_module(Path(options.speech_weights).expanduser(), discriminators)
        eeg_is_ready = options.eeg_weights and self._load_eeg_module(Path(options.eeg_weights).expanduser())
        if options.pretrains_speech and not options.speech_weights:
            distinct = {(example.trial.sound, example.part.stretch): example for example in train}
            pretrain_speech_once(
                network, discriminators, [self._sound(e) for e in distinct.values()], fitting
            )
        if network.components is not None:
            fit_components(network, train, self._levels(train), self.shape.rate)
            train, validation = as_components(network, train), as_components(network, validation)
        if options.pretrains_eeg and not eeg_is_ready:
            eeg = [example.unscaled_eeg for example in train]
            pretrain_eeg_module(network.eeg, eeg, train[0].scale, self.shape.rate, options, fitting)
        items = windows(train, self._window)
        if options.freezes_flow:
            held_out = windows(validation, self._window)
            flowed = [
                flowed_speech(network, each, self._waveform, fitting.device) for each in (items, held_out)
            ]
            train_prenet(network, flowed[0], self._levels(items), flowed[1], self.shape.rate, fitting)
        else:
            stage = self._joint_stage(None if options.freezes_speech else discriminators, fitting.device)
            run_stage(stage, items, validation, fitting)

    def loss(self, batch: Batch) -> Tensor:
        """The mel distance of the speech that is decoded from the EEG alone. It chooses the epoch to keep."""
        distances = []
        for example, eeg in zip(batch.examples, batch.eeg, strict=True):
            decoded = self.network.speak(self.network.eeg_input(eeg[: len(example)]))
            real = self._waveform(example).to(decoded.device)
            distances.append(self.network.spectra.mel_distance(real[None], decoded[None]))
        return torch.stack(distances).mean()

    def infer(self, eeg: Tensor) -> Tensor:
        waveform = self.network.speak(self.network.eeg_input(eeg)).numpy() / self.facts["gain"]
        sound = resample(waveform, self.options.speech.audio_rate, self._target_rate)
        return torch.tensor(fitted_to(sound, len(eeg) * self.shape.n_outputs)).reshape(len(eeg), -1)

    @torch.no_grad()
    def embed(self, eeg: np.ndarray) -> np.ndarray:
        """The EEG module's embedding of (samples, channels): (frames, width), at a third of the rate."""
        embeddings = [
            self.network.eeg.encode(self.network.eeg_input(window)[None], torch.tensor([len(window)]))[0].T
            for window in torch.tensor(eeg).split(self._window)
        ]
        return torch.cat(embeddings).numpy()

    def _sound(self, example: Example) -> np.ndarray:
        return resample(example.speech.ravel(), self._target_rate, self.options.speech.audio_rate)

    def _waveform(self, example: Example) -> Tensor:
        length = self.network.n_frames(len(example)) * self.options.speech.hop
        return torch.tensor(self.facts["gain"] * fitted_to(self._sound(example), length))

    def _levels(self, examples: Sequence[Example]) -> list[np.ndarray]:
        return [band_levels(self.facts["gain"] * each.speech, self._target_rate) for each in examples]

    def _load_speech_module(self, path: Path, discriminators: Discriminators) -> None:
        if "speech_module" in self.facts:
            module = read_piper(self.options.speech_weights)
            module.load_into(self.network.dec, "dec")
            module.load_into(self.network.flow, "flow")
            self.network.enc_q.load_state_dict(fitted_encoder(module))
        elif path.is_file():
            load_vits(self.network, path)
            self.facts["pretrained_models"] = [own_files(path.name, [path]).record]
        else:
            stored = Pretrained.read(path, "speech", speech_design(self.options))
            stored.load_into(speech_networks(self.network, discriminators))
            self.facts["pretrained_on"] += stored.sources

    def _load_eeg_module(self, folder: Path) -> bool:
        """Whether it had this run's channels. If not, it must learn them before it is frozen."""
        channels = self.shape.channels
        stored = Pretrained.read(folder, "eeg", eeg_design(self.options, self.shape.rate))
        n_known = stored.load_by_channel(self.network.eeg, channels, self.options.eeg)
        self.facts["pretrained_on"] += stored.sources
        if not (is_same_cap := n_known == len(channels) == len(stored.channels)):
            notes.info(
                f"Note: {folder} was pre-trained on {len(stored.channels)} channels, with {n_known} of this "
                f"run's {len(channels)}. Its pre-training goes on, on the training trials."
            )
        return is_same_cap

    def _joint_stage(self, discriminators: Discriminators | None, device: str) -> Stage[Example]:
        options, network = self.options, self.network
        network.eeg.requires_grad_(not options.pretrains_eeg)
        network.speech_parts().requires_grad_(not options.freezes_speech)
        trained: dict[str, nn.Module] = {"speech": nn.ModuleList([network.prenet, network.flow])}
        if discriminators is not None:
            trained = {"speech": nn.ModuleList([trained["speech"], network.speech_parts()])}
            trained["discriminators"] = discriminators
        if not options.pretrains_eeg:
            trained["eeg"] = network.eeg

        def losses(examples: Sequence[Example]) -> Iterator[tuple[str, Tensor]]:
            examples = [jittered(example, round(options.jitter_s * self.shape.rate)) for example in examples]
            batch, waveforms = Batch.of(examples, device), [self._waveform(e).to(device) for e in examples]
            return network.losses(batch.eeg.transpose(1, 2), batch.lengths, waveforms, discriminators)

        def validation_loss(examples: Sequence[Example]) -> Tensor:
            return self.loss(Batch.of(examples, device))

        parameters = {loss: module.parameters() for loss, module in trained.items()}
        return Stage(options.configuration, nn.ModuleDict(trained), parameters, losses, validation_loss)
