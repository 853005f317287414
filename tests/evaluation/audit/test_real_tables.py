"""Verdicts on public EEG: tables with known flaws, and designs whose labels we choose."""

from dataclasses import replace

import numpy as np
import pytest

from acquisition.importing import ImportOptions, import_path
from benchmarks import real_tables
from decoding.run import Run
from decoding.training import train
from evaluation.assessment import assess
from evaluation.audit.muscle import check_muscle
from evaluation.audit.recordings import check_recordings
from evaluation.data.evidence import Evidence
from evaluation.data.models import fitted_models
from evaluation.evaluate import evaluate, in_short

LIGHT = [
    "split.folds=2",
    "options.permutations=200",
    "options.bands_hz=[[1, 40]]",
    "options.narrow_band_hz=0",
]
EMOTIV = "AF3,F7,F3,FC5,T7,P7,O1,O2,P8,T8,FC6,F4,F8,AF4"


def evidence_of(run):
    return Evidence(run, fitted_models(run), scores_words=True)


def light(case, folder):
    return real_tables.trained(replace(case, overrides=LIGHT), folder)


@pytest.mark.parametrize(
    ("table", "kinds"),
    [
        ("imagined-vowels/in-order", {"continuous_windows", "recording_names_label"}),
        ("imagined-vowels/shuffled", {"continuous_windows", "recording_names_label"}),
        ("imagined-vowels/shuffled-filtered", {"continuous_windows", "recording_names_label"}),
        ("imagined-phonemes/shuffled", {"recording_names_label"}),
        ("imagined-phonemes/with-blocks", set()),
    ],
)
def test_public_tables_get_their_known_verdicts(real_data, tmp_path, table, kinds):
    import_path(real_data / f"{table}.csv", tmp_path / "study", ImportOptions(unit="uV", mains=60))
    run = train(
        "word-classifier", tmp_path / "study", tmp_path / "run", overrides=[*LIGHT, "data.subjects=01"]
    )
    assessment = assess(Run(run))
    assert {leak.kind for leak in assessment.leaks} == kinds
    assert assessment.verdict == ("leak" if kinds else "not-above-controls")
    assert all("--split block" in leak.explanation for leak in assessment.leaks)


def test_recordings_are_told_apart_after_each_window_was_filtered_and_standardised(real_data, tmp_path):
    case = real_tables.one_recording_a_word(real_data, np.random.default_rng(1))
    windows = (real_tables.filtered(row["eeg"], case.sfreq) for row in case.rows)
    rows = [row | {"eeg": 10 * eeg / eeg.std(axis=0)} for row, eeg in zip(case.rows, windows, strict=True)]
    check = check_recordings(evidence_of(light(replace(case, rows=rows), tmp_path)))
    assert [leak.kind for leak in check.leaks] == ["recording_names_label"]


def test_a_true_effect_in_a_shuffled_table_passes_and_the_unknown_order_is_named(real_data, tmp_path):
    rng = np.random.default_rng(0)
    case = real_tables.random_words(real_data, rng, size=2.0)
    rows = [{k: v for k, v in case.rows[index].items() if k != "block"} for index in rng.permutation(60)]
    run = light(replace(case, rows=rows), tmp_path)
    results = evaluate(run.folder)
    assert results["verdict"] == "above-controls" and "gets information" not in results["summary"]
    for shown in (in_short(results, run.folder), (run.folder / "report.html").read_text(encoding="utf-8")):
        assert all(
            words in shown for words in ("Nothing is known of the order", "known sentences", "this subject")
        )


def test_one_word_order_in_every_run_is_named_and_does_not_pass(real_data, tmp_path):
    """The word is the second of its run, which the EEG gives away: a slow wave fades after each start."""
    rng, trials = np.random.default_rng(0), real_tables.dtu_trials(real_data, 0)
    pattern, wave = rng.normal(size=8), np.sin(np.arange(128) / 3)[:, None]
    rows = [
        {"block": run + 1, "condition": "imagine", "text": "qwertzuiop"[n]}
        | {"eeg": trial["eeg"][n * 200 :][:128, ::8] + trial["eeg"].std() * (4 - 0.8 * n) * wave * pattern}
        for run, trial in enumerate(trials[:8])
        for n in range(10)
    ]
    assessment = assess(light(real_tables.Case(rows, 64), tmp_path))
    (check,) = [check for check in assessment.checks if check.name == "repeated_order"]
    assert assessment.comparison.value > 0.2 and "permuted_labels" in assessment.comparison.unbeaten
    assert "repeats in 8 of 8 blocks" in check.warnings[0]


@pytest.mark.parametrize(
    ("sites", "status"), [("F7 F8 T7 T8", "warning"), ("AF3 F3 FC5 FC6 F4 AF4 T7 T8", "passed")]
)
def test_a_slow_wave_at_the_temples_alone_is_put_down_to_the_jaw(real_data, tmp_path, sites, status):
    rng = np.random.default_rng(0)
    with np.load(real_data / "imagined-vowels/s2.npz") as arrays:
        windows = [arrays[key][:256].astype(float) for key in sorted(arrays)[::2][:60]]
    where, times = np.isin(EMOTIV.split(","), sites.split()), np.arange(256) / 128
    rows = [
        {"condition": "speak", "text": real_tables.WORDS[word]}
        | {"eeg": eeg + 20 * np.outer(np.sin(2 * np.pi * (1 + word / 2) * times), where)}
        for eeg, word in zip(windows, rng.permutation(60) % 4, strict=True)
    ]
    check = check_muscle(evidence_of(light(real_tables.Case(rows, 128, channels=EMOTIV), tmp_path)))
    assert check.status == status and all("jaw" in warning for warning in check.warnings)


def test_five_minutes_of_listening_are_enough_and_a_wrong_envelope_is_not(real_data, tmp_path):
    (tmp_path / "true").mkdir()
    results = evaluate(
        real_tables.trained(real_tables.five_minutes(real_data, 1, 0), tmp_path / "true").folder
    )
    assert results["verdict"] == "above-controls" and "gets information" in results["summary"]
    assert results["scope"]["new_sentences"] and not results["scope"]["people_in_general"]
    run = real_tables.trained(real_tables.wrong_envelope(real_data, np.random.default_rng(0)), tmp_path)
    results = evaluate(run.folder)
    assert results["verdict"] == "not-above-controls" and 0.04 < results["smallest_detectable"] < 0.16
    assert f"{results['smallest_detectable']:.3f}" in results["advice"][0] and "folds" not in str(
        results["advice"]
    )
