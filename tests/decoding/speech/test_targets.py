import librosa
import numpy as np
import pytest
from librosa import feature
from scipy import signal

from decoding.speech.targets import ACOUSTIC_COLUMNS, TargetSettings, speech_target
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.settings import validate

WIDTHS = {
    "envelope": 1,
    "mel": 80,
    "linear": 257,
    "mfcc13": 13,
    "mfcc39": 39,
    "acoustic": 571,
    "waveform": 160,
}


@pytest.fixture
def speech(real_data):
    path = real_data / "aligned-speech" / "acoustic_corpus.wav"
    return lambda rate: read_audio(path, rate, start_s=1, duration_s=2)[0].astype(float)


def test_spectrograms_and_mfccs_are_librosas(speech):
    audio, framing = speech(16000), {"n_fft": 512, "hop_length": 160}
    mel = feature.melspectrogram(y=audio, sr=16000, n_mels=80, power=1, **framing)
    mfcc = feature.mfcc(y=audio, sr=16000, n_mfcc=13, n_mels=80, **framing)
    for kind, expected in {
        "linear": np.log(np.abs(librosa.stft(audio, **framing)).clip(1e-5)),
        "mel": np.log(mel.clip(1e-5)),
        "mfcc13": mfcc,
        "mfcc39": np.vstack([mfcc, feature.delta(mfcc), feature.delta(mfcc, order=2)]),
    }.items():
        found = speech_target(audio, TargetSettings(kind=kind), 100, 201)
        np.testing.assert_allclose(found, expected.T, atol=1e-4, err_msg=kind)


def test_fesdes_spectrogram(speech):
    audio = speech(22050)
    magnitude = np.abs(librosa.stft(np.pad(audio, 384, "reflect"), n_fft=1024, hop_length=256, center=False))
    expected = np.log(feature.melspectrogram(S=magnitude, sr=22050, n_mels=80).clip(1e-5)).T
    settings = TargetSettings(audio_rate=22050, n_fft=1024, framing="vits")
    np.testing.assert_allclose(
        speech_target(audio, settings, 22050 / 256, len(expected)), expected, atol=1e-4
    )


def test_the_envelope_is_the_smoothed_hilbert_envelope(speech):
    audio, hann = speech(16000), signal.windows.hann(501)
    expected = np.convolve(np.abs(signal.hilbert(audio - audio.mean())) ** 0.6, hann / hann.sum(), "same")
    found = speech_target(audio + 0.5, TargetSettings(kind="envelope"), 64, 128)
    np.testing.assert_allclose(found[:, 0], expected[::250], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:n_fft")
def test_the_16_acoustic_features_are_librosas(speech):
    audio = speech(15000)
    plain = {"y": audio, "hop_length": 480}
    usual = plain | {"sr": 15000}
    power = np.abs(librosa.stft(**plain)) ** 2
    weighted_db = librosa.perceptual_weighting(power[1:], librosa.fft_frequencies(sr=15000)[1:], top_db=None)
    expected = {
        "chroma_stft": feature.chroma_stft(**usual),
        "chroma_cqt": feature.chroma_cqt(**usual),
        "chroma_cens": feature.chroma_cens(**usual),
        "mel_power": feature.melspectrogram(**usual),
        "rms": feature.rms(**plain),
        "centroid": feature.spectral_centroid(**usual),
        "bandwidth": feature.spectral_bandwidth(**usual),
        "contrast": feature.spectral_contrast(**usual),
        "flatness": feature.spectral_flatness(**plain),
        "rolloff": feature.spectral_rolloff(**usual),
        "polynomial": feature.poly_features(**usual),
        "tonnetz": feature.tonnetz(**usual),
        "zero_crossing_rate": feature.zero_crossing_rate(**plain),
        "tempogram": feature.tempogram(**usual),
        "loudness": 10 * np.log10((10 ** (weighted_db / 10)).sum(axis=0, keepdims=True)),
        "pitch": librosa.yin(**usual, fmin=65, fmax=500)[None],
    }
    found = speech_target(audio, TargetSettings(kind="acoustic", audio_rate=15000), 31.25, 63)
    assert found.shape == (63, 571)
    assert list(ACOUSTIC_COLUMNS) == list(expected)
    for name, columns in ACOUSTIC_COLUMNS.items():
        np.testing.assert_allclose(found[:, columns], expected[name].T, rtol=1e-4, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("kind", ["envelope", "mel", "mfcc13"])
@pytest.mark.parametrize("rate", [64, 100, 31.25, 22050 / 256, 256 / 3])
def test_a_late_click_lands_in_its_own_frame(kind, rate):
    audio = np.zeros(20 * 16000)
    audio[round(600 / rate * 16000)] = 1
    assert speech_target(audio, TargetSettings(kind=kind), rate, 610)[:, 0].argmax() == 600


def test_acoustic_frames_do_not_drift_where_the_hop_is_not_whole():
    audio, rate = np.zeros(6 * 16000), 16000 / 160.5
    audio[round(500 / rate * 16000)] = 1
    found = speech_target(audio, TargetSettings(kind="acoustic"), rate, 510)
    assert found[:, ACOUSTIC_COLUMNS["loudness"]].argmax() == 500


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("kind", WIDTHS)
@pytest.mark.parametrize(("n_samples", "n_frames"), [(0, 1), (50, 30), (8000, 3)])
def test_any_length_is_cut_or_padded(kind, n_samples, n_frames):
    found = speech_target(0.1 * np.sin(np.arange(n_samples)), TargetSettings(kind=kind), 100, n_frames)
    assert (found.shape, found.dtype) == ((n_frames, WIDTHS[kind]), np.float32)
    assert np.isfinite(found).all()


def test_mistakes_get_a_clear_error():
    with pytest.raises(UserError, match="multiple of the frame rate"):
        speech_target(np.zeros(99), TargetSettings(kind="waveform"), 256, 4)
    with pytest.raises(UserError, match="mono"):
        speech_target(np.zeros((99, 2)), TargetSettings(), 100, 4)
    for values, message in [
        ({"kind": "acoustic", "audio_rate": 8000}, "14000 or more"),
        ({"fmax_hz": 9000}, "at most 8000"),
        ({"n_fft": 64}, "empty"),
    ]:
        with pytest.raises(UserError, match=message):
            validate(TargetSettings, values, "recipe")
