"""Each protocol in a real window, over real LSL, through the PulseAudio loop-back."""

import os
import re

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from PIL import Image
from scipy import ndimage
from scipy import signal as dsp

from studyio.audio import read_audio
from studyio.files import read_json, write_json
from studyio.study import Study

QUICK = ["order.repeats=1", "order.gap_s=0.3", "order.break_s=0.2", "order.shuffle=false"]
REAL_MICROPHONE = "devices.microphone=default"
RED, GREEN, YELLOW = (224, 0, 0), (0, 192, 0), (255, 224, 0)
WORDS = ["脑电", "合成", "中文", "语音"]


def has_colour(colour):
    return lambda shot: np.abs(shot[320, 512] - np.array(colour)).max() <= 2


def white_marks(shot):
    marks = shot[:, 100:900].min(axis=2) > 150
    return marks[ndimage.find_objects(marks.astype(int))[0]] if marks.any() else marks[:0]


def read_word(shot):
    """The word whose drawing by matplotlib is most like the screen's, and how like."""
    font = FT2Font(next(path for path in font_manager.findSystemFonts() if "NotoSansCJK-Regular" in path))
    font.set_size(60, 100)
    likeness = {}
    for word in WORDS:
        font.set_text(word)
        font.draw_glyphs_to_bitmap()
        drawn = np.asarray(font.get_image()) > 127
        pair = (drawn[ndimage.find_objects(drawn.astype(int))[0]], white_marks(shot))
        small = [
            np.asarray(Image.fromarray(marks.astype(np.float32)).resize((24, 12))).ravel() for marks in pair
        ]
        likeness[word] = np.corrcoef(small)[0, 1]
    return max(likeness.items(), key=lambda item: item[1])


def rows(run, **wanted):
    return [event for event in run.events() if all(getattr(event, k) == value for k, value in wanted.items())]


def delay_s(run, event, track):
    """How long after the event's onset the track holds its stimulus."""
    heard, rate = read_audio(
        run.audio_file(track), start_s=event.onset - 0.3, duration_s=event.duration + 0.6
    )
    stimulus = read_audio(run.root / "stimuli" / event.stim_file, rate)[0]
    return dsp.correlate(heard, stimulus, "valid").argmax() / rate - 0.3


def test_listen_speak_needs_no_display_sound_card_or_keys(
    tmp_path, operator, no_sound_card, monkeypatch, assert_valid_bids
):
    monkeypatch.delenv("DISPLAY", raising=False)
    command = (
        "run",
        "listen-speak",
        "--study",
        tmp_path / "s",
        "--subject",
        "01",
        "--simulate",
        "--signal",
        300,
    )
    output = operator(
        *command, settings=[*QUICK, "prompts.texts=['Open the door.', 'Seven birds sang.']"]
    ).finishes()
    assert "2 of 2 trials are done" in output and re.search(r"Trial 2/2.* simulated-eeg \d+ Hz", output)
    (run,) = Study(tmp_path / "s").recordings()
    assert run.simulated
    for event in rows(run, condition="speak", status="ok"):
        knots_s = [float(knot) for knot in event.extra["true_knots_s"].split()]
        assert (event.voice_onset, event.voice_offset) == pytest.approx((knots_s[0], knots_s[-1]), abs=0.15)
        assert event.extra["ended_by"] == "voice" and event.duration > event.voice_offset + 0.6
    eeg = dsp.sosfilt(dsp.butter(2, (2, 20), "band", fs=1000, output="sos"), run.read_raw().get_data())
    for event in rows(run, condition="listen"):
        assert event.stim_file.startswith(event.text[:4].lower())
        assert abs(delay_s(run, event, "playback")) < 0.001
    onset = round(1000 * rows(run, condition="listen")[0].onset)
    assert eeg[:, onset : onset + 500].std() > 3 * eeg[:, onset - 500 : onset].std()
    assert_valid_bids(run.root)


def test_listen_speak_applies_the_calibration_once(
    tmp_path, eegspeech, operator, display, loop_back, calibration_file
):
    # A loop-back has next to no latency, so a stored 50 ms must show as exactly that: not 0, and not 100.
    eegspeech("calibrate", "--only", "level", input="71,5 dB\n")
    latency = {"latency_s": {"default, ALSA | 48000 Hz | 0.2 s": {"value": 0.05}}}
    write_json(calibration_file, read_json(calibration_file) | latency)
    command = ("run", "listen-speak", "--study", tmp_path / "s", "--subject", "01", "--simulate")
    settings = [
        *QUICK,
        REAL_MICROPHONE,
        "prompts.texts=['Open the door.']",
        "order.repeats=3",
        "phases.speak.duration_s=0.3",
    ]
    operator(*command, settings=[*settings, "phases.wait.duration_s=0.2", "order.block_size=3"]).finishes()
    (run,) = Study(tmp_path / "s").recordings()
    heard = rows(run, condition="listen")
    assert np.median([delay_s(run, event, "microphone") for event in heard]) == pytest.approx(
        -0.05, abs=0.015
    )
    assert np.median([delay_s(run, event, "playback") for event in heard]) == pytest.approx(0, abs=0.015)
    played = read_audio(run.audio_file("playback"), start_s=heard[0].onset, duration_s=heard[0].duration)[0]
    assert 20 * np.log10(played.std()) == pytest.approx(-35 - (71.5 - 65), abs=0.5)
    assert rows(run, trial_type="end")[0].text == "Levels are dB SPL"


def test_imagined_speech_shows_chinese_and_its_cues_and_sends_triggers(
    tmp_path, operator, display, loop_back
):
    box, port = os.openpty()
    command = ("run", "imagined-speech", "--study", tmp_path / "s", "--subject", "01", "--simulate")
    settings = [
        *QUICK,
        "prompts.count=1",
        "order.practice_trials=1",
        "screen.shapes=true",
        "screen.photodiode=top-left",
    ]
    settings += [f"phases.{name}.duration_s=1.2" for name in ("word", "rest", "speak", "imagine")]
    session = operator(*command, settings=[*settings, f"devices.trigger_port={os.ttyname(port)}"])
    session.reads("Trial 1/2")
    word = session.sees(lambda shot: 80 < white_marks(shot).shape[1] < 130)
    signs = [session.sees(has_colour(colour)) for colour in (RED, GREEN, YELLOW)]
    session.finishes()
    text, likeness = read_word(word)
    assert text == "脑电" and likeness > 0.8
    filled = []
    for shot in signs:
        sign = (shot == shot[320, 512]).all(axis=2)
        filled.append(sign[ndimage.find_objects(sign.astype(int))[0]].mean())
    assert filled == pytest.approx([1, np.pi / 4, 0.5], abs=0.04)  # A square, a circle and a triangle.
    assert {tuple(shot[20, 20]) for shot in signs} <= {(0, 0, 0), (255, 255, 255)}
    assert list(os.read(box, 100)) == [1, 0, 2, 0, 3, 0, 4, 0] * 2
    (run,) = Study(tmp_path / "s").recordings()
    imagined = rows(run, condition="imagine")
    assert [event.status for event in imagined] == ["practice", "ok"]
    assert all({"true_knots_s", "dropped_frames", "audio_underruns"} <= set(e.extra) for e in imagined)


def test_a_microphone_with_no_playback_beside_it_does_not_break_up(tmp_path, operator, display, loop_back):
    command = ("run", "imagined-speech", "--study", tmp_path / "s", "--subject", "01", "--simulate")
    settings = [*QUICK, REAL_MICROPHONE, "prompts.count=1", "order.practice_trials=0"]
    settings += [f"phases.{name}.duration_s=0.5" for name in ("word", "rest", "imagine")]
    operator(*command, settings=settings).finishes()
    (run,) = Study(tmp_path / "s").recordings()
    # Taking the driver's uneven reports for slips would count 70. A busy computer may cause a few real ones.
    assert sum(int(event.extra["audio_underruns"]) for event in rows(run, trial=1)) < 10


def test_a_15_db_step_of_the_noise_is_in_the_recording(tmp_path, operator, display, loop_back):
    command = ("run", "noise-playback", "--study", tmp_path / "s", "--subject", "01", "--simulate")
    settings = [
        *QUICK,
        REAL_MICROPHONE,
        "prompts.count=1",
        "order.repeats=3",
        "noise.kind=pink",
        "noise.fade_s=0.2",
    ]
    settings += [
        'noise.levels_db=[50, 65, "silence"]',
        "phases.speak.duration_s=1.5",
        "phases.ready.duration_s=0.1",
    ]
    operator(*command, settings=settings).finishes()
    (run,) = Study(tmp_path / "s").recordings()
    levels_db = {}
    for event in rows(run, condition="speak"):
        heard = read_audio(run.audio_file("microphone"), start_s=event.onset, duration_s=1.5)[0]
        levels_db[event.noise_level] = 20 * np.log10(np.median(heard.reshape(15, -1).std(axis=1)) + 1e-9)
    assert levels_db[65] - levels_db[50] == pytest.approx(15, abs=0.5)
    assert levels_db[None] < levels_db[50] - 40


def test_listen_takes_answers_and_pauses_when_the_amplifier_stalls(
    tmp_path, operator, display, loop_back, amplifier
):
    amp, companion = amplifier(kind="signal"), amplifier(kind="EMG", labels=["jaw"])
    settings = [
        *QUICK,
        f"eeg.stream={amp.name}",
        "eeg.cap=32",
        "eeg.sfreq=1000",
        "questions.share=1",
        "questions.limit_s=100",
    ]
    settings += ["prompts.texts=['Open the window.', 'Seven birds.']", "order.block_size=1"]
    settings += [f"eeg.also_record=['{companion.name}']"]
    session = operator("run", "listen", "--study", tmp_path / "s", "--subject", "01", settings=settings)

    def shows_a_question(shot):
        return white_marks(shot).shape[0] > 80

    session.reads("is simulated, and the study will say so")
    session.reads("Waiting for the space bar")
    session.presses("space")
    session.reads("Trial 1/2")
    session.sees(shows_a_question)
    session.presses("Left")
    session.reads("Waiting for the space bar")
    session.presses("space")
    session.reads("Trial 2/2")
    session.sees(shows_a_question)
    amp.sending = False
    session.reads(f"ALARM: no samples from {amp.name}")
    amp.sending = True
    session.reads("All streams are back")
    session.presses("p")
    session.reads("Trial 2/2")
    session.sees(shows_a_question)
    session.presses("Left")
    session.finishes()
    (run,) = Study(tmp_path / "s").recordings()
    assert run.simulated and len(run.read_raw().ch_names) == 31
    assert [(e.trial, e.status) for e in rows(run, condition="listen")] == [
        (1, "ok"),
        (2, "incomplete"),
        (2, "ok"),
    ]
    answers = [event.extra for event in rows(run, trial_type="question", status="ok")]
    assert sorted((extra["answer"], extra["correct"]) for extra in answers) == [("yes", "no"), ("yes", "yes")]
    assert [event.trial_type for event in rows(run, trial=None) if event.trial_type.islower()] == [
        "break",
        "stall",
        "pause",
        "resume",
        "end",
    ]


def test_keys_abort_kill_and_resume_leave_each_trial_complete_once(
    tmp_path, eegspeech, operator, display, no_sound_card
):
    protocol = tmp_path / "ours.toml"
    protocol.write_text(
        "format_version = 1\n"
        "[prompts]\ntexts = ['one', 'two', 'three', 'four', 'five']\n[order]\ngap_s = 0.2\n"
        "[phases.read]\ncondition = 'cue'\nshow = 'text'\nuntil = 'key'\nduration_s = 200\n"
    )
    command = ("run", protocol, "--study", tmp_path / "s", "--subject", "01", "--simulate")
    first = operator(*command)
    for line, keys in [
        ("Trial 1/5", ["r"]),
        ("Trial 1/5", ["n", "c", "o", "u", "x", "BackSpace", "g", "h", "Return", "space"]),
        ("Trial 2/5", ["p"]),
        ("Paused", ["p"]),
        ("Trial 2/5", ["b", "space"]),
        ("Trial 3/5", ["Escape"]),
    ]:
        first.reads(line)
        first.presses(*keys)
    assert "2 of 5 trials are done" in first.finishes()
    assert "Add --resume" in eegspeech(*command, code=2).stderr

    # The stored plan goes on, whatever has happened to the protocol since.
    protocol.write_text(protocol.read_text().replace("'five'", "'six'"))
    second = operator(*command, "--resume")
    second.reads("Trial 3/5")
    second.presses("space")
    second.reads("Trial 4/5")
    second.process.kill()
    second.process.wait()  # As a shell does. Until its last thread is gone, it holds the session's lock.

    third = operator(*command, "--resume")
    for line in ("Trial 4/5", "Trial 5/5"):
        third.reads(line)
        third.presses("space")
    assert "5 of 5 trials are done" in third.finishes()

    runs = Study(tmp_path / "s").recordings()
    attempts = [[(e.trial, e.status) for e in rows(run, trial_type="read")] for run in runs]
    assert attempts[0] == [(1, "repeated"), (1, "ok"), (2, "incomplete"), (2, "bad"), (3, "incomplete")]
    assert (attempts[1][0], attempts[2]) == ((3, "ok"), [(4, "ok"), (5, "ok")])
    complete = [e.text for run in runs for e in run.events() if e.status in ("ok", "bad")]
    assert sorted(complete) == ["five", "four", "one", "three", "two"]
    assert rows(runs[0], trial_type="note")[0].text == "cough"
