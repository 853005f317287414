import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.training import train
from paradigms.simulate import simulate_study
from studyio.errors import UserError
from studyio.events import write_events
from studyio.files import read_json, write_json
from studyio.study import Study

TINY = ["order.repeats=3", "order.practice_trials=0", "order.break_s=0", "eeg.sfreq=250"]
QUICK = ["training.epochs=1", "split.folds=1"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ets") / "study"
    simulate_study("imagined-speech", folder, subjects=1, signal=10, overrides=TINY)
    return folder


def blank_eeg(recording, event):
    n_channels = len(recording.read_raw().ch_names)
    eeg = np.fromfile(recording.file("eeg.eeg"), np.float32).reshape(-1, n_channels)
    eeg[round(event.onset * 250) : round((event.onset + event.duration) * 250)] = 0
    eeg.tofile(recording.file("eeg.eeg"))


def wav_of(run, study, trial, folder):
    decode_recordings(Run(run), Study(study).recordings(), folder)
    return (folder / f"{trial}.wav").read_bytes()


def test_a_test_trial_gives_the_same_wav_without_its_label_audio_and_overt_eeg(study, tmp_path):
    run = train("ets", study, tmp_path / "run", overrides=QUICK)
    trial = Run(run).model_splits[0].fold.test[0].trial
    expected = wav_of(run, study, trial, tmp_path / "whole")

    stripped = shutil.copytree(study, tmp_path / "stripped")
    (recording,), number = Study(stripped).recordings(), int(trial[-3:])
    events = recording.events()
    own = {event.condition: event for event in events if event.trial == number}
    write_events(
        recording.file("events.tsv"),
        [
            replace(e, text=None, voice_onset=None, voice_offset=None, extra={}) if e.trial == number else e
            for e in events
        ],
    )
    blank_eeg(recording, own["speak"])
    sound, rate = soundfile.read(recording.audio_file("microphone"))
    sound[round(own["speak"].onset * rate) : round(own["imagine"].onset * rate)] = 0
    soundfile.write(recording.audio_file("microphone"), sound, rate, subtype="PCM_24")
    # Training anew shows that none of the three reached the weights either.
    again = train("ets", stripped, tmp_path / "again", overrides=QUICK)
    recording.audio_file("microphone").unlink()
    assert wav_of(again, stripped, trial, tmp_path / "without") == expected

    blank_eeg(recording, own["imagine"])
    assert wav_of(again, stripped, trial, tmp_path / "no-eeg") != expected


def test_the_papers_form_trains_on_waveforms_where_its_layers_are_narrowed(study, tmp_path):
    narrow = ["options.xi_width=8", "options.xii_width=8", "options.rounds=1", "cleaning.sfreq=125"]
    run = Run(train("ets", study, tmp_path / "run", size="paper", overrides=QUICK + narrow))
    frontend, ets = run.load(run.model_splits[0])
    example = run.corpus.examples(run.model_splits[0].fold.test, frontend)[0]
    sound = ets.sound(ets.predict(example.eeg))
    assert (
        len(frontend.channels) == 45 and sound.shape == (32000,) and np.isfinite(sound).all() and sound.any()
    )
    for n_samples in (3, 333):
        assert len(ets.predict(np.resize(example.eeg, (n_samples, 45)))) == n_samples


def test_a_run_stored_without_the_later_options_decodes_as_a_plain_network(study, tmp_path):
    later = {"gated": "false", "root_loss": "false", "passes": 1, "matching": 0}
    run = train(
        "ets", study, tmp_path / "run", overrides=QUICK + [f"options.{k}={v}" for k, v in later.items()]
    )
    model_split, description = Run(run).model_splits[0], read_json(run / "run.json")
    expected = wav_of(run, study, model_split.fold.test[0].trial, tmp_path / "with")
    assert not [name for name in Run(run).load(model_split)[1].weights() if re.search("scales|matcher", name)]
    for key in later:
        del description["recipe"]["options"][key]
    write_json(run / "run.json", description)
    assert wav_of(run, study, model_split.fold.test[0].trial, tmp_path / "without") == expected


def test_the_paper_size_refuses_with_its_figure_where_memory_is_short(study, tmp_path, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=16e9))
    with pytest.raises(UserError, match=r"3\.\d\d billion weights and needs about 5\d GB .* 16 GB are free"):
        train("ets", study, tmp_path / "run", size="paper")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.condition=speak", "both spoken and imagined"),
        ("target.kind=mfcc13", "target.kind=mel"),
        ("options.hop_s=0.001", "under one sample"),
        ("options.hop_s=1", "not be longer than frame_s"),
    ],
)
def test_wrong_settings_get_one_clear_error(study, tmp_path, setting, message):
    with pytest.raises(UserError, match=message):
        train("ets", study, tmp_path / "run", overrides=[*QUICK, setting])


def test_a_dead_microphone_gets_one_clear_error(study, tmp_path):
    silent = shutil.copytree(study, tmp_path / "silent")
    file = Study(silent).recordings()[0].audio_file("microphone")
    sound, rate = soundfile.read(file)
    soundfile.write(file, 0 * sound, rate)
    with pytest.raises(UserError, match="silent in every training trial"):
        train("ets", silent, tmp_path / "run", overrides=QUICK)
