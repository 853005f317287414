"""For each stand-in of a host API: `calibrate`, a session, and its events and microphone against the true times.

The loop-back makes each sentence the voice too, so both have one true time.

    python -m benchmarks.sound_stand_ins [HOST ...]
"""

import sys
from pathlib import Path

import numpy as np
import pyxdf

from benchmarks.host_stand_in import BLOCK, HOSTS, RATE
from benchmarks.sound_host_apis import SESSION, delays_ms
from benchmarks.sound_loop import eegspeech, find_onset, loop_back
from studyio.audio import read_audio
from studyio.study import Recording, Study


def event_errors_ms(run: Recording, truth_file: Path) -> np.ndarray:
    """Each listen event minus the time at which its sentence was really played."""
    (eeg,), _ = pyxdf.load_xdf(run.source_file("eeg.xdf"), [{"type": "EEG"}])
    with np.load(truth_file) as truth:
        played, played_at = truth["played"], truth["played_at"]
    errors = []
    for event in (event for event in run.events() if event.stim_file):
        onset = find_onset(played, read_audio(run.root / "stimuli" / str(event.stim_file), RATE)[0])
        assert onset is not None
        errors.append(eeg["time_stamps"][0] + event.onset - played_at[onset // BLOCK] - onset % BLOCK / RATE)
    return 1e3 * np.array(errors)


def session(stand_in: tuple[str, str, Path], study: Path, *settings: str) -> str:
    command = ("run", "listen", "--study", study, "--subject", "01", "--simulate")
    try:
        eegspeech(*command, settings=[*SESSION, "devices.microphone=Loop", *settings], program=stand_in)
    except SystemExit as refusal:
        return f"refused | {str(refusal).strip().splitlines()[-1]}"
    (run,) = Study(study).recordings()
    stimulus = event_errors_ms(run, stand_in[2])
    return " | ".join(f"{ms.min():.2f} to {ms.max():.2f}" for ms in (stimulus, stimulus + delays_ms(run)))


if __name__ == "__main__":
    print("| stand-in | stimulus minus truth, ms | voice minus truth, ms |\n|---|---|---|")
    for host in sys.argv[1:] or HOSTS:
        with loop_back() as folder:
            program = ("benchmarks.host_stand_in", host, folder / "truth.npz")
            eegspeech("calibrate", "--only", "latency", program=program)
            print(f"| {host} | {(found := session(program, folder / 'calibrated'))} |", flush=True)
            if found.startswith("refused"):
                print(f"| {host}, own loop | {session(program, folder / 'loop', 'devices.loop_channel=1')} |")
