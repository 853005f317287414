"""With the real voice. Its encoder is fitted for seconds, where it needs minutes: see the benchmark for its sound."""

import json

import numpy as np
import pytest
import torch

from decoding.models.fesde import distillation
from decoding.models.fesde.flow import Flow
from decoding.models.fesde.generator import Generator
from decoding.models.fesde.piper import read_piper
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from speech_models.piper import LJSPEECH
from studyio.audio import read_audio
from studyio.errors import UserError


@pytest.fixture(autouse=True)
def _brief_fit(monkeypatch):
    monkeypatch.setattr(distillation, "N_SENTENCES", 3)
    for name, brief in {"ON_LATENTS": {"batch_size": 2}, "ON_SOUND": {"batch_size": 1}}.items():
        monkeypatch.setattr(
            distillation, name, getattr(distillation, name).model_copy(update=brief | {"epochs": 1})
        )
    monkeypatch.setattr(distillation, "_STEPS_AN_EPOCH", 10)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("voiced") / "study"
    (prompts := folder.with_name("prompts.txt")).write_text("Good morning.\nThank you.\n")
    overrides = ["eeg.sfreq=250", "prompts.count=2", "order.repeats=3", "order.practice_trials=0"]
    overrides.append(f"prompts.file={prompts}")
    simulate_study(
        "listen-speak", folder, subjects=1, signal=30, overrides=[*overrides, f"speech.voice={LJSPEECH}"]
    )
    return folder


@torch.no_grad()
def test_the_generator_and_the_flow_compute_what_the_onnx_file_does():
    module = read_piper(LJSPEECH)
    generator, flow, voice = Generator(module.speech), Flow(module.speech.latent, module.flow), module.voice
    module.load_into(generator, "dec")
    module.load_into(flow, "flow")
    sentence = voice.say(next(voice.symbols("Open the door.")), np.random.default_rng(0))
    latent = torch.tensor(sentence.latent)[None]
    assert np.abs(sentence.samples).max() > 0.05
    assert np.abs(generator(latent)[0].numpy() - sentence.samples).max() < 1e-3

    import onnx
    import onnxruntime

    # The file holds the flow backwards, from its first reversal to the generator's input.
    model = voice.model()
    reversal = next(
        node for node in model.graph.node if node.name.startswith("/flow/") and node.op_type == "Slice"
    )
    last = next(node for node in model.graph.node if "dec.conv_pre.weight" in node.input)
    first_layer = next(node for node in model.graph.node if "flow.flows.6.pre.bias" in node.input)
    mask = next(node for node in model.graph.node if first_layer.output[0] in node.input).input[1]
    for name in (reversal.input[0], mask, last.input[0]):
        model.graph.value_info.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None))
    part = onnx.utils.Extractor(model).extract_model([reversal.input[0], mask], [last.input[0]])
    everywhere = torch.ones_like(latent[:, :1])
    inputs = {reversal.input[0]: flow(latent, everywhere.bool()).numpy(), mask: everywhere.numpy()}
    (back,) = onnxruntime.InferenceSession(part.SerializeToString()).run(None, inputs)
    assert np.abs(back - latent.numpy()).max() < 1e-3


@pytest.mark.parametrize("configuration", ["pt-audio", "pt-audio-fz", "pt-audio-eeg", "pt-audio-eeg-fz"])
def test_each_configuration_starts_from_the_voice_and_freezes_what_it_says(configuration, fitted, examples):
    decoder, _ = fitted(
        f"options.configuration={configuration}", f"options.speech_weights={LJSPEECH}", data=examples[:2]
    )
    published, ours = read_piper(LJSPEECH).weights, decoder.network.state_dict()
    for name in ("dec.conv_pre.weight", "flow.flows.0.pre.weight"):
        change = (ours[name] - published[name]).abs().max()
        assert change == 0 if configuration.endswith("-fz") else 0 < change < 0.01
    assert decoder.predict(examples[0].eeg).shape == examples[0].speech.shape


def test_a_run_names_its_models_and_decodes_without_the_voice(study, tiny, tmp_path, monkeypatch):
    settings = [*tiny, f"options.speech_weights={LJSPEECH}", "scoring.sound_trials=1", "split.test_share=0.2"]
    run = train("fesde", study, tmp_path / "run", overrides=settings)
    voice = read_piper(LJSPEECH).voice.files.record
    assert json.loads((run / "run.json").read_text())["pretrained_models"] == [voice]
    monkeypatch.delattr("decoding.models.fesde.read_piper")
    results = evaluate(run, retrain=0, whisper="base")
    assert [model["name"] for model in results["pretrained_models"]] == [LJSPEECH, "openai/whisper-base"]
    words = results["whisper"]["words_correct"]
    assert set(words) == {"reference", "decoded", "mismatched_eeg"} and words["reference"]["value"] == 1
    assert "a frozen flow" in results["additions"] and voice["revision"] in results["methods"]
    with pytest.raises(UserError, match="A vocoder needs predicted mel"):
        evaluate(run, vocoder=LJSPEECH)


def test_the_controls_pass_through_the_vocoder_too(study, tmp_path):
    settings = [
        "split.folds=1",
        "options.lags_s=[0, 0.15]",
        "options.penalties=[0.1]",
        "scoring.sound_trials=0",
    ]
    run = train("ridge-mel", study, tmp_path / "run", overrides=[*settings, "scoring.audio_trials=1"])

    def clips(**options):
        value = evaluate(run, retrain=0, **options)["value"]
        return value, {path.parent.name: read_audio(path)[0] for path in run.glob("audio/*/*.wav")}

    (value, plain), (same_value, voiced) = clips(), clips(vocoder=LJSPEECH)
    assert value == same_value and {"decoded", "mismatched_eeg", "reference"} <= set(voiced)
    for condition, sound in voiced.items():
        assert len(sound) == len(plain[condition])
        assert np.array_equal(sound, plain[condition]) == (condition == "reference")
    assert not Run(run).vocoder
