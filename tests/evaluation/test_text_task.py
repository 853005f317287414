"""Text from `train` to the report, on a small simulated study."""

import json
import shutil

import pytest

from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.text.arpa import to_arpa
from decoding.text.ngrams import fit_ngrams
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.errors import UserError
from studyio.study import Study
from studyio.text import plain_words

SENTENCES = ["Open <b>the</b> door.", "We walked home slowly after the party.", "Bring me some water now."]
QUICK = ["cleaning.ica=none", "split.folds=1", "split.test_share=0.4", "options.units=32"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")
    (folder / "prompts.txt").write_text("\n".join(SENTENCES))
    changes = [
        f"prompts.file='{folder / 'prompts.txt'}'",
        "prompts.count=3",
        "order.repeats=10",
        "order.break_s=0",
    ]
    simulate_study(
        "listen-speak", folder / "study", subjects=1, signal=30, overrides=[*changes, "eeg.sfreq=250"]
    )
    return folder / "study"


@pytest.fixture(scope="module")
def listening_run(study):
    """With a language model from a file that is gone by the time the run is used."""
    arpa = study.with_name("model.arpa")
    # It knows every word, since the search avoids those that it lacks, and favours a sentence of its own.
    texts = ["the door we walked home"] * 10 + [plain_words(sentence) for sentence in SENTENCES]
    arpa.write_text(to_arpa(fit_ngrams(texts, "words", 2)))
    changes = ["data.condition=listen", "training.epochs=60", f"options.language_model.arpa='{arpa}'"]
    changes += ["options.language_model.weight=0.1", "options.language_model.bonus=1"]
    run = train("attention", study, study.with_name("run"), overrides=[*QUICK, *changes])
    arpa.unlink()
    return run


def test_a_good_decoder_is_not_above_controls_where_length_gives_the_sentence_away(listening_run):
    results = evaluate(listening_run)
    assert results["metric"] == "wer" and results["value"] == pytest.approx(results["wer"])
    assert results["wer"] < 0.2 and results["distinct_outputs"] >= results["distinct_references"] == 3
    assert results["controls"]["length_only"] == 0 < results["controls"]["constant_sentence"]
    assert results["verdict"] == "not-above-controls" and results["closed_vocabulary"]
    assert any("--set data.length_s=" in warning for warning in results["warnings"])
    report = (listening_run / "report.html").read_text(encoding="utf-8")
    assert "Open &lt;b&gt;the&lt;/b&gt; door." in report and "says “the door we walked home" in report


def test_cut_to_one_length_it_is_above_controls(study, tmp_path):
    changes = ["data.condition=listen", "data.length_s=1.2", "training.epochs=60", "split.test_share=0.5"]
    results = evaluate(train("attention", study, tmp_path / "run", overrides=[*QUICK, *changes]))
    assert results["controls"]["length_only"] == results["controls"]["constant_sentence"]
    assert (results["verdict"], results["warnings"]) == ("above-controls", [])


def test_changing_the_references_changes_no_output(study, listening_run, tmp_path):
    before, copy = evaluate(listening_run), shutil.copytree(listening_run, tmp_path / "run")
    split = json.loads((copy / "split.json").read_text(encoding="utf-8"))
    tested = {part["trial"] for part in split["folds"][0]["test"]}
    split["trials"] = [t | {"text": f"quite {t['id']}"} if t["id"] in tested else t for t in split["trials"]]
    (copy / "split.json").write_text(json.dumps(split))
    after = evaluate(copy, study=study)
    assert [row["output"] for row in after["trials"]] == [row["output"] for row in before["trials"]]
    assert after["value"] > 0.9 and any("never occur in training" in w for w in after["warnings"])


def test_decode_gives_the_text_that_evaluate_scored(study, listening_run, tmp_path):
    decoded = decode_recordings(Run(listening_run), Study(study).recordings(), tmp_path / "unused")
    texts = {row["trial"]: row["text"] for row in decoded}
    assert all(texts[row["trial"]] == row["output"] for row in evaluate(listening_run)["trials"])


def test_a_missing_arpa_file_stops_training_and_leaves_nothing(study, tmp_path):
    with pytest.raises(UserError, match=r"gone\.arpa does not exist"):
        train("ctc", study, tmp_path / "run", overrides=[*QUICK, "options.language_model.arpa=gone.arpa"])
    assert not (tmp_path / "run").exists()
