import numpy as np
import pytest
import transformers

from acquisition.simulation.voice import VOICE_RATE, EspeakVoice
from decoding.speech.targets import TargetSettings, speech_target
from speech_models import wav2vec2
from studyio.errors import UserError

TARGET = TargetSettings(kind="wav2vec2")


@pytest.fixture(scope="module")
def sentence():
    assert VOICE_RATE == wav2vec2.RATE
    return EspeakVoice(None, 50).take("The farmer carried milk to the barn.", np.random.default_rng(0))


def test_the_target_is_the_networks_own_layer_at_the_eegs_frames(sentence):
    folder = wav2vec2.wav2vec2_files(TARGET.network).paths[0].parent
    network, sound = transformers.Wav2Vec2Model.from_pretrained(folder), sentence[:24000]
    values = transformers.AutoFeatureExtractor.from_pretrained(folder)(
        sound, sampling_rate=16000, return_tensors="pt"
    )
    expected = network(values.input_values, output_hidden_states=True).hidden_states[TARGET.layer][0]
    # At 400 frames a second, frame 5 + 8 i is in the middle of the network's frame i.
    found = speech_target(sound, TARGET, 400, 600)[5::8][: len(expected)]
    np.testing.assert_allclose(found, expected.detach(), atol=1e-3)


def test_chunks_of_a_long_sound_keep_their_place_in_time(sentence, monkeypatch):
    network = wav2vec2.load_wav2vec2(TARGET.network, TARGET.layer)
    whole = network.states(sentence)
    monkeypatch.setattr(wav2vec2, "_CHUNK_FRAMES", 50)
    monkeypatch.setattr(wav2vec2, "_CONTEXT_FRAMES", 20)
    chunked = network.states(sentence)
    errors = [np.abs(np.roll(chunked, by, axis=0) - whole)[50:].mean() for by in (-1, 0, 1)]
    assert chunked.shape == whole.shape and np.argmin(errors) == 1


def test_silence_and_a_moment_give_numbers_and_a_layer_too_many_is_refused():
    assert np.isfinite(speech_target(np.zeros(10), TARGET, 64, 1)).all()
    with pytest.raises(UserError, match="has 12"):
        wav2vec2.Wav2Vec2(wav2vec2.wav2vec2_files(TARGET.network), 13)
