"""What every built-in recipe promises: it trains, reloads without its study, predicts from EEG alone and is scored."""

import html
import math

import numpy as np
import pytest

from decoding.decoder import Matcher
from decoding.departures import additions_of
from decoding.recipe import built_in_recipes, load_recipe
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate, in_short
from paradigms.simulate import simulate_study
from studyio.files import read_json

TINY = ["prompts.count=3", "order.practice_trials=0", "order.break_s=0", "eeg.cap=32", "eeg.sfreq=250"]


@pytest.fixture(scope="module")
def study_for(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contract")

    def study(recipe):
        conditions = (
            recipe.data.preferred_conditions if recipe.data.condition == "auto" else [recipe.data.condition]
        )
        protocol = "imagined-speech" if conditions[0] == "imagine" else "listen-speak"
        if not (folder / protocol).exists():
            simulate_study(protocol, folder / protocol, subjects=1, overrides=[*TINY, "order.repeats=4"])
        return folder / protocol

    return study


@pytest.mark.parametrize("name", built_in_recipes())
def test_a_recipe_keeps_the_contract(name, study_for, tmp_path):
    recipe, at_paper_size = (load_recipe(name, size) for size in ("small", "paper"))
    assert recipe.description and at_paper_size.model == recipe.model
    follows_a_paper = at_paper_size.model_dump(exclude={"size"}) != recipe.model_dump(exclude={"size"})
    assert recipe.citation or not follows_a_paper

    quick = ["training.epochs=1", "split.folds=1", "split.test_share=0.2", "scoring.sound_trials=1"]
    folder = train(name, study_for(recipe), tmp_path / "run", overrides=quick)
    assert {path.suffix for path in folder.rglob("*") if path.is_file()} == {".json", ".safetensors"}

    run = Run(folder)
    model_split = run.model_splits[0]
    frontend, decoder = run.load(model_split)
    example, other = run.corpus.examples([model_split.fold.test[0], model_split.fold.train[0]], frontend)
    eeg, subject = example.eeg, example.trial.subject
    output = decoder.predict(eeg, subject)
    assert np.array_equal(eeg, example.eeg), "predict changed its input"
    if not isinstance(output, str):
        wanted = decoder.encode_speech(example.speech) if isinstance(decoder, Matcher) else example.speech
        assert output.shape[1:] == wanted.shape[1:] and len(output) == len(example)
        assert np.isfinite(output).all()

    # A copy that never saw the study, after another trial, gives the same.
    _, reloaded = Run(folder, tmp_path / "no study").load(model_split)
    reloaded.predict(other.eeg, subject)
    assert np.array_equal(reloaded.predict(eeg, subject), output)

    results = evaluate(folder, retrain=1)
    assert results["simulated"] and math.isfinite(results["value"])
    assert results["ci95"][0] <= results["value"] <= results["ci95"][1]
    assert {"mismatched_eeg", "noise_eeg", "before_cue", "permuted_pairs"} <= set(results["controls"])
    assert not [name for name, check in results["checks"].items() if check["status"] == "not-run"]
    assert results["verdict"] in ("above-controls", "not-above-controls")
    assert read_json(folder / "results.json")["value"] == results["value"]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert results["verdict"] in page

    assert results["additions"] == [each.name for each in additions_of(recipe)]
    assert bool(results["published_method"]) == follows_a_paper
    verdict_box = html.unescape(page.partition('id="verdict"')[2].partition("</div>")[0])
    for addition in results["additions"]:
        assert (
            addition in verdict_box
            and addition in results["methods"]
            and addition in in_short(results, folder)
        )


# Those whose networks or targets are of another shape than at `small`.
@pytest.mark.parametrize("name", ["ets", "tcn-waveform", "wgan-mfcc"])
def test_a_published_method_runs_at_scaled_with_no_additions(name, study_for, tmp_path):
    quick = ["training.epochs=1", "split.folds=1", "split.test_share=0.2", "scoring.sound_trials=1"]
    results = evaluate(train(name, study_for(load_recipe(name)), tmp_path, size="scaled", overrides=quick))
    assert (
        results["additions"] == []
        and math.isfinite(results["value"])
        and list(tmp_path.glob("audio/decoded/*.wav"))
    )
    assert "Nothing was added to the published method." in results["methods"]
