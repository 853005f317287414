import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pyloudnorm
import pytest
import soundfile
from scipy import signal

from listening_test.create import create_survey
from listening_test.design import clip_path, read_design
from listening_test.settings import SurveySettings, load_settings
from listening_test.signals import BURST_RATE, huggins_bursts, low_passed
from listening_test.wording import built_in_wording
from studyio.audio import write_audio
from studyio.errors import UserError
from tests.listening_test.listener import MARKS, PITCHES, RATE, Sitting, sound_of, write_run
from tests.manual.pages import blocks


def write_files(folder, *names):
    for name in names:
        write_audio(folder / name, sound_of("apple", "decoded"), RATE)
    return folder


def clips_under_test(design):
    return [design.clips[clip] for task in design.tasks if task.role == "test" for clip in task.clips]


def placed(survey):
    return {(clip.condition, clip.item) for clip in clips_under_test(survey.design)}


def test_one_command_makes_xiongs_survey(eegspeech, run_folder, tmp_path):
    done = eegspeech("survey", "create", run_folder, "--out", tmp_path / "s", "--settings", "xiong")
    design = read_design(tmp_path / "s")
    assert (design.method, design.n_choices, design.settings.scale) == ("word-choice-mos", 4, "xiong")
    assert {clip.condition for clip in clips_under_test(design)} == set(MARKS)
    assert set(design.words) == set(PITCHES) and "simulated" in done.stdout
    assert re.search(r"difference of 0.5 in 80% of studies: \d+ items a condition and 30 raters", done.stdout)


def test_the_survey_needs_no_other_part_of_the_suite(run_folder, tmp_path):
    script = """
import sys
import listening_test.analysis.export, listening_test.web.owner_page, listening_test.web.server
from eegspeech.cli import app
app(standalone_mode=False)
assert not {"torch", "psychopy", "mne", "librosa", "sklearn", "pylsl"} & set(sys.modules)
"""
    arguments = ["survey", "create", run_folder, "--out", tmp_path / "s"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True, capture_output=True)
    assert read_design(tmp_path / "s").method == "word-choice-mos"


def test_runs_share_their_recordings(run_folder, tmp_path):
    same = shutil.copytree(run_folder, tmp_path / "same")
    other = write_run(tmp_path / "other", subjects=["01"], simulated=False, seconds=0.4)
    design = create_survey([other, same, run_folder / "audio"], tmp_path / "s")
    clips = clips_under_test(design)
    assert {"same", "same mismatched_eeg", "other", run_folder.name} < {clip.condition for clip in clips}
    assert sum(clip.condition == "reference" for clip in clips) == 12 and design.simulated


def test_folder_layouts(make_survey, tmp_path):
    by_condition = write_files(tmp_path / "a", "ours/s1/x.wav", "theirs/s1/X.flac", ".cache/y.wav")
    (by_condition / "ours/s1/x.txt").write_text("Good morning\n", encoding="utf-16")
    survey = make_survey(by_condition, method="transcription")
    assert placed(survey) == {("ours", "s1/x"), ("theirs", "s1/x")}
    assert {(clip.subject, clip.text) for clip in clips_under_test(survey.design)} == {("s1", "Good morning")}
    by_item = write_files(tmp_path / "b", "one/Ref.wav", "one/ours.wav")
    assert placed(make_survey(by_item)) == {("Ref", "one"), ("ours", "one")}
    by_name = write_files(tmp_path / "c", "ours-x-1.wav", "theirs-x-2.wav")
    assert placed(make_survey(by_name, file_names="{condition}-{item}-*")) == {("ours", "x"), ("theirs", "x")}


def test_a_table_brings_its_own_training_traps_and_gold(make_survey, tmp_path, clock):
    write_files(tmp_path / "wav", "a.wav", "b.wav", "c.wav", "d.wav")
    rows = ["File;System;Role;Answer", r"wav\a.wav;ours;;", "wav/b.wav;;Training;", "wav/c.wav;;trap;4"]
    (tmp_path / "clips.csv").write_text("\n".join([*rows, "wav/d.wav;;gold;4"]), encoding="utf-16")
    survey = make_survey(tmp_path / "clips.csv", stop_early=False)
    assert [task.role for task in survey.design.tasks] == ["test", "training", "trap", "gold"]
    # The listener scores each of these 3: within a point of the gold, but not what the trap asks.
    passed = {step.kind: step.passed for step in Sitting(survey, clock).go_to("done").steps}
    assert (passed["trap"], passed["gold"]) == (False, True)


def test_clips_are_matched_in_loudness_without_overload(make_survey, tmp_path):
    noise = np.random.default_rng(0).normal(0, 1, 48_000)
    spiky = noise * 0.01
    spiky[20_000] = 0.4
    for name, samples, rate in (
        ("loud", noise * 0.2, 48_000),
        ("faint", noise * 3e-4, 8000),
        ("spiky", spiky, RATE),
    ):
        write_audio(tmp_path / "clips" / f"{name}.wav", samples, rate)
    survey = make_survey(tmp_path / "clips")
    clips = [soundfile.read(clip_path(survey.folder, clip)) for clip in range(len(survey.design.clips))]
    levels = [pyloudnorm.Meter(rate).integrated_loudness(samples) for samples, rate in clips[:3]]
    assert np.ptp(levels) < 0.1 and -36 < levels[0] < -26
    assert {rate for _, rate in clips} == {48_000} and max(np.abs(one).max() for one, _ in clips) < 0.96


def test_nothing_is_dropped_mixed_or_raised_without_a_word(make_survey, tmp_path, caplog):
    clips, tone = (
        write_files(tmp_path / "clips", "A/a.wav", "A/b.wav", "B/a.wav"),
        sound_of("river", "decoded"),
    )
    (tmp_path / "elsewhere").mkdir()
    (clips / "C").symlink_to(tmp_path / "elsewhere")
    (clips / "A/loop").symlink_to(clips)
    soundfile.write(clips / "C/a.opus", tone, RATE, format="OGG", subtype="OPUS")
    soundfile.write(clips / "C/b.aiff", np.repeat(tone, 4), 4 * RATE)
    (clips / "C/c.m4a").write_bytes(b"sound")
    for name, samples in {
        "D/a": np.stack([tone, -0.9 * tone], axis=1),
        "D/b": np.stack([tone, 0 * tone], axis=1),
        "E/a": np.random.default_rng(0).normal(0, 3e-5, RATE),
        "E/b": tone / 200,
    }.items():
        write_audio(clips / f"{name}.wav", samples, RATE)
    survey = make_survey(clips)
    assert len(placed(survey)) == 9
    for words in (
        r"files left out \(.m4a\): 1",
        "'B' lacks these items: b",
        r"same file as their item.*B.a\.wav",
        r"cancel when mixed.*D.a\.wav",
        r"differ, and are mixed.*D.b\.wav",
        r"resampled to 48000 Hz.*b\.aiff",
        r"are not raised.*E.a\.wav",
        r"may leave only hiss.*E.b\.wav",
        r"'E' is \d+ dB quieter",
    ):
        assert re.search(words, caplog.text), words
    muted = [(clip.condition, clip.item) for clip in survey.design.clips].index(("E", "a"))
    assert np.abs(soundfile.read(clip_path(survey.folder, muted))[0]).max() < 3e-4


def test_levels_can_be_kept(make_survey, run_folder):
    survey = make_survey(match_loudness=False)
    for index, clip in enumerate(survey.design.clips[:3]):
        ours, theirs = (
            soundfile.read(file)[0].std() for file in (clip_path(survey.folder, index), clip.source)
        )
        assert ours == pytest.approx(theirs, rel=0.02)


def test_real_mushra_audio_of_uneven_length(make_survey, real_data, tmp_path):
    for index, file in enumerate(sorted((real_data / "mushra-audio").glob("*/*.wav"))):
        samples, rate = soundfile.read(file)
        (tmp_path / "in" / file.parent.name).mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / "in" / file.parent.name / file.name, samples[: -1 - 97 * index], rate)
    survey = make_survey(tmp_path / "in", method="mushra")
    assert survey.design.reference == "ref" and len(survey.design.tasks) == 2
    for task in survey.design.tasks:
        clips = [soundfile.read(clip_path(survey.folder, clip))[0] for clip in task.clips]
        assert len(clips) == 12 and len({len(clip) for clip in clips}) == 1
        assert np.ptp([pyloudnorm.Meter(24_000).integrated_loudness(clip) for clip in clips]) < 0.2


@pytest.mark.parametrize(("rate", "cutoff_hz"), [(48_000, 3500), (16_000, 7000)])
def test_anchors_are_flat_steep_and_not_delayed(rate, cutoff_hz):
    response = low_passed(signal.unit_impulse(4001, "mid"), rate, cutoff_hz)
    hz, gain = signal.freqz(response, worN=4096, fs=rate)
    level_db = 20 * np.log10(np.abs(gain))
    assert np.abs(level_db[hz <= cutoff_hz]).max() < 0.1 and level_db[hz >= cutoff_hz + 500].max() < -60
    assert response.argmax() == 2000


def test_the_headphone_tone_is_in_neither_ear_alone():
    bursts = np.stack([huggins_bursts(1, seed)[round(1.1 * BURST_RATE) :][:12_800] for seed in range(40)])
    spectra = np.fft.rfft(bursts, axis=1)
    distance_hz = np.abs(np.fft.rfftfreq(12_800, 1 / BURST_RATE) - 600)
    inside, outside = spectra[:, distance_hz < 25], spectra[:, distance_hz > 60]
    assert np.allclose((abs(inside) ** 2).mean((0, 1)), (abs(outside) ** 2).mean((0, 1)), rtol=0.15)
    for part, expected in ((inside, -1), (outside, 1)):
        assert np.corrcoef(part[..., 0].real.ravel(), part[..., 1].real.ravel())[0, 1] * expected > 0.95


def test_chinese_has_every_key_and_placeholder_of_english():
    def placeholders(language):
        return {key: set(re.findall(r"\{\w+\}", text)) for key, text in built_in_wording(language).items()}

    assert placeholders("zh") == placeholders("en")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["method=mushar"], "Did you mean 'mushra'"),
        (["trails=5"], "Did you mean 'trials'"),
        (["scale=['one']"], "2 to 10 labels"),
        (["method=word-choice"], "has no text"),
        (["method=word-choice", "file_names={text}"], "leaves no choice"),
        (["method=mushra"], "needs a reference"),
        (["method=mushra", "max_plays=2"], "cannot apply"),
        (["method=ab"], "same item in two conditions"),
        (["reference=clean"], "not among the conditions"),
        (["file_names={text}_{subject}"], "does not fit"),
        (["file_names={word}"], "cannot use"),
        (["languages=fr"], "no wording for the language"),
        (["wording.en.consnet=Hello"], "Did you mean 'consent'"),
        (["wording.en.consent=Hello {name}"], "nothing fills"),
        (["completion_url=example.org"], "must start with https"),
        (["method=dmos"], "needs a reference"),
        (["questionnaire=agee"], "Did you mean 'age'"),
        (["screening.min_age=18"], "needs that question"),
        (["questionnaire=hearing", "screening.accept.hearing=fine"], "no answer to the question"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(overrides, message, tmp_path):
    source = write_files(tmp_path / "clips", "a.wav")
    with pytest.raises(UserError, match=message):
        create_survey([source], tmp_path / "s", load_settings(None, overrides))
    assert list(tmp_path.iterdir()) == [source]


def test_bad_sources_are_named(tmp_path):
    (tmp_path / "empty").mkdir()
    (write_files(tmp_path / "broken", "a.wav") / "b.wav").write_text("no sound")
    write_audio(tmp_path / "long" / "a.wav", np.zeros(121 * 8000), 8000)
    write_files(tmp_path / "twice", "a.wav", "a.flac")
    (tmp_path / "t.csv").write_text("file\nabsent.wav\n")
    for name, message in {
        "absent": "does not exist",
        "empty": "holds no sound files",
        "broken": r"b\.wav cannot be read as sound",
        "long": "limit for a clip",
        "twice": "are both item",
        "twice/a.wav": "single sound file",
        "t.csv": "line 2",
    }.items():
        with pytest.raises(UserError, match=message):
            create_survey([tmp_path / name], tmp_path / "s")


def test_nothing_is_overwritten_unasked_and_votes_never(make_survey, run_folder, clock):
    survey = make_survey()
    with pytest.raises(UserError, match="--overwrite"):
        create_survey([run_folder], survey.folder)
    with pytest.raises(UserError, match="other files"):
        create_survey([run_folder], run_folder, overwrite=True)
    survey.store.close()
    assert create_survey([run_folder], survey.folder, SurveySettings(trials=2), overwrite=True).n_trials == 2
    survey = make_survey()
    Sitting(survey, clock).answer()
    with pytest.raises(UserError, match="already has raters"):
        create_survey([run_folder], survey.folder, overwrite=True)


def test_a_rater_who_consents_while_the_clips_are_written_is_not_overwritten(
    make_survey, run_folder, clock, monkeypatch
):
    survey = make_survey()
    monkeypatch.setattr("listening_test.create.note_gaps", lambda _: Sitting(survey, clock).answer())
    with pytest.raises(UserError, match="already has raters"):
        create_survey([run_folder], survey.folder, overwrite=True)
    assert read_design(survey.folder).id == survey.design.id


def test_a_newer_format_asks_for_an_upgrade(make_survey):
    path = make_survey().folder / "survey.json"
    path.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(UserError, match="Upgrade"):
        read_design(path.parent)


@pytest.mark.parametrize("page", ["listening-tests.md", "survey-study.md"])
def test_the_manuals_settings_make_a_survey(page, run_folder, tmp_path):
    (tmp_path / "s.toml").write_text("\n".join(blocks(page, "toml")), encoding="utf-8")
    assert (
        create_survey([run_folder], tmp_path / "s", load_settings(tmp_path / "s.toml")).settings
        != SurveySettings()
    )
