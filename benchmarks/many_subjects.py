"""Time and memory of `train` and `evaluate` on 4 and on 40 simulated subjects of an hour: 64 channels at 64 Hz.

python -m benchmarks.many_subjects [--recipe ridge-envelope] [--subjects 4 40] [--trial-s 60]
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne
import numpy as np
from scipy import signal as dsp

from benchmarks.usage import measured
from studyio.events import Event
from studyio.files import read_json
from studyio.study_writer import RecordingData, add_feature, add_recording, ensure_study, next_recording

SFREQ, HOUR_S, PAUSE_S = 64, 3600, 1
CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names


def write_study(root: Path, n_subjects: int, trial_s: int) -> None:
    """All hear the same passages in their own order. The EEG is mixed red noise and a response near 100 ms."""
    ensure_study(root)
    rng, n_trials, period = np.random.default_rng(0), HOUR_S // trial_s, (PAUSE_S + trial_s) * SFREQ
    envelopes = np.abs(
        dsp.sosfilt(dsp.butter(2, 5, fs=SFREQ, output="sos"), rng.normal(size=(n_trials, trial_s * SFREQ)))
    )
    files = [add_feature(root, f"passage {number}", envelope) for number, envelope in enumerate(envelopes)]
    for subject in range(1, n_subjects + 1):
        order = rng.permutation(n_trials)
        heard = np.pad(np.pad(envelopes[order], ((0, 0), (PAUSE_S * SFREQ, 0))).ravel(), (0, SFREQ))
        response = dsp.lfilter(np.r_[np.zeros(4), 0.5, 1, 0.5, -0.5, -1, -0.5], 1, heard)
        noise = dsp.lfilter([1], [1, -0.9], rng.normal(size=(len(CHANNELS), len(heard))))
        mixing = np.eye(len(CHANNELS)) + rng.normal(0, 0.1, (len(CHANNELS), len(CHANNELS)))
        eeg = 5e-6 * (mixing @ noise + 0.05 * rng.normal(size=(len(CHANNELS), 1)) * response)
        events = [
            Event(
                n * period / SFREQ + PAUSE_S,
                trial_s,
                "listen",
                n + 1,
                condition="listen",
                envelope_file=files[passage],
                status="ok",
            )
            for n, passage in enumerate(order)
        ]
        data = RecordingData(eeg, mne.create_info(CHANNELS, SFREQ, "eeg"), events, simulated=True)
        add_recording(next_recording(root, f"{subject:02d}", "01", "listen"), data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recipe", default="ridge-envelope")
    parser.add_argument("--subjects", type=int, nargs="+", default=[4, 40])
    parser.add_argument("--trial-s", type=int, default=60)
    options = parser.parse_args()
    print(
        "| subjects | train, s | train, GB | evaluate, s | evaluate, GB | r | verdict |\n" + "|---" * 7 + "|"
    )
    for n_subjects in options.subjects:
        with tempfile.TemporaryDirectory() as folder:
            study, run, cache = (Path(folder, name) for name in ("study", "run", "cache"))
            # Elsewhere, since a child's peak memory starts at its parent's.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write_study, study, n_subjects, options.trial_s).result()
            usages = [
                measured("train", options.recipe, "--study", study, "--out", run, cache=cache),
                measured("evaluate", run, cache=cache),
            ]
            results = read_json(run / "results.json")
        cells = " | ".join(f"{each.processor_s:.0f} | {each.peak_gb:.2f}" for each in usages)
        print(f"| {n_subjects} | {cells} | {results['value']:.3f} | `{results['verdict']}` |", flush=True)


if __name__ == "__main__":
    main()
