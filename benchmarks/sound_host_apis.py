"""For each of Windows' host APIs: `calibrate`, then a session, and each sentence in the microphone against its event.

Run it on Windows with a cable from the output to the input, or under Wine on a loop-back. OUTPUT and MICROPHONE are
words of the devices' names.

    python -m benchmarks.sound_host_apis OUTPUT MICROPHONE [default WASAPI DirectSound MME]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.sound_loop import eegspeech
from paradigms.sound.chirps import find_onset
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


def measure(output: str, microphone: str, folder: Path) -> None:
    os.environ["EEGSPEECH_CALIBRATION"] = str(folder / "calibration.json")
    devices = [f"devices.output={output}", f"devices.microphone={microphone}"]
    print(eegspeech("calibrate", "--only", "latency", settings=devices).partition(" Stored")[0], flush=True)
    session = ("run", "listen", "--study", folder / "study", "--subject", "01", "--simulate")
    eegspeech(*session, settings=[*devices, *SESSION])
    delays = delays_ms(Study(folder / "study").recordings()[0])
    print("  Sentences minus their events, ms:", *(f"{delay:.1f}" for delay in delays), flush=True)


if __name__ == "__main__":
    for host in sys.argv[3:] or ["default", "DirectSound", "MME"]:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            suffix = "" if host == "default" else f" {host}"
            try:
                measure(sys.argv[1] + suffix, sys.argv[2] + suffix, Path(scratch))
            except SystemExit as refusal:
                print(f"{host}: {str(refusal).strip().splitlines()[-1]}", flush=True)
