import shutil
from pathlib import Path

import numpy as np
import pytest

from acquisition.rig.settings import load_rig
from benchmarks.evaluation_cost import leaves
from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.calibration.delays import timing_of
from paradigms.calibration.store import Setup, read_calibration
from paradigms.protocol_files import load_protocol
from paradigms.simulate import simulate_study
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.files import read_json, write_json
from studyio.study import Study
from studyio.transcripts import read_transcripts, transcripts_file

STORED = Path(__file__).with_name("format_1")
CHANNELS = ["F7", "F8", "T7", "T8", "C3", "C4", "Cz", "Pz"]
RUNS = ["ridge-envelope", "word-classifier", "ctc", "lstm-mfcc"]
LISTENING_RUNS = ["best-envelope", "match-mismatch", "contrastive", "trf"]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_a_study_of_format_1_opens_whole():
    (recording,) = Study(STORED / "study").recordings()
    raw = recording.read_raw()
    assert recording.simulated and raw.info["sfreq"] == 160 and raw.get_montage()
    assert raw.ch_names == CHANNELS and raw.n_times == 4218
    assert raw.get_data()[2, 1000] == pytest.approx(-38.19666e-6)

    events = recording.events()
    assert [event.condition for event in events] == ["listen", "rest", "speak"] * 8
    heard, _, spoken = events[:3]
    assert (spoken.onset, spoken.trial, spoken.text, spoken.status) == (3.176125, 1, "yes", "ok")
    assert (spoken.voice_onset, spoken.voice_offset) == (0.3121, 0.6942)

    stimulus, rate = read_audio(recording.root / "stimuli" / heard.stim_file, 16000)
    played, _ = read_audio(recording.audio_file("playback"), start_s=heard.onset, duration_s=0.5)
    assert np.corrcoef(played, stimulus[: len(played)])[0, 1] > 0.99
    assert len(read_audio(recording.audio_file("microphone"))[0]) / rate == pytest.approx(26.36)


def test_a_study_of_format_2_opens_whole():
    dry, wet = Study(STORED.with_name("format_2") / "study").recordings()
    assert (dry.name, wet.acquisition, wet.run) == ("sub-01_ses-01_task-words_acq-dry_run-02", "wet", 2)
    for recording, microvolts in ((dry, 30), (wet, 10)):
        raw = recording.read_raw()
        assert recording.simulated and raw.ch_names == ["Fz", "Cz", "Pz"] and raw.n_times == 400
        assert raw.get_data()[0, 25] == pytest.approx(microvolts * 1e-6, rel=1e-3)
        assert [(e.onset, e.text, e.extra["value"]) for e in recording.events()] == [
            (0.5, "up", "31"),
            (2, "down", "32"),
        ]


def test_a_rig_and_its_calibration_give_the_delays_that_they_gave(monkeypatch):
    folder = STORED.with_name("rig_format_1")
    monkeypatch.setenv("EEGSPEECH_CALIBRATION", str(folder / "calibration.json"))
    rig = load_rig(folder / "rig.toml")
    assert (len(rig.eeg.electrodes), rig.eeg.types["VEOG"], rig.eeg.reference) == (64, "eog", "CMS")
    calibration = read_calibration(Setup(load_protocol("listen"), amplifier=(rig.eeg.stream, rig.eeg.sfreq)))
    delays = dict(timing_of(calibration.measurements, rig.delays).delays)
    assert delays == pytest.approx(
        {"eeg_s": 0.023, "output_s": 0.041, "microphone_s": 0.17, "screen_s": 0.017}
    )


def test_a_study_of_format_1_takes_a_new_run_and_trains(stored):
    more = ["prompts.count=2", "order.repeats=1", "eeg.sfreq=160", f"eeg.channels={CHANNELS}"]
    simulate_study("listen-speak", stored / "study", subjects=1, signal=10, overrides=more)
    assert [recording.run for recording in Study(stored / "study").recordings()] == [1, 2]
    results = evaluate(train("ridge-envelope", stored / "study", stored / "new", overrides=["split.folds=2"]))
    assert len(results["trials"]) == 10 and results["value"] > 0.3


def test_transcripts_of_format_1_open_whole(stored):
    (recording,) = Study(stored / "study").recordings()
    transcripts_file(recording).parent.mkdir(parents=True)
    shutil.copy(STORED.with_name("transcripts_format_1") / "transcripts.json", transcripts_file(recording))
    found = read_transcripts(recording)
    assert found.is_english and found.model["name"] == "openai/whisper-base" and len(found.trials) == 8
    for spoken in recording.events()[2::3]:
        assert found.trials[spoken.trial].is_of(spoken.onset, spoken.text)
        assert found.trials[spoken.trial].matches and found.trials[spoken.trial].said == spoken.text


@pytest.mark.parametrize("name", [*RUNS, *LISTENING_RUNS])
def test_a_run_of_format_1_gives_the_scores_that_it_gave(stored, name):
    if name in LISTENING_RUNS:
        shutil.copytree(STORED.with_name("listening_format_1") / name, stored / "runs" / name)
    before, now = read_json(stored / "runs" / name / "results.json"), evaluate(stored / "runs" / name)
    assert set(before) <= set(now) and now["metric"] == before["metric"]
    for old, new in zip(before["trials"], now["trials"], strict=True):
        assert (new["trial"], new.get("output")) == (old["trial"], old.get("output"))
        assert new["score"] == pytest.approx(old["score"], abs=1e-3)
    controls = {control: now["controls"][control] for control in before["controls"]}
    assert controls == pytest.approx(before["controls"], abs=1e-3) and now["verdict"] == before["verdict"]
    assert leaves(before).keys() <= leaves(read_json(stored / "runs" / name / "results.json")).keys()


@pytest.mark.parametrize("name", RUNS)
def test_a_run_of_format_1_decodes_without_its_study(tmp_path, name):
    run = Run(shutil.copytree(STORED / "runs" / name, tmp_path / "run"))
    rows = decode_recordings(run, Study(STORED / "study").recordings(), tmp_path / "decoded")
    assert len(rows) == 8
    if name == "word-classifier":
        said = [event.text for event in Study(STORED / "study").recordings()[0].events()[::3]]
        assert [row["text"] for row in rows] == said
    assert all(row["file"].stat().st_size if "file" in row else isinstance(row["text"], str) for row in rows)


@pytest.mark.parametrize(
    ("folder", "file", "opened"), [("study", "code/eegspeech.json", Study), ("runs/ctc", "run.json", Run)]
)
def test_a_later_format_is_refused_with_the_mend(stored, folder, file, opened):
    write_json(stored / folder / file, read_json(stored / folder / file) | {"format_version": 99})
    with pytest.raises(UserError, match=r"(?i)upgrade"):
        opened(stored / folder)
