"""`score`, on folders of sound and on tables of text."""

import json
import shutil

import jiwer
import numpy as np
import pytest

from evaluation.metrics.sound import RATE
from evaluation.score.command import in_text, score
from studyio.audio import resample, write_audio
from studyio.errors import UserError
from studyio.text import plain_words


@pytest.fixture
def folders(spoken, tmp_path):
    """Outputs are quiet, noisy copies at another rate, in another format and letter case."""
    rng = np.random.default_rng(0)
    for number, (text, sound) in enumerate(spoken.items()):
        write_audio(tmp_path / "reference" / f"item{number}.wav", sound.samples, RATE)
        (tmp_path / "reference" / f"item{number}.lab").write_text(text)
        noisy = 0.3 * sound.samples + rng.normal(0, 3e-4, len(sound))
        write_audio(tmp_path / "output" / f"ITEM{number}.flac", resample(noisy, RATE, 22050), 22050)
    return tmp_path / "reference", tmp_path / "output"


def table(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def test_good_sound_beats_its_controls(folders, tmp_path):
    (folders[0] / "item0.lab").unlink()
    texts = table(tmp_path / "texts.csv", "File;Transcript\nitem0.WAV;Open the window.")
    findings = score(*folders, texts=texts, report=tmp_path / "report.html")
    results, measures = findings.results, findings.results["speech"]["measures"]
    assert (results["verdict"], results["n_items"], results["warnings"]) == ("above-controls", 8, [])
    assert results["listener"] == results["identification"] == measures["listener"]["reference"]["value"] == 1
    assert measures["listener"]["decoded"]["n"] == 8 and measures["listener"]["decoded"]["ci95"][0] < 0.8
    assert measures["listener"]["mismatched"]["value"] <= 0.25
    for control in ("mismatched", "noise", "mean_spectrum", "silence"):
        assert results["mcd"] < 2 < 4 < measures["mcd"][control]["value"]
    assert results["speech"]["phonemes"]["aligned_by"] == {"pocketsphinx": 8}
    shown = in_text(findings)
    assert shown.index("MCD (dB)") < shown.index("MCD after warping")
    assert "By phoneme group" in (tmp_path / "report.html").read_text()
    with pytest.raises(UserError, match="--overwrite"):
        score(*folders, report=tmp_path / "report.html")


def test_one_sound_for_every_item_does_not(folders):
    reference, output = folders
    for number in range(1, 8):
        shutil.copy(output / "ITEM0.flac", output / f"ITEM{number}.flac")
    (output / "ITEM7.flac").rename(output / "other.flac")
    for text in reference.glob("*.lab"):
        text.unlink()
    results = score(reference, output).results
    assert (results["verdict"], results["n_items"]) == ("not-above-controls", 7) and "listener" not in results
    assert all(word in " ".join(results["warnings"]) for word in ("item7", "other", "differ in length"))


def test_the_command_scores_a_file_against_itself(eegspeech, folders):
    file = folders[0] / "item1.wav"
    results = json.loads(eegspeech("score", file, file, "--json").stdout)
    assert (results["mcd"], results["rmse"]) == (0, 0) and "c1 to c12" in results["speech"]["mcd_variant"]


def test_wrong_sound_is_refused(folders, tmp_path):
    reference, output = folders
    (empty := tmp_path / "empty").mkdir()
    write_audio(tmp_path / "silent" / "item1.wav", np.zeros(RATE), RATE)
    write_audio(tmp_path / "strange" / "x.wav", np.ones(RATE) / 2, RATE)
    for arguments, message in [
        ((reference, tmp_path / "none"), "does not exist"),
        ((reference, output / "ITEM0.flac"), "two of one kind"),
        ((reference, empty), "no sound files"),
        ((reference, tmp_path / "strange"), "share no name"),
        ((tmp_path / "silent", output), "is silent"),
        ((reference / "item0.wav", table(tmp_path / "bad.wav", "text")), "cannot be read as sound"),
    ]:
        with pytest.raises(UserError, match=message):
            score(*arguments)


def test_error_rates_are_jiwers_whatever_the_order_and_form(spoken, tmp_path):
    references = [plain_words(text) for text in spoken]
    outputs = ["open a window", "", *references[2:]]
    lines = [f"u{number}\t{text.upper()}" for number, text in enumerate(outputs)]
    results = score(
        table(tmp_path / "a.csv", "id,text\n" + "\n".join(f'U{n},"{text}"' for n, text in enumerate(spoken))),
        table(tmp_path / "b.tsv", "\r\n".join(["Item\tHypothesis", *reversed(lines)]), "utf-16"),
    ).results
    assert (results["cer"], results["wer"]) == pytest.approx(
        (jiwer.cer(references, outputs), jiwer.wer(references, outputs))
    )
    assert results["controls"]["mismatched"] > 0.6 < results["controls"]["best_constant"]
    by_line = score(
        table(tmp_path / "a.txt", "\n".join(spoken)), table(tmp_path / "b.txt", "\n".join(outputs))
    )
    assert by_line.results["wer"] == results["wer"]


def test_only_the_first_line_of_a_txt_file_can_be_a_header(tmp_path):
    words = table(tmp_path / "a.txt", "yes\nsentence\nno")
    headed = table(tmp_path / "b.txt", "id\ttext\n1\tyes\n2\tsentence\n3\tnot")
    assert score(words, headed).results["wer"] == pytest.approx(1 / 3)


def test_the_text_verdict_needs_more_than_a_constant_sentence(spoken, tmp_path):
    reference = table(tmp_path / "a.txt", "\n".join([*spoken] * 2))
    constant = table(tmp_path / "b.txt", "Bring me water.\n" * 16)
    assert score(reference, reference).results["verdict"] == "above-controls"
    assert score(reference, constant).results["verdict"] == "not-above-controls"
    assert score(constant, constant).results["verdict"] == "not-above-controls"


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("id,text\na,x\nA,y", "stands twice"),
        ("text\nx", "cannot be paired"),
        ("id,score\na,1", "no column 'text'"),
    ],
)
def test_wrong_tables_are_refused(tmp_path, output, message):
    with pytest.raises(UserError, match=message):
        score(table(tmp_path / "a.csv", "id,text\na,one\nb,two"), table(tmp_path / "b.csv", output))
