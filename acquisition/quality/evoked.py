"""The EEG averaged over the onsets of the sounds: a first sign that the subject heard them, and in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal as dsp

from acquisition.quality.channels import judge_spectrum
from acquisition.quality.summary import eeg_spectra, stored_data
from studyio.pages import ACCENT, INK, MUTED, figure_uri, new_figure
from studyio.study import Recording
from studyio.study_writer import RecordingData

BAND_HZ = (1.0, 30.0)
_START_S, _END_S, _PADDING_S, _RATE = -0.1, 0.5, 1.0, 200
_REJECTED_TIMES_MEDIAN = 3.0


@dataclass(frozen=True)
class Evoked:
    """`average` is (channels, times) in µV, against the average of the good channels.

    `noise` is the same average with every second trial inverted, which cancels the response.
    """

    times_s: np.ndarray
    channels: list[str]
    average: np.ndarray
    noise: np.ndarray
    n_trials: int
    n_rejected: int


def _good_channels(data: RecordingData) -> list[str]:
    is_eeg = np.array(data.info.get_channel_types()) == "eeg"
    qualities = judge_spectrum(*eeg_spectra(data, is_eeg), data.info["line_freq"])
    names = np.array(data.info.ch_names)[is_eeg].tolist()
    return [
        n for n, q in zip(names, qualities, strict=True) if q.verdict == "good" and n not in data.info["bads"]
    ]


def _onsets(data: RecordingData) -> list[float]:
    return [event.onset for event in data.events if event.condition == "listen" and event.status == "ok"]


def _epochs(data: RecordingData, channels: Sequence[str], times_s: np.ndarray) -> Iterator[np.ndarray]:
    sfreq, rows = data.info["sfreq"], [data.info.ch_names.index(name) for name in channels]
    band_pass = dsp.butter(2, (BAND_HZ[0], min(BAND_HZ[1], 0.45 * sfreq)), "band", fs=sfreq, output="sos")
    for onset in _onsets(data):
        start = max(0, round((onset + _START_S - _PADDING_S) * sfreq))
        block = data.signal[:, start : round((onset + _END_S + _PADDING_S) * sfreq)][rows]
        picked = np.round((onset + times_s) * sfreq).astype(int) - start
        if picked[0] >= 0 and picked[-1] < block.shape[1]:
            epoch = 1e6 * dsp.sosfiltfilt(band_pass, np.nan_to_num(block - block.mean(axis=0)))[:, picked]
            yield epoch - epoch[:, times_s < 0].mean(axis=1, keepdims=True)


def response_to_sound(recordings: Sequence[Recording]) -> Evoked | None:
    """Over the usable trials of these runs of one session. None with fewer than two sounds or good channels."""
    runs = [data for data in map(stored_data, recordings) if _onsets(data)]
    good = [_good_channels(data) for data in runs]
    channels = [name for name in (good[0] if good else ()) if all(name in own for own in good)]
    if len(channels) < 2:
        return None
    times_s = np.arange(round(_START_S * _RATE), round(_END_S * _RATE) + 1) / _RATE
    epochs = np.array([epoch for data in runs for epoch in _epochs(data, channels, times_s)])
    if len(epochs) < 2:
        return None
    sizes = np.ptp(epochs, axis=2).max(axis=1)
    kept = epochs[sizes <= _REJECTED_TIMES_MEDIAN * np.median(sizes)]
    n_pairs = len(kept) // 2
    noise = (kept[: n_pairs * 2 : 2] - kept[1 : n_pairs * 2 : 2]).mean(axis=0) / 2
    return Evoked(times_s, channels, kept.mean(axis=0), noise, len(kept), len(epochs) - len(kept))


def evoked_figure(evoked: Evoked) -> str:
    figure, times_ms = new_figure(5.6, 3.4), 1e3 * evoked.times_s
    channels, power = figure.subplots(2, sharex=True)
    channels.plot(times_ms, evoked.average.T, color=MUTED, linewidth=0.5)
    channels.set(ylabel="Channels, µV")
    power.plot(times_ms, evoked.average.std(axis=0), color=ACCENT, linewidth=2.5, label="Global field power")
    power.plot(times_ms, evoked.noise.std(axis=0), color=INK, linestyle="--", label="Noise alone")
    power.set(xlabel="ms from the sound's onset", ylabel="µV", xlim=(times_ms[0], times_ms[-1]), ylim=0)
    power.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2)
    for axes in (channels, power):
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure_uri(figure)
