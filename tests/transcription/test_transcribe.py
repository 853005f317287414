"""With the real Whisper, on synthetic voices."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from praatio import textgrid
from typer.testing import CliRunner

from acquisition.simulation.voice import synthesize, synthesize_naturally
from benchmarks.spoken_studies import RATE, Take, import_takes, in_a_room
from benchmarks.transcription import no_speech, transcribed
from decoding.data.trials import DataSettings, select_trials
from eegspeech.cli import app
from speech_models.piper import LJSPEECH
from studyio.errors import UserError
from studyio.events import write_events
from studyio.local_server import serving
from studyio.study import Study
from studyio.transcripts import read_transcripts, transcripts_file
from studyio.words import words_of
from tests.listening_test.conftest import browser, chromium  # noqa: F401
from transcription.recognition import Recogniser
from transcription.review import Review
from transcription.transcribe import Transcription

MARKUP = "<img src=x onerror=alert(1)> Call my brother."
# The prompt, and what is said.
TRIALS = [
    ("Please open the window.", "Please open the window."),
    ("I would like seven green apples.", "I would like seven red potatoes."),
    ("The train leaves at noon.", "Please open the window."),
    (MARKUP, ""),
]


def spoken(text, rng):
    return in_a_room(synthesize_naturally(text, LJSPEECH), rng) if text else rng.normal(0, 0.05, 2 * RATE)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The study before and after `transcribe`, and what that printed."""
    folder, rng = tmp_path_factory.mktemp("spoken"), np.random.default_rng(0)
    before = import_takes(folder / "before", [Take(prompt, spoken(said, rng)) for prompt, said in TRIALS])
    after = shutil.copytree(before, folder / "after")
    result = CliRunner().invoke(
        app, ["transcribe", str(after), "--language", "en", "--json"], catch_exceptions=False
    )
    return before, after, json.loads(result.stdout)


@pytest.fixture
def study(made, tmp_path):
    return Study(shutil.copytree(made[1], tmp_path / "study"))


def test_each_trial_gets_what_was_said_and_the_events_stay(made):
    before, after, printed = made
    rows = printed["trials"]
    assert [(row["trial"], row["text"]) for row in rows] == list(enumerate((p for p, _ in TRIALS), 1))
    assert [words_of(row["said"]) for row in rows] == [words_of(said) for _, said in TRIALS]
    assert [row["matches"] for row in rows] == [True, False, False, False]
    (model,) = printed["models"]
    assert model["name"] == "openai/whisper-base" and len(model["revision"]) == 40
    for path in before.glob("sub-*/**/*.*"):
        assert path.read_bytes() == (after / path.relative_to(before)).read_bytes()


def test_textgrids_have_words_and_phones_where_the_voice_is(made):
    grid = textgrid.openTextgrid(made[2]["trials"][0]["textgrid"], includeEmptyIntervals=False)
    words, phones = (grid.getTier(name).entries for name in ("words", "phones"))
    assert [word.label for word in words] == ["please", "open", "the", "window"]
    assert [phone.label for phone in phones[:4]] == ["P", "L", "IY", "Z"]
    assert (words[0].start, grid.maxTimestamp - words[-1].end) == pytest.approx((0.5, 0.5), abs=0.15)


def test_a_stopped_transcription_goes_on(study, monkeypatch):
    (recording,) = study.recordings()
    whole = read_transcripts(recording)
    stored = json.loads(transcripts_file(recording).read_text())
    transcripts_file(recording).write_text(json.dumps(stored | {"trials": stored["trials"][:3]}))
    asked, original = [], Recogniser.transcribe
    monkeypatch.setattr(Recogniser, "transcribe", lambda self, t: asked.append(t.number) or original(self, t))
    transcribed(study.root)
    assert asked == [4] and read_transcripts(recording) == whole


def test_training_leaves_out_mismatches_or_takes_what_was_said(study, made):
    def texts(use, root=study.root):
        settings = DataSettings(condition="speak", transcripts=use)
        return [words_of(trial.text) for trial in select_trials(Study(root).recordings(), settings, ["text"])]

    assert texts("unused") == [words_of(prompt) for prompt, _ in TRIALS]
    assert texts("matching") == [words_of(TRIALS[0][0])]
    assert texts("said") == [words_of(said) for _, said in TRIALS[:3]]
    with pytest.raises(UserError, match="eegspeech transcribe"):
        texts("matching", made[0])

    (recording,) = study.recordings()
    edited = [replace(event, text="Shut it.") if event.trial == 1 else event for event in recording.events()]
    write_events(recording.file("events.tsv"), edited)
    with pytest.raises(UserError, match="trial-001 has no transcript of its present events"):
        texts("matching")


def test_other_settings_are_not_mixed_in_and_a_damaged_file_is_named(study):
    with pytest.raises(UserError, match=r"in the language en\. Add --overwrite"):
        Transcription(study, language="de").run()
    with (
        Transcription(study).alone(),
        pytest.raises(UserError, match="Another"),
        Transcription(study).alone(),
    ):
        pass
    transcripts_file(study.recordings()[0]).write_text('{"format_version": 1}')
    with pytest.raises(UserError, match="is damaged"):
        transcribed(study.root)


def test_a_language_is_not_guessed(tmp_path):
    import_takes(tmp_path / "study", [Take("Bitte öffne das Fenster.", np.zeros(RATE))])
    with pytest.raises(UserError, match="--language de"):
        transcribed(tmp_path / "study")


def test_the_page_plays_accepts_and_corrects(study, browser):  # noqa: F811
    page, requested = browser.new_page(), []
    page.on("request", lambda request: requested.append(request.url))
    with serving(Review(Transcription(study)).routes()) as address:
        page.goto(address)
        expect(forms := page.locator("form")).to_have_count(3)
        expect(forms.nth(2).locator(".prompt")).to_have_text(MARKUP)
        duration_s = forms.first.locator("audio").evaluate("audio => audio.play().then(() => audio.duration)")
        second = next(event for event in study.recordings()[0].events() if event.trial == 2)
        assert duration_s == pytest.approx(second.duration, abs=0.02)
        forms.first.get_by_label("Said").fill("I would like seven tomatoes")
        forms.first.get_by_role("button", name="Accept").click()
        forms.nth(1).get_by_role("button", name="The prompt was said").click()
        expect(page.locator("#progress")).to_contain_text("2 of those are reviewed")
        assert not Axe().run(page).response["violations"]
        assert page.request.get(address.partition("?")[0] + "trials").status == 403
    assert all(url.startswith((address.partition("?")[0], "data:")) for url in requested)

    (again := Transcription(study)).run(overwrite=True)
    corrected, accepted = again.summary()["trials"][1:3]
    assert (corrected["said"], corrected["matches"]) == ("I would like seven tomatoes", False)
    assert accepted["matches"] and accepted["reviewed"]
    grid = textgrid.openTextgrid(corrected["textgrid"], includeEmptyIntervals=False)
    assert grid.getTier("words").entries[-1].label == "tomatoes"


def test_a_word_list_allows_for_none_of_them(tmp_path):
    rng = np.random.default_rng(0)
    said = [("yes", "Yes."), ("water", "Water."), ("help", "Water."), ("help", "Elephant.")]
    takes = [Take(prompt, spoken(text, rng)) for prompt, text in said]
    takes += [Take("yes", sound) for sound in no_speech(rng)]
    rows = transcribed(import_takes(tmp_path / "study", takes))
    assert [row["matches"] for row in rows] == [True, True] + [False] * 8
    assert [words_of(row["said"]) for row in rows[2:]] == [["water"], ["elephant"]] + [[]] * 6


def test_mandarin(tmp_path):
    rng, words = np.random.default_rng(0), ["你好", "谢谢", "再见"]
    takes = [
        Take(p, in_a_room(synthesize(s), rng)) for p, s in zip(words, [*words[:2], words[0]], strict=True)
    ]
    rows = transcribed(import_takes(tmp_path / "study", takes))
    assert [(row["said"], row["matches"]) for row in rows] == [
        ("你好", True),
        ("谢谢", True),
        ("你好", False),
    ]
    grid = textgrid.openTextgrid(rows[0]["textgrid"], includeEmptyIntervals=False)
    assert [word.label for word in grid.getTier("words").entries] == ["你", "好"]
    assert grid.getTier("phones").entries[0].label == "n"
