import librosa
import numpy as np
import pytest
from pocketsphinx import Decoder
from pystoi import stoi

from decoding.speech.griffin_lim import griffin_lim
from decoding.speech.targets import TargetSettings, speech_target
from decoding.speech.vocoder import StreamingVocoder, can_vocode, vocode
from studyio.audio import read_audio
from studyio.errors import UserError

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def round_trip(audio, settings, rate):
    return vocode(
        speech_target(audio, settings, rate, int(len(audio) / settings.audio_rate * rate)), settings, rate
    )


@pytest.mark.parametrize(
    ("options", "rate", "least_stoi"),
    [
        ({"kind": "mel"}, 100, 0.93),
        ({"kind": "mel"}, 64, 0.9),
        ({"kind": "linear"}, 64, 0.9),
        ({"kind": "mfcc13"}, 100, 0.75),
        ({"kind": "mfcc39"}, 64, 0.75),
        ({"audio_rate": 22050, "n_fft": 1024, "framing": "vits"}, 22050 / 256, 0.9),
    ],
)
def test_real_speech_keeps_its_timing_and_level(real_data, options, rate, least_stoi):
    settings = TargetSettings(**options)
    path = real_data / "aligned-speech" / "acoustic_corpus.wav"
    audio, _ = read_audio(path, settings.audio_rate, start_s=1, duration_s=3)
    sound = round_trip(audio, settings, rate)
    assert stoi(audio[: len(sound)], sound, settings.audio_rate) > least_stoi
    assert 0.6 < sound.std() / audio.std() < 1.1


@pytest.mark.parametrize(("kind", "rate"), [("mel", 64), ("mfcc13", 100)])
def test_a_recogniser_understands_it_about_as_well_as_the_original(real_data, kind, rate):
    recogniser = Decoder(lm=None, loglevel="FATAL")
    recogniser.add_jsgf_string(
        "digits", f"#JSGF V1.0; grammar digits; public <digit> = {' | '.join(DIGITS)};"
    )
    recogniser.activate_search("digits")

    def hear(audio):
        recogniser.start_utt()
        recogniser.process_raw((2e4 * audio / np.abs(audio).max()).astype("<i2").tobytes(), full_utt=True)
        recogniser.end_utt()
        return recogniser.hyp() and recogniser.hyp().hypstr

    original = vocoded = 0
    for path in sorted((real_data / "digits").glob("?_theo_[01].wav")):
        audio, word = np.pad(read_audio(path, 16000)[0], 1600), DIGITS[int(path.name[0])]
        original += hear(audio) == word
        vocoded += hear(round_trip(audio, TargetSettings(kind=kind), rate)) == word
    assert vocoded >= max(12, original - 3), (vocoded, original)


def test_a_waveform_comes_back_exactly():
    audio = np.random.default_rng(0).uniform(-1, 1, 3000).astype(np.float32)
    np.testing.assert_equal(round_trip(audio, TargetSettings(kind="waveform", audio_rate=15000), 1000), audio)


@pytest.mark.parametrize(("kind", "width"), [("mel", 80), ("linear", 257), ("mfcc13", 13)])
@pytest.mark.parametrize("n_frames", [0, 1, 20])
def test_wild_predictions_give_finite_repeatable_sound(kind, width, n_frames):
    frames = np.random.default_rng(0).normal(0, 1e4, (n_frames, width))
    sound = vocode(frames, TargetSettings(kind=kind), 100)
    assert sound.shape == (160 * n_frames,)
    assert np.isfinite(sound).all()
    np.testing.assert_equal(sound, vocode(frames, TargetSettings(kind=kind), 100))


def test_an_envelope_is_not_sound():
    settings = TargetSettings(kind="envelope")
    assert not can_vocode(settings)
    with pytest.raises(UserError, match="cannot be turned into sound"):
        vocode(np.zeros((5, 1)), settings, 64)


@pytest.mark.parametrize("n_fft", [512, 510, 400, 1024])
def test_griffin_lim_equals_librosa(n_fft):
    chirp = librosa.chirp(fmin=100, fmax=4000, sr=16000, length=8000).astype(np.float32)
    magnitudes = np.abs(librosa.stft(chirp, n_fft=n_fft, hop_length=n_fft // 4))
    expected = librosa.griffinlim(magnitudes, n_iter=8, hop_length=n_fft // 4, length=8000, random_state=0)
    np.testing.assert_allclose(griffin_lim(magnitudes.T, 8000, 8), expected, atol=5e-3)


@pytest.mark.parametrize("kind", ["mel", "mfcc13"])
def test_streamed_sound_keeps_real_speech_whatever_the_chunks(real_data, kind):
    settings = TargetSettings(kind=kind, n_mels=40)
    audio, _ = read_audio(
        real_data / "aligned-speech" / "acoustic_corpus.wav", 16000, start_s=1, duration_s=3
    )
    frames = speech_target(audio, settings, 64, 192)
    whole, in_chunks = StreamingVocoder(settings, 64)(frames), StreamingVocoder(settings, 64)
    np.testing.assert_allclose(
        np.hstack([in_chunks(c) for c in np.array_split(frames, 50)]), whole, atol=1e-6
    )
    assert len(whole) == len(audio) and 0.4 < whole.std() / audio.std() < 1.2
    assert stoi(audio[:-320], whole[320:], 16000) > 0.65
