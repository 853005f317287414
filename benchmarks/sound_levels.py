"""A step of the noise setting from 50 to 65 dB, as recorded through PulseAudio's loop-back.

python -m benchmarks.sound_levels
"""

import numpy as np

from benchmarks.sound_loop import loop_back, record
from studyio.audio import read_audio

SETTINGS = ["prompts.count=1", "order.repeats=2", "order.break_s=0", "noise.levels_db=[50, 65]"]

if __name__ == "__main__":
    print("| noise | at 50, dBFS | at 65, dBFS | step, dB |\n|---|---|---|---|")
    with loop_back() as folder:
        for kind in ("music", "babble", "pink", "white"):
            run, levels = record("noise-playback", folder / kind, [*SETTINGS, f"noise.kind={kind}"]), {}
            for event in (event for event in run.events() if event.condition == "speak"):
                heard = read_audio(
                    run.audio_file("microphone"), start_s=event.onset, duration_s=event.duration
                )
                levels[event.noise_level] = 20 * np.log10(heard[0].std())
            print(
                f"| {kind} | {levels[50]:.2f} | {levels[65]:.2f} | {levels[65] - levels[50]:.2f} |",
                flush=True,
            )
