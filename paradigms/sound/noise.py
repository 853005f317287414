"""Background noise as a loop whose end runs into its start, with an RMS of 1."""

from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from acquisition.simulation.voice import VOICE_RATE, synthesize
from paradigms.protocol import Noise
from paradigms.protocol_files import BUILT_IN
from studyio.audio import read_audio
from studyio.errors import UserError

LOOP_S, MAX_FILE_S = 24, 1800
_CROSS_FADE_S, _N_TALKERS = 0.5, 8
# A minor, F, C and G, as MIDI notes.
_CHORDS = ((57, 60, 64), (53, 57, 60), (48, 55, 64), (55, 59, 62))


def noise_loop(noise: Noise, rate: int) -> np.ndarray | None:
    if noise.kind == "none":
        return None
    rng = np.random.default_rng(0)
    if noise.file:
        loop = _joined_end_to_start(noise.file, rate)
    elif noise.kind in ("white", "pink"):
        loop = _coloured(rate, rng, slope=float(noise.kind == "pink"))
    else:
        made = _steady(_babble(rng) if noise.kind == "babble" else _music(rng))
        # Resampling by FFT treats the loop as the circle that it is.
        loop = np.fft.irfft(np.fft.rfft(made), LOOP_S * rate)
    return (loop / np.sqrt(np.mean(np.square(loop, dtype=np.float64)))).astype(np.float32)


def _coloured(rate: int, rng: np.random.Generator, slope: float) -> np.ndarray:
    """Within what loudspeakers give, so that the level is all heard."""
    frequencies = np.fft.rfftfreq(LOOP_S * rate, 1 / rate)
    heights = ((frequencies >= 50) & (frequencies <= 16000)) / np.maximum(frequencies, 1) ** (slope / 2)
    return np.fft.irfft(heights * np.exp(2j * np.pi * rng.random(len(frequencies))), LOOP_S * rate)


def _add_round(loop: np.ndarray, start: int, sound: np.ndarray) -> None:
    loop[(start + np.arange(len(sound))) % len(loop)] += sound


def _steady(loop: np.ndarray) -> np.ndarray:
    """Even out the level, so that each trial meets the level that its row names."""
    power = uniform_filter1d(
        uniform_filter1d(loop**2, VOICE_RATE // 2, mode="wrap"), VOICE_RATE // 4, mode="wrap"
    )
    return loop / np.sqrt(power)


def _babble(rng: np.random.Generator) -> np.ndarray:
    sentences = (BUILT_IN / "listen-sentences.txt").read_text("utf-8").splitlines()
    loop = np.zeros(LOOP_S * VOICE_RATE)
    for talker in range(_N_TALKERS):
        start = position = int(rng.integers(len(loop)))
        while position < start + len(loop):
            speech = synthesize(
                str(rng.choice(sentences)), "en", pitch=20 + 10 * talker, speed=150 + 4 * talker
            )
            _add_round(loop, position, speech / speech.std())
            position += len(speech)
    return loop


def _note(midi: int, length_s: float) -> np.ndarray:
    times = np.arange(round(length_s * VOICE_RATE)) / VOICE_RATE
    overtones = np.arange(1, 7)[:, None]
    partials = np.sin(2 * np.pi * 440 * 2 ** ((midi - 69) / 12) * overtones * times) / overtones
    shape = np.minimum(times / 0.01, 1) * (1 - times / length_s)
    return shape * (partials * np.exp(-overtones * times / length_s)).sum(axis=0)


def _music(rng: np.random.Generator) -> np.ndarray:
    """Plucked chords under a wandering tune, four notes a second."""
    loop = np.zeros(LOOP_S * VOICE_RATE)
    for step in range(4 * LOOP_S):
        chord, start = _CHORDS[step // 8 % len(_CHORDS)], step * VOICE_RATE // 4
        _add_round(loop, start, _note(int(rng.choice(chord)) + 12 * int(rng.integers(1, 3)), 0.5))
        _add_round(loop, start, 0.8 * _note(chord[step % 3] - 12 * (step % 4 == 0), 1.0))
    return loop


def _joined_end_to_start(path: Path, rate: int) -> np.ndarray:
    samples = read_audio(path, rate)[0]
    if len(samples) > MAX_FILE_S * rate:
        raise UserError(
            f"{path} is longer than {MAX_FILE_S // 60} minutes, the limit for a noise. Shorten it."
        )
    if np.ptp(samples) < 1e-4:
        raise UserError(f"The noise file {path} is silent. Replace it.")
    # Silence at the ends, which MP3 encoders add, would be a hole in every round.
    audible = np.flatnonzero(np.abs(samples) > 0.1 * samples.std())
    samples = samples[audible[0] : audible[-1] + 1] - samples.mean()
    if len(samples) < rate // 2:
        raise UserError(f"The noise file {path} has under half a second of sound. Give a longer one.")
    n_fade = min(round(_CROSS_FADE_S * rate), len(samples) // 4)
    turn = np.linspace(0, np.pi / 2, n_fade)
    samples[:n_fade] = samples[:n_fade] * np.sin(turn) + samples[-n_fade:] * np.cos(turn)
    return samples[:-n_fade]
