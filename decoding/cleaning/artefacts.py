"""Which independent components are eye, heart or muscle. The thresholds are ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal as dsp
from scipy import stats

from decoding.cleaning.channels import REGIONS, in_region
from decoding.cleaning.settings import Artefact

_ABOVE_EYES, _BESIDE_EYES = r"(fp|afp|af|n)(z|\d+h?)", r"(f|aff|ft)(7|8|9|10)h?"
_FOLLOWS_CHANNEL_R = 0.6
_EYE_SLOW_HZ, _EYE_SLOW_SHARE, _EYE_KURTOSIS = 6.0, 0.6, 1.5
_BEAT_INTERVALS_S, _BEAT_HEIGHT_SD, _REGULAR_SHARE, _FEWEST_BEATS = (0.4, 1.5), 3.0, 0.75, 10
_MUSCLE_BAND_HZ, _MUSCLE_SLOPE, _UNPLACED_MUSCLE_SLOPE = (7.0, 75.0), -0.2, 0.3


@dataclass(frozen=True)
class Component:
    """`pattern` over channels, and the time course in unbroken `pieces`, with unit variance."""

    pattern: np.ndarray
    pieces: list[np.ndarray]
    sfreq: float

    @property
    def course(self) -> np.ndarray:
        return np.concatenate(self.pieces)

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return dsp.welch(self.course, self.sfreq, nperseg=round(self.sfreq))


def near_eyes(sites: Sequence[str]) -> np.ndarray:
    """On a cap that ends before the forehead, the frontal row takes its place."""
    above = in_region(sites, _ABOVE_EYES)
    return (above if above.any() else in_region(sites, REGIONS["frontal"])) | in_region(sites, _BESIDE_EYES)


def name_artefact(
    component: Component,
    wanted: Sequence[Artefact],
    sites: Sequence[str],
    witnesses: Mapping[str, np.ndarray],
) -> Artefact | None:
    """`witnesses` holds the EOG channels under `eye` and the ECG channels under `heart`, if any."""
    peak = int(np.argmax(np.abs(component.pattern)))
    if "eye" in wanted and (
        _follows(component, witnesses["eye"]) or (near_eyes(sites)[peak] and _is_eye(component))
    ):
        return "eye"
    if "heart" in wanted and (_follows(component, witnesses["heart"]) or _is_heart(component)):
        return "heart"
    if "muscle" in wanted and _is_muscle(component, sites[peak]):
        return "muscle"
    return None


def _follows(component: Component, channels: np.ndarray) -> bool:
    course = component.course
    return any(abs(np.corrcoef(course, channel)[0, 1]) > _FOLLOWS_CHANNEL_R for channel in channels)


def _is_eye(component: Component) -> bool:
    """Slow, and made of rare large events."""
    frequencies, power = component.spectrum()
    slow = power[frequencies <= _EYE_SLOW_HZ].sum() > _EYE_SLOW_SHARE * power.sum()
    return bool(slow and stats.kurtosis(component.course) > _EYE_KURTOSIS)


def _is_heart(component: Component) -> bool:
    """Sharp peaks of one sign that come at a steady heart rate, all the time."""
    shortest_s, longest_s = _BEAT_INTERVALS_S
    sign = np.sign(stats.skew(component.course))
    peaks = [
        dsp.find_peaks(
            sign * piece,
            height=_BEAT_HEIGHT_SD,
            distance=shortest_s * component.sfreq,
            width=(None, 0.06 * component.sfreq),
        )[0]
        for piece in component.pieces
    ]
    intervals_s = np.concatenate([np.diff(times) for times in peaks]) / component.sfreq
    if len(intervals_s) < _FEWEST_BEATS:
        return False
    usual_s = np.median(intervals_s)
    n_expected = sum(max(0, len(piece) / component.sfreq / usual_s - 1) for piece in component.pieces)
    n_regular = np.sum(np.abs(intervals_s / usual_s - 1) < 0.2)
    return bool(usual_s < longest_s and n_regular > _REGULAR_SHARE * max(n_expected, len(intervals_s)))


def _is_muscle(component: Component, peak_site: str) -> bool:
    """Strongest in peripheral channels, with a spectrum that does not fall as the brain's does."""
    frequencies, power = component.spectrum()
    low_hz, high_hz = _MUSCLE_BAND_HZ
    band = (frequencies >= low_hz) & (frequencies <= min(high_hz, 0.4 * component.sfreq))
    # A median of slopes is not pulled by the notch or by the alpha peak.
    slope = stats.siegelslopes(np.log(power[band]), np.log(frequencies[band])).slope
    if not peak_site:
        return bool(slope > _UNPLACED_MUSCLE_SLOPE)
    return bool(
        slope > _MUSCLE_SLOPE and in_region([peak_site], f"{REGIONS['peripheral']}|{REGIONS['temporal']}")[0]
    )
