"""How far markers land from their pulses under drift, jitter and dropouts, beside plain pyxdf. Simulated.

Run: python -m benchmarks.alignment [--sessions 5] [--minutes 10]
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pyxdf

from acquisition.importing import ImportOptions, import_path
from acquisition.lsl import MICROPHONE_STREAM
from benchmarks.alignment_session import Device, Markers, pulse_centres, pulses, write_session
from studyio.audio import read_audio

SFREQ, SOUND_RATE = 1000.0, 16_000
DROPOUTS_S = (0.05, 0.5, 5.0)
PULSE_S, PULSE_UV = 0.002, 100.0


def write_pulse_session(path: Path, duration_s: float, seed: int) -> np.ndarray:
    """Returns, for each marker, whether its whole pulse was recorded."""
    chance = np.random.default_rng(seed)
    at_s = np.arange(1, duration_s - 1, 0.5)
    at_s += chance.uniform(0, 0.2, len(at_s))
    starts = np.round(duration_s * np.array([0.25, 0.5, 0.75]) + chance.uniform(-1, 1, 3), 2) + 0.005
    dropouts = list(zip(starts, chance.permutation(DROPOUTS_S), strict=True))
    write_session(
        path,
        duration_s,
        Device(
            "amplifier",
            "EEG",
            clock_s=-1234.5,
            clock_ppm=20,
            signal=pulses(at_s, PULSE_S, PULSE_UV),
            drift_ppm=100 * (-1) ** seed,
            jitter_s=0.002,
            chunk_s=0.01,
            dropouts=dropouts,
            seed=seed,
        ),
        Device(
            MICROPHONE_STREAM,
            "Audio",
            signal=pulses(at_s, PULSE_S, 0.5),
            sfreq=SOUND_RATE,
            drift_ppm=-50,
            jitter_s=0.002,
            seed=seed + 1000,
        ),
        Markers("markers", "Markers", sent=[(time_s, "pulse") for time_s in at_s]),
    )
    return ~np.any(
        [(at_s > start - 0.005) & (at_s < start + length + 0.015) for start, length in dropouts], axis=0
    )


def _distances_ms(markers_s: np.ndarray, pulses_s: np.ndarray) -> np.ndarray:
    return np.abs(markers_s[:, None] - pulses_s).min(axis=1) * 1e3


def our_errors_ms(path: Path, study: Path) -> tuple[np.ndarray, np.ndarray]:
    """Of each marker from its pulse in the study's EEG, and in its microphone track."""
    (recording,) = import_path(path, study, ImportOptions())
    onsets = np.array([event.onset for event in recording.events() if event.trial_type == "pulse"])
    in_eeg = pulse_centres(recording.read_raw().get_data()[0] * 1e6, PULSE_UV) / SFREQ
    in_sound = pulse_centres(read_audio(recording.audio_file("microphone"))[0], 0.5) / SOUND_RATE
    return _distances_ms(onsets, in_eeg), _distances_ms(onsets, in_sound)


def pyxdf_errors_ms(path: Path, dejitter: bool) -> np.ndarray:
    wanted = [{"type": "EEG"}, {"type": "Markers"}]
    (eeg, markers), _ = pyxdf.load_xdf(path, select_streams=wanted, dejitter_timestamps=dejitter)
    centres = pulse_centres(eeg["time_series"][:, 0], PULSE_UV)
    return _distances_ms(
        markers["time_stamps"], np.interp(centres, np.arange(len(eeg["time_stamps"])), eeg["time_stamps"])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", type=int, default=5)
    parser.add_argument("--minutes", type=float, default=10)
    arguments = parser.parse_args()
    for name in ("eegspeech", "pyxdf"):
        logging.getLogger(name).setLevel(logging.ERROR)
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(arguments.sessions):
            path = Path(folder) / f"{seed}.xdf"
            recorded = write_pulse_session(path, arguments.minutes * 60, seed)
            peers = pyxdf_errors_ms(path, dejitter=True), pyxdf_errors_ms(path, dejitter=False)
            errors.append(np.array([*our_errors_ms(path, Path(folder) / "study"), *peers])[:, recorded])
    names = ("eegspeech, EEG", "eegspeech, microphone", "pyxdf, defaults", "pyxdf, no dejitter")
    for name, ms in zip(names, np.hstack(errors), strict=True):
        print(
            f"{name} (simulated): median {np.median(ms):.2f} ms, worst {ms.max():.2f} ms, "
            f"{(ms <= 1).sum()} of {len(ms)} within 1 ms"
        )


if __name__ == "__main__":
    main()
