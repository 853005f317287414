"""Where a known sound is in a recording of it, whatever the polarity, filters and hum in between."""

import numpy as np
from scipy import fft, ndimage
from scipy import signal as dsp

_LOWEST_HZ, _SMOOTHING_HZ, _FLOOR = 15.0, 20.0, 0.01
# A short or slowly sampled sound correlates well with much else. So the peak must also stand out from the median,
# and from every peak that is further off than an early echo.
_LEAST_CORRELATION, _OVER_MEDIAN, _OVER_RIVAL, _ECHO_S = 0.2, 7.0, 2.0, 0.03


def _whitened(samples: np.ndarray, n_fft: int, rate: float) -> np.ndarray:
    """Else the pitch of a voice, or the mains, gives a row of like peaks."""
    spectrum = fft.rfft(samples, n_fft)
    spectrum[: int(np.ceil(_LOWEST_HZ * n_fft / rate))] = 0
    power = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, max(round(_SMOOTHING_HZ * n_fft / rate), 1))
    return spectrum / np.sqrt(np.abs(power) + _FLOOR * power.mean() + 1e-300)


def find_sound(recorded: np.ndarray, sound: np.ndarray, rate: float) -> float | None:
    """The sample of `recorded`, with its fraction, at which `sound` starts. None where it is not there.

    It is the peak of the envelope of their whitened cross-correlation, so a filter counts with its group delay.
    """
    n_lags = len(recorded) - len(sound) + 1
    if n_lags < 3 or not (np.ptp(recorded) > 0 and sound.any()):
        return None
    n_fft = fft.next_fast_len(len(recorded) + len(sound))
    level = dsp.detrend(recorded.astype(np.float64)) * dsp.windows.tukey(len(recorded), 0.02)
    heard, played = _whitened(level, n_fft, rate), _whitened(sound.astype(np.float64), n_fft, rate)
    envelope = 2 * np.abs(fft.ifft(heard * played.conj(), n_fft))[:n_lags]
    peak = int(envelope.argmax())
    most = np.linalg.norm(fft.irfft(heard, n_fft)[peak : peak + len(sound)]) * np.linalg.norm(
        fft.irfft(played, n_fft)
    )
    rival = envelope[np.abs(np.arange(n_lags) - peak) > _ECHO_S * rate].max(initial=0)
    least = max(_LEAST_CORRELATION * most, _OVER_MEDIAN * np.median(envelope), _OVER_RIVAL * rival)
    if not 0 < peak < n_lags - 1 or envelope[peak] <= least:
        return None
    before, at, after = envelope[peak - 1 : peak + 2]
    return peak + float((before - after) / (2 * (before - 2 * at + after)))
