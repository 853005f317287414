"""Match-mismatch, retrieval and response functions, from a simulated study to its report."""

import shutil

import mne
import numpy as np
import pytest
from praatio import textgrid
from scipy import signal

from acquisition.importing import ImportOptions, import_path
from acquisition.simulation.subject import SimulatedSubject
from decoding.data import stimulus
from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.files import read_json
from studyio.study import Study

SENTENCES = [
    "prompts.count=40",
    "order.practice_trials=0",
    "questions.share=0",
    "eeg.cap=32",
    "eeg.sfreq=128",
]
ONE_FOLD = ["split.folds=1", "split.test_share=0.3"]


@pytest.fixture(scope="module")
def sentences(tmp_path_factory):
    """Studies by their signal."""
    folder = tmp_path_factory.mktemp("sentences")
    for strength in (0, 10):
        simulate_study("listen", folder / str(strength), subjects=1, signal=strength, overrides=SENTENCES)
    return {strength: folder / str(strength) for strength in (0, 10)}


def story(folder, is_reversed=False):
    """Two subjects hear one envelope of 50 s three times, on eight unnamed channels and a ninth of loud noise."""
    folder.mkdir()
    rng, rows = np.random.default_rng(0), ["subject,trial,condition,eeg,sfreq,envelope"]
    envelope = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(3200, 1)), axis=0).clip(0)
    for index in range(6):
        eeg = rng.normal(size=(3200, 8)) + 0.3 * np.roll(envelope, 6) * np.linspace(-1, 1, 8)
        eeg = np.hstack([eeg, 100 * rng.normal(size=(3200, 1))])
        np.savez(folder / f"{index}.npz", eeg=10 * eeg, envelope=envelope[::-1] if is_reversed else envelope)
        rows.append(f"{index // 3 + 1},{index % 3 + 1},listen,{index}.npz:eeg,64,{index}.npz:envelope")
    (folder / "trials.csv").write_text("\n".join(rows))
    import_path(folder / "trials.csv", folder / "study", ImportOptions())
    return folder / "study"


@pytest.fixture(scope="module")
def envelopes_only(tmp_path_factory):
    return story(tmp_path_factory.mktemp("story") / "forwards")


@pytest.mark.parametrize(
    ("recipe", "least"),
    [("match-mismatch", 0.9), ("match-mismatch-cca", 0.9), ("match-mismatch-dilated", 0.8)],
)
def test_match_mismatch_tells_held_out_segments_apart(recipe, least, envelopes_only, tmp_path):
    overrides = ["split.folds=2", "training={epochs=12, batch_size=8}"]
    results = evaluate(train(recipe, envelopes_only, tmp_path, overrides=overrides))
    assert (results["metric"], results["split"], results["verdict"]) == (
        "accuracy",
        "stretch",
        "above-controls",
    )
    assert results["value"] > least and results["controls"]["speech_only"] == pytest.approx(0.5)
    assert results["controls"]["reversed_speech"] < 0.7
    # The units are time segments or trials, however many windows each has.
    assert results["n_units"] == 6 and results["match_mismatch"]["n_decisions"] == 12 * 14
    curve = {(point["candidates"], point["window_s"]): point["value"] for point in results["windows"]}
    assert curve[2, 3] == pytest.approx(results["value"]) and curve[5, 1] < curve[2, 1] < curve[2, 4]
    assert (2, 5) not in curve, "Ten held-out seconds have no room for it."


def test_match_mismatch_finds_nothing_with_the_envelope_reversed(tmp_path):
    study = story(tmp_path / "reversed", is_reversed=True)
    results = evaluate(train("match-mismatch", study, tmp_path / "run", overrides=["split.folds=3"]))
    assert results["verdict"] == "not-above-controls" and "eegspeech power" not in " ".join(results["advice"])
    assert results["controls"]["reversed_speech"] > 0.9 > results["value"]
    assert any("stored backwards" in warning for warning in results["warnings"])


def test_five_short_sentences_are_cut_to_one_length_and_the_report_says_so(sentences, tmp_path):
    results = evaluate(
        train("match-mismatch", sentences[10], tmp_path, overrides=[*ONE_FOLD, "options.candidates=5"])
    )
    assert results["verdict"] == "above-controls" and results["scope"]["new_sentences"]
    assert results["controls"]["speech_only"] == pytest.approx(0.2) and results["value"] > 0.8
    assert any("shorter than 3 s" in warning for warning in results["warnings"])
    with pytest.raises(UserError, match="decodes none by itself"):
        decode_recordings(Run(tmp_path), Study(sentences[10]).recordings(), tmp_path / "decoded")


@pytest.mark.parametrize(
    ("recipe", "setting", "message"),
    [
        ("match-mismatch", "options.window_s=8", "need 17 s of held-out speech"),
        ("match-mismatch", "target.kind=mel", "match-mismatch-cca"),
        ("contrastive", "target.kind=wav2vec2", "trials with audio"),
        ("trf", "target.features=envelope,word_onsets", "has no TextGrid"),
        ("trf", "target.kind=envelope", "target.features"),
        ("ridge-envelope", "target.kind=features", "the recipe trf"),
    ],
)
def test_what_the_study_or_model_cannot_give_is_refused_before_training(
    recipe, setting, message, envelopes_only, tmp_path
):
    with pytest.raises(UserError, match=message):
        train(recipe, envelopes_only, tmp_path / "run", overrides=[setting])
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("strength", "verdict"), [(10, "above-controls"), (0, "not-above-controls")])
def test_contrastive_retrieves_unseen_sentences_only_where_there_is_a_signal(
    strength, verdict, sentences, tmp_path, monkeypatch
):
    def lacking(extra):
        raise UserError(extra)

    monkeypatch.setattr(stimulus, "require", lacking)
    overrides = [*ONE_FOLD, "training={epochs=25, batch_size=8}"]
    results = evaluate(train("contrastive", sentences[strength], tmp_path, overrides=overrides))
    assert Run(tmp_path).recipe.target.kind == "mel" and results["pretrained_models"] == []
    assert (results["split"], results["verdict"]) == ("sentence", verdict)
    found = results["retrieval"]
    assert found["n_candidates"] == len(results["trials"]) == 14
    assert (found["top_1"]["chance"], found["top_10"]["chance"]) == pytest.approx((1 / 14, 10 / 14))
    assert found["top_1"]["decoded"]["value"] == pytest.approx(results["value"])
    assert (found["top_1"]["ridge"]["value"] > 0.5) == bool(strength)
    pairs = [
        [read_audio(tmp_path / "audio" / folder / file.name)[0] for folder in ("reference", "retrieved")]
        for file in (tmp_path / "audio" / "retrieved").iterdir()
    ]
    assert len(pairs) == 3 and (sum(np.array_equal(*pair) for pair in pairs) >= 2) == bool(strength)


@pytest.mark.parametrize("recipe", ["contrastive", "match-mismatch-dilated"])
def test_one_sentence_for_validation_is_enough_to_choose_an_epoch(recipe, sentences, tmp_path):
    overrides = [
        *ONE_FOLD,
        "split.validation_share=0.01",
        "target.kind=mel",
        "training={epochs=6, batch_size=4}",
    ]
    run = Run(train(recipe, sentences[10], tmp_path, overrides=overrides))
    assert len({run.trials[part.trial].content for part in run.split.folds[0].validation}) == 1
    (losses,) = map(read_json, tmp_path.glob("models/*/losses/*.json"))
    validation = [epoch["validation"] for epoch in losses["losses"]]
    assert min(validation) < 0.9 * validation[0]


def test_contrastive_takes_the_envelope_where_there_is_no_audio(envelopes_only, tmp_path):
    overrides = ["split.folds=1", "training={epochs=10, batch_size=16}"]
    results = evaluate(train("contrastive", envelopes_only, tmp_path, overrides=overrides))
    assert "the speech envelope" in results["methods"] and results["retrieval"]["n_candidates"] == 15
    assert results["verdict"] == "above-controls"
    assert "nothing to play" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_trf_finds_the_simulators_latencies_and_exports_them(sentences, tmp_path):
    results = evaluate(train("trf", sentences[10], tmp_path, overrides=ONE_FOLD))
    features = results["responses"]["features"]
    assert results["verdict"] == "above-controls" and list(features) == ["envelope", "onsets", "spectrogram"]
    # The simulator's sources follow bands of the spectrum.
    assert features["spectrogram"]["unique_r"]["p"] < 0.01 < features["onsets"]["unique_r"]["p"]
    assert features["spectrogram"]["clusters"]

    evoked = mne.read_evokeds(tmp_path / "responses" / "sub-01-ave.fif", "spectrogram", verbose="error")
    impulse = np.eye(1, 400).repeat(9, axis=0)
    truth = SimulatedSubject("01", channels=evoked.ch_names)._auditory.respond(impulse)
    true_peaks_s = signal.find_peaks(np.linalg.norm(truth[:, :300], axis=0))[0] / 1000
    np.testing.assert_allclose(features["spectrogram"]["peaks_s"], true_peaks_s, atol=1 / 64)
    assert evoked.get_peak()[1] == pytest.approx(true_peaks_s[1], abs=1 / 64)
    topography = evoked.data[:, evoked.time_as_index(true_peaks_s[1], use_rounding=True)[0]]
    assert np.corrcoef(topography, truth[:, round(1000 * true_peaks_s[1])])[0, 1] > 0.8
    assert 1e-6 < np.abs(topography).max() < 1e-4 and evoked.get_montage() is not None


def test_trf_reads_word_and_phone_onsets_where_every_stimulus_has_a_textgrid(sentences, tmp_path):
    study = shutil.copytree(sentences[10], tmp_path / "study")
    (folder := study / "derivatives" / "alignments").mkdir(parents=True)
    for sound in (study / "stimuli").iterdir():
        grid = textgrid.Textgrid()
        grid.addTier(
            textgrid.IntervalTier("words", [(0.25, 0.5, "a"), (0.5, 0.75, "sil"), (1, 1.2, "b")], 0, 1.2)
        )
        grid.addTier(textgrid.IntervalTier("phones", [(0.25, 0.375, "AH"), (0.375, 0.5, "B")], 0, 1.2))
        grid.save(str(folder / f"{sound.stem}.TextGrid"), "long_textgrid", includeBlankSpaces=True)

    def columns(name):
        run = Run(train("trf", study, tmp_path / name, overrides=[*ONE_FOLD, "options.penalties=[1]"]))
        speech = run.corpus.examples(run.split.folds[0].test, run.load_frontend(run.model_splits[0]))[
            0
        ].speech
        return {feature: speech[:, own] for feature, own in run.recipe.target.feature_columns().items()}

    found = columns("all")
    assert np.flatnonzero(found["word_onsets"]).tolist() == [16, 64]
    assert np.flatnonzero(found["phone_onsets"]).tolist() == [16, 24]
    next(folder.iterdir()).unlink()
    assert list(columns("one missing")) == ["envelope", "onsets", "spectrogram"]


def test_trf_and_a_backward_model_show_one_response_without_channel_names(envelopes_only, tmp_path):
    forward, backward = (
        evaluate(train(recipe, envelopes_only, tmp_path / recipe, overrides=["split.folds=1"]))
        for recipe in ("trf", "ridge-envelope")
    )
    assert (
        list(forward["responses"]["features"]) == ["envelope", "onsets"]
        and 6 / 64 in backward["pattern"]["peaks_s"]
    )
    for file, name in (("trf/responses", "envelope"), ("ridge-envelope/patterns", "pattern")):
        evoked = mne.read_evokeds(tmp_path / file / "grand-average-ave.fif", name, verbose="error")
        assert evoked.pick(range(8)).get_peak()[1] == pytest.approx(6 / 64)
        assert np.corrcoef(evoked.copy().crop(6 / 64, 6 / 64).data[:, 0], np.arange(8))[0, 1] > 0.95
    page = (tmp_path / "trf" / "report.html").read_text(encoding="utf-8")
    assert "Topographies need" in page and "set no peak: EEG009." in page
    assert 6 / 64 in forward["responses"]["features"]["envelope"]["peaks_s"]
