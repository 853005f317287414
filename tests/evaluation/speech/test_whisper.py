import numpy as np
import pytest

from acquisition.simulation.voice import VOICE_RATE, synthesize_naturally
from evaluation.score.command import score
from speech_models.piper import LJSPEECH
from studyio.audio import write_audio
from studyio.errors import UserError


def test_whisper_stands_beside_the_real_speech_and_a_mismatched_output(tmp_path):
    said = {
        "Please open the window.": "Please open the window.",
        "Bring me 7 apples.": "Bring me seven books.",
    }
    for number, (text, output) in enumerate(said.items()):
        for folder, words in (("real", text), ("made", output)):
            write_audio(
                tmp_path / folder / f"{number}.wav", 0.5 * synthesize_naturally(words, LJSPEECH), VOICE_RATE
            )
        (tmp_path / "real" / f"{number}.txt").write_text(text)
    found = score(
        tmp_path / "real", tmp_path / "made", report=tmp_path / "report.html", whisper="base"
    ).results
    words, errors = (
        {c: v["value"] for c, v in found["whisper"][key].items()} for key in ("words_correct", "wer")
    )
    assert words == pytest.approx({"reference": 1, "decoded": 7 / 8, "mismatched": 0})
    assert (errors["reference"], errors["decoded"]) == pytest.approx((0, 1 / 8))
    assert "Whisper as a listener" in (tmp_path / "report.html").read_text()


def test_whisper_needs_sound_and_text(tmp_path):
    write_audio(sound := tmp_path / "a.wav", 0.1 * np.sin(np.arange(8000)), VOICE_RATE)
    assert any("Whisper was not used" in each for each in score(sound, sound, whisper="base").warnings)
    (table := tmp_path / "texts.txt").write_text("one\ntwo\n")
    with pytest.raises(UserError, match="go with sound files"):
        score(table, table, whisper="base")
