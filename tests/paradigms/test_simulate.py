import numpy as np
import pytest
import soundfile
from scipy import signal as dsp

from acquisition.simulation.voice import VOICE_RATE, synthesize
from paradigms.simulate import simulate_study
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.files import read_json, write_json

SHORT = ["prompts.count=3", "order.repeats=2", "order.break_s=1", "order.practice_trials=0"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    study = tmp_path_factory.mktemp("simulated")
    names = ("listen-speak", "imagined-speech", "noise-playback", "listen")
    return {name: simulate_study(name, study, subjects=1, overrides=SHORT)[0] for name in names}


def sound_of(run, event, track="microphone"):
    return read_audio(run.audio_file(track), start_s=event.onset, duration_s=event.duration)[0]


def test_all_four_protocols_make_one_valid_study(runs, assert_valid_bids):
    caps = {name: (len(run.read_raw().ch_names), run.read_raw().info["sfreq"]) for name, run in runs.items()}
    assert list(caps.values()) == [(31, 1000), (64, 1000), (31, 1000), (128, 512)]
    for run in runs.values():
        assert run.simulated and {event.trial for event in run.events()} == set(range(1, 7))
    assert_valid_bids(runs["listen"].root)


def test_the_played_sound_and_the_voice_lie_where_the_events_say(runs):
    run = runs["listen-speak"]
    for event in run.events():
        if event.condition == "listen":
            stimulus = read_audio(run.root / "stimuli" / event.stim_file)[0]
            assert np.corrcoef(stimulus, sound_of(run, event, "playback"))[0, 1] > 0.999
        if event.condition == "speak":
            loud_s = np.flatnonzero(np.abs(sound_of(run, event)) > 0.005) / VOICE_RATE
            assert (loud_s[0], loud_s[-1]) == pytest.approx((event.voice_onset, event.voice_offset), abs=0.08)


def test_imagined_speech_has_no_sound_no_muscle_and_a_timing_of_its_own(runs):
    run = runs["imagined-speech"]
    jaw = dsp.sosfilt(dsp.butter(4, 100, "high", fs=1000, output="sos"), run.read_raw().get_data(["T7"])[0])
    rows = {name: [e for e in run.events() if e.condition == name] for name in ("rest", "speak", "imagine")}
    muscle = {name: np.mean([jaw[round(e.onset * 1000) :][:1800].std() for e in rows[name]]) for name in rows}
    assert muscle["speak"] > 1.5 * muscle["rest"] and muscle["imagine"] < 1.1 * muscle["rest"]
    for spoken, imagined in zip(rows["speak"], rows["imagine"], strict=True):
        assert sound_of(run, imagined).std() < 0.02 * sound_of(run, spoken).std()
        assert imagined.extra["true_knots_s"] != spoken.extra["true_knots_s"]


def test_a_folder_of_takes_replaces_the_prompts_and_a_seed_repeats(tmp_path, eegspeech):
    (tmp_path / "voice").mkdir()
    for word, take in (("up", 0), ("up", 1), ("down", 0)):
        soundfile.write(
            tmp_path / f"voice/{word}_ann_{take}.wav", synthesize(word, pitch=40 + take), VOICE_RATE
        )
    eegspeech(
        "simulate", "listen-speak", "--study", tmp_path / "a", "--subjects", 1, "--voice", tmp_path / "voice"
    )
    same, other = (
        simulate_study("listen-speak", tmp_path / f"{seed}", subjects=1, seed=seed, voice=tmp_path / "voice")[
            0
        ]
        for seed in (0, 1)
    )
    assert {event.text for event in same.events()} == {"up", "down"}
    first = next((tmp_path / "a").rglob("*.eeg")).read_bytes()
    assert first == same.file("eeg.eeg").read_bytes() != other.file("eeg.eeg").read_bytes()


def test_simulated_runs_are_kept_out_of_a_real_study(tmp_path):
    (run,) = simulate_study("noise-playback", tmp_path, subjects=1, overrides=[*SHORT, "noise.kind=none"])
    write_json(run.file("eeg.json"), read_json(run.file("eeg.json")) | {"Simulated": False})
    with pytest.raises(UserError, match="holds real recordings"):
        simulate_study("listen-speak", tmp_path)
