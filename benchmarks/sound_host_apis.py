"""For each of Windows' host APIs: `calibrate`, then a session, and each sentence in the microphone against its event.

A second session records its own sound, by `devices.loop_channel`. Run it on Windows with a cable from the output
to the input, or under Wine on a loop-back. OUTPUT and MICROPHONE are words of the devices' names, and `default` takes
the system's devices in their place.

    python -m benchmarks.sound_host_apis OUTPUT MICROPHONE [default WASAPI DirectSound MME]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.sound_loop import eegspeech, find_onset
from studyio.audio import read_audio
from studyio.study import Recording, Study

SESSION = ["prompts.count=8", "order.repeats=1", "order.gap_s=0.5", "questions.share=0", "eeg.sfreq=250"]
_AROUND_S = 0.4


def delays_ms(run: Recording) -> list[float]:
    delays = []
    for event in (event for event in run.events() if event.stim_file):
        heard, rate = read_audio(
            run.audio_file("microphone"),
            start_s=event.onset - _AROUND_S,
            duration_s=event.duration + 2 * _AROUND_S,
        )
        onset = find_onset(heard, read_audio(run.root / "stimuli" / str(event.stim_file), rate)[0])
        delays.append(np.nan if onset is None else 1e3 * (onset / rate - _AROUND_S))
    return delays


def session(devices: list[str], study: Path) -> str:
    try:
        eegspeech(
            "run", "listen", "--study", study, "--subject", "01", "--simulate", settings=[*devices, *SESSION]
        )
    except SystemExit as refusal:
        return f"refused ({str(refusal).strip().splitlines()[-1]})"
    return " ".join(f"{delay:.1f}" for delay in delays_ms(Study(study).recordings()[0]))


def measure(devices: list[str], folder: Path) -> None:
    os.environ["EEGSPEECH_CALIBRATION"] = str(folder / "calibration.json")
    try:
        print(eegspeech("calibrate", "--only", "latency", settings=devices).partition(" in ")[0], flush=True)
    except SystemExit as refusal:
        print(str(refusal).strip().splitlines()[-1], flush=True)
    print("  Sentences minus their events, ms:", session(devices, folder / "calibrated"), flush=True)
    print(
        "  With the run's own loop:",
        session([*devices, "devices.loop_channel=1"], folder / "loop"),
        flush=True,
    )


if __name__ == "__main__":
    for host in sys.argv[3:] or ["default", "WASAPI", "DirectSound", "MME"]:
        print(f"{host}:")
        named = [f"devices.output={sys.argv[1]} {host}", f"devices.microphone={sys.argv[2]} {host}"]
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            measure(["devices.microphone=default"] if host == "default" else named, Path(scratch))
