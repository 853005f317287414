import json
import os

import mne_bids
import numpy as np
import pyxdf

from studyio.audio import read_audio
from studyio.study import Study


def test_the_demo_runs_the_whole_path_without_a_display(eegspeech, assert_valid_bids, tmp_path):
    no_display = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    done = eegspeech("demo", "--no-serve", "--out", tmp_path, env=no_display, timeout=900)

    live = Study(tmp_path / "study").recordings()[0]
    streams, _ = pyxdf.load_xdf(live.source_file("eeg.xdf"))
    assert len(streams) == 4 and all(len(stream["time_stamps"]) for stream in streams)
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(live.file("eeg.vhdr")), verbose="error")
    assert list(raw.annotations.description).count("speak") == 2
    assert_valid_bids(tmp_path / "study")

    heard = next(event for event in live.events() if event.condition == "listen")
    stimulus, rate = read_audio(live.root / "stimuli" / heard.stim_file, 16000)
    played, _ = read_audio(live.audio_file("playback"), rate, start_s=heard.onset - 0.1, duration_s=1.2)
    assert abs(np.correlate(played, stimulus[:rate], "valid").argmax() / rate - 0.1) < 0.002

    results = json.loads((tmp_path / "run" / "results.json").read_text())
    assert (results["verdict"], results["simulated"]) == ("above-controls", True)
    assert str(tmp_path / "run" / "report.html") in done.stdout
    assert json.loads(eegspeech("survey", "results", tmp_path / "survey", "--json").stdout)["simulated"]
    assert "not empty" in eegspeech("demo", "--out", tmp_path, code=2).stderr
