"""Where a voice starts and ends in a segment of microphone signal, also under background noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from studyio.audio import resample
from studyio.events import Event
from studyio.study_writer import Sound

_RATE, _WINDOW, _HOP = 16_000, 320, 80
_FRAME_S = _HOP / _RATE
_BAND_EDGES_HZ = np.array([100, 250, 400, 550, 700, 900, 1150, 1450, 1800, 2250, 2800, 3500, 4500, 6000])
_SILENCE_POWER = 1e-9
_SHORTEST_VOICE_S = 0.06
_LONGEST_CLOSURE_S = 0.12
_LONGEST_BACKGROUND_S = 2.0


def _band_powers(samples: np.ndarray, rate: float) -> np.ndarray:
    """(frames, bands). Frame i is centred on second i * _FRAME_S."""
    sound = resample(np.asarray(samples, np.float32), rate, _RATE)
    padded = np.pad(sound - sound.mean(), _WINDOW // 2, mode="reflect")
    frames = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)[::_HOP]
    power = np.abs(fft.rfft(frames * np.hanning(_WINDOW).astype(np.float32))) ** 2 / _WINDOW
    return np.add.reduceat(power, _BAND_EDGES_HZ * _WINDOW // _RATE, axis=1)[:, :-1] + _SILENCE_POWER


def _excess_db(powers: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each band counts against its own noise, so that a voice shows wherever the noise is weak."""
    return 10 * np.log10(ndimage.convolve1d((powers / noise).mean(axis=1), np.full(5, 0.2)))


def _quietest(powers: np.ndarray) -> np.ndarray:
    level = ndimage.uniform_filter1d(np.log(powers).mean(axis=1), 15)
    return powers[level <= np.quantile(level, 0.25)]


def voice_span(
    samples: np.ndarray, rate: float, background: np.ndarray | None = None
) -> tuple[float, float] | None:
    """Seconds of the voice's onset and offset, or None where nobody speaks.

    `background` is the same microphone while the subject is silent. It lets noise that itself comes and
    goes, such as babble, be told from the voice. Without it, the quietest frames stand for the noise.
    """
    if len(samples) < _SHORTEST_VOICE_S * rate:
        return None
    powers = _band_powers(samples, rate)
    noise = _quietest(powers)
    if background is not None and len(background) >= 0.3 * rate:
        heard = _band_powers(background, rate)
        # A much quieter background was taken before the noise came on.
        if np.median(heard.sum(axis=1)) > 0.5 * np.median(noise.sum(axis=1)):
            noise = heard if voice_span(background, rate) is None or _is_steady(heard) else _quietest(heard)
    floor = noise.mean(axis=0)
    excess, usual = _excess_db(powers, floor), _excess_db(noise, floor)
    peak = excess.max()
    sure = excess > max(4.5, np.quantile(usual, 0.99) + 3, peak - 25)
    likely = excess > max(2.5, np.quantile(usual, 0.98) + 1, peak - 40)
    # A click or a lip smack is loud but short.
    sure = ndimage.binary_opening(sure, np.ones(round(_SHORTEST_VOICE_S / _FRAME_S)))
    if not sure.any():
        return None
    frames = np.flatnonzero(ndimage.binary_opening(likely, np.ones(6)) | sure)
    runs = np.split(frames, np.flatnonzero(np.diff(frames) > _LONGEST_CLOSURE_S / _FRAME_S) + 1)
    voiced = [run for run in runs if sure[run].any()]
    return float(voiced[0][0] * _FRAME_S), float(voiced[-1][-1] * _FRAME_S)


def _is_steady(powers: np.ndarray) -> bool:
    """True of babble, and not of a quiet room in which somebody coughs."""
    low, high = np.quantile(powers.sum(axis=1), [0.25, 0.98])
    return bool(high < 30 * low)


def cut(sound: Sound, start_s: float, duration_s: float) -> np.ndarray:
    start, stop = (max(round(time_s * sound.rate), 0) for time_s in (start_s, start_s + duration_s))
    return sound.samples[start:stop]


def background_phase(phase: Event, events: Sequence[Event]) -> tuple[float, float] | None:
    """Onset and duration of the end of the nearest phase in which the subject is silent under the same noise."""
    silent = [
        event
        for event in events
        if event.condition in ("rest", "cue")
        and (event.noise_level, event.stim_file) == (phase.noise_level, None)
        and event.duration >= 0.3
        and abs(event.onset - phase.onset) < 30
    ]
    if not silent:
        return None
    nearest = min(silent, key=lambda event: (event.trial != phase.trial, abs(event.onset - phase.onset)))
    length_s = min(nearest.duration, _LONGEST_BACKGROUND_S)
    return nearest.onset + nearest.duration - length_s, length_s


def background_for(phase: Event, events: Sequence[Event], microphone: Sound) -> np.ndarray | None:
    return cut(microphone, *span) if (span := background_phase(phase, events)) else None


def with_voice_times(events: Sequence[Event], microphone: Sound) -> list[Event]:
    """The events, with `voice_onset` and `voice_offset` in each speak phase that holds a voice."""

    def timed(event: Event) -> Event:
        background = background_for(event, events, microphone)
        span = voice_span(cut(microphone, event.onset, event.duration), microphone.rate, background)
        return replace(event, voice_onset=span[0], voice_offset=span[1]) if span else event

    return [timed(e) if e.condition == "speak" and e.voice_onset is None else e for e in events]
