"""Leaks planted in imported or edited studies are each named, and clean studies raise none."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from acquisition.importing import ImportOptions, import_path
from decoding.run import Run
from decoding.training import train
from evaluation.assessment import assess
from evaluation.audit.muscle import check_muscle
from evaluation.audit.overlap import check_overlap
from evaluation.audit.sound import check_sound
from evaluation.audit.split import check_split, is_closed_vocabulary
from evaluation.audit.stems import check_stems
from evaluation.data.evidence import Evidence
from evaluation.data.models import fitted_models
from evaluation.evaluate import evaluate, in_short
from paradigms.simulate import simulate_study
from studyio.audio import read_audio, resample
from studyio.events import write_events
from studyio.study import Study

RATE = 250
CHANNELS = "Fp1,Fz,F7,C3,Cz,C4,FC1,T7,T8,P7,Pz,Oz"
SMALL = [
    f"eeg.sfreq={RATE}",
    f"eeg.channels={CHANNELS.split(',')}",
    "order.practice_trials=0",
    "order.break_s=0",
]
QUICK = ["split.folds=2", "options.lags_s=[0, 0.15]", "options.penalties=[0.1]"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit") / "study"
    overrides = [*SMALL, "prompts.count=4", "order.repeats=4"]
    simulate_study("listen-speak", folder, subjects=1, signal=10, overrides=overrides)
    return folder


@pytest.fixture(scope="module")
def heard(study):
    """The listening trials, as rows of a table."""
    (recording,) = Study(study).recordings()
    eeg = recording.read_raw().get_data().T * 1e6
    return [
        {"subject": "01", "text": event.text, "audio": study / "stimuli" / event.stim_file}
        | {"eeg": eeg[round(event.onset * RATE) :][: round(event.duration * RATE)]}
        for event in recording.events()
        if event.condition == "listen"
    ]


def imported(rows, folder, sfreq=RATE):
    with (folder / "trials.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        for index, row in enumerate(rows):
            arrays = {key: f"{key}{index}.npy" for key, value in row.items() if isinstance(value, np.ndarray)}
            for key, name in arrays.items():
                np.save(folder / name, row[key])
            table.writerow(row | arrays)
    options = ImportOptions(sfreq=sfreq, unit="uV", channels=CHANNELS, layout="samples-by-channels", mains=50)
    import_path(folder / "trials.csv", folder / "study", options)
    return folder / "study"


def edited(study, folder, change):
    copy = shutil.copytree(study, folder / "study")
    (recording,) = Study(copy).recordings()
    write_events(recording.file("events.tsv"), change(recording.events()))
    return copy


def ridge(study, folder, *overrides, split=None):
    return Run(train("ridge-envelope", study, folder / "run", split=split, overrides=[*QUICK, *overrides]))


def evidence_of(run):
    return Evidence(run, fitted_models(run))


def only_leak(run, kind):
    assessment = assess(run, retrain=0)
    assert (assessment.verdict, [leak.kind for leak in assessment.leaks]) == ("leak", [kind])
    return assessment.leaks[0]


def test_a_noisy_shifted_copy_under_another_subject_is_named_in_the_report(heard, tmp_path):
    copy = -3 * heard[0]["eeg"][5:] + 40
    copy += np.random.default_rng(0).normal(0, 1, copy.shape)
    rows = [*heard[:8], *(row | {"subject": "02"} for row in [heard[0] | {"eeg": copy}, *heard[8:]])]
    run = ridge(imported(rows, tmp_path), tmp_path, "split.folds=3")
    results = evaluate(run.folder, retrain=0)
    (leak,) = results["leaks"]
    assert (results["verdict"], leak["kind"]) == ("leak", "duplicate_trial")
    assert leak["trials"] == [f"sub-{s}_ses-01_task-speech_run-01_trial-001" for s in ("01", "02")]
    assert all(words in leak["explanation"] for words in (*leak["trials"], "to bad"))
    assert "duplicated trial" in results["summary"] and results["checks"]["overlap"]["status"] == "failed"
    assert leak["explanation"] in (run.folder / "report.html").read_text(encoding="utf-8")
    printed = in_short(results, run.folder)
    assert "Leak (duplicate_trial)" in printed and "Not run: before_cue" in printed and "--retrain" in printed


@pytest.mark.parametrize("change", ["reordered", "mixed", "re-referenced"])
def test_a_copy_is_found_whatever_was_done_to_its_channels(heard, tmp_path, change):
    rng, identity = np.random.default_rng(0), np.eye(12)
    mixing = {
        "reordered": identity[::-1],
        "mixed": rng.normal(size=(12, 12)),
        "re-referenced": identity[::-1] - 1 / 12,
    }
    rows = [*heard, heard[0] | {"eeg": heard[0]["eeg"] @ mixing[change]}]
    (leak,) = check_overlap(evidence_of(ridge(imported(rows, tmp_path), tmp_path, "split.folds=5"))).leaks
    assert leak.kind == "duplicate_trial" and [name[-3:] for name in leak.trials] == ["001", "017"]


@pytest.mark.parametrize(("split", "verdict"), [("trial", "leak"), ("block", "above-controls")])
def test_a_trial_listed_twice_is_a_leak_only_across_the_split(study, tmp_path, split, verdict):
    def with_twins(events):
        return [*events, *(replace(e, trial=100 + e.trial) for e in events if e.trial <= 3)]

    assessment = assess(ridge(edited(study, tmp_path, with_twins), tmp_path, split=split), retrain=0)
    (overlap,) = [check for check in assessment.checks if check.name == "overlap"]
    assert assessment.verdict == verdict
    if verdict == "leak":
        assert [leak.kind for leak in overlap.leaks] == ["duplicate_trial"]
    else:
        assert "count twice" in overlap.warnings[0]


@pytest.mark.parametrize("step_s", [0.5, 1])
def test_windows_imported_as_rows_are_a_leak_if_they_overlap(study, tmp_path, step_s):
    (recording,) = Study(study).recordings()
    eeg, envelope = recording.read_raw().get_data().T * 1e6, np.random.default_rng(0).random(20 * RATE)
    windows = [slice(start, start + RATE) for start in range(0, 12 * RATE, round(step_s * RATE))]
    run = ridge(imported([{"eeg": eeg[w], "envelope": envelope[w]} for w in windows], tmp_path), tmp_path)
    if step_s == 1:
        assert not assess(run, retrain=0).leaks
    else:
        leak = only_leak(run, "overlapping_windows")
        assert len(leak.trials) > 10 and "(0.5 s)" in leak.explanation and "--split block" in leak.explanation


def test_events_that_overlap_in_one_recording_are_a_leak(study, tmp_path):
    def with_late_windows(events):
        return [
            *events,
            *(replace(e, trial=100 + e.trial, onset=e.onset + 1.5) for e in events if e.stim_file),
        ]

    (leak,) = check_overlap(evidence_of(ridge(edited(study, tmp_path, with_late_windows), tmp_path))).leaks
    assert leak.kind == "overlapping_windows" and "_trial-10" in leak.explanation


def with_texts(study, folder, texts):
    def change(events):
        renamed = dict(zip(sorted({event.text for event in events}), texts, strict=True))
        return [replace(event, text=renamed[event.text]) for event in events]

    return edited(study, folder, change)


def test_stems_that_the_split_does_not_group_are_a_leak(study, tmp_path):
    endings = ["a long rest", "the red gate", "her old coat", "his own way"]
    texts = [f"Late at night the tired farmer took {ending}." for ending in endings]
    leak = only_leak(ridge(with_texts(study, tmp_path, texts), tmp_path, split="sentence"), "shared_stem")
    assert len(leak.trials) == 16 and "the tired farmer" in leak.explanation


def test_a_stored_split_that_parts_a_stem_or_a_block_is_found_out(study, tmp_path):
    texts = ["He drank his tea.", "He drank his milk.", "We ran home.", "It is late now."]
    run = ridge(with_texts(study, tmp_path, texts), tmp_path, split="sentence")
    as_made = check_stems(evidence_of(run))
    assert as_made.status == "passed" and texts[1] in as_made.note and texts[2] not in as_made.note
    stored = json.loads((run.folder / "split.json").read_text())
    fold, tea = stored["folds"][0], {trial["id"] for trial in stored["trials"] if "tea" in trial["text"]}
    parts = [*fold["train"], *fold["test"]]
    fold["train"], fold["test"] = (
        [p for p in parts if (p["trial"] in tea) == side] for side in (False, True)
    )
    (run.folder / "split.json").write_text(json.dumps(stored))
    (leak,) = check_stems(evidence_of(Run(run.folder))).leaks
    assert (leak.kind, set(leak.trials)) == ("shared_stem", tea)
    (run.folder / "split.json").write_text(json.dumps(stored | {"name": "block"}))
    assert [leak.kind for leak in check_split(evidence_of(Run(run.folder))).leaks] == ["shared_group"]


def test_sounds_with_one_opening_and_no_text_are_a_leak(heard, tmp_path):
    rng = np.random.default_rng(0)
    stem = rng.random(280)
    rows = [{"eeg": row["eeg"][:360], "envelope": np.append(stem, rng.random(80))} for row in heard[:4]]
    (leak,) = check_stems(evidence_of(ridge(imported(rows, tmp_path), tmp_path, split="sentence"))).leaks
    assert "the sound of sub-01" in leak.explanation


@pytest.mark.parametrize("drift", [0, 0.15])
def test_labels_in_recording_order_are_a_leak_under_drift(tmp_path, drift):
    rng = np.random.default_rng(0)
    gains = np.exp(np.cumsum(rng.normal(0, drift, (24, 12)), axis=0))
    rows = [
        {"eeg": rng.normal(0, 10, (64, 12)) * gain, "text": "abc"[n // 8]} for n, gain in enumerate(gains)
    ]
    overrides = [
        "split.folds=2",
        "options.permutations=100",
        "options.bands_hz=[[1, 20]]",
        "cleaning.sfreq=0",
    ]
    run = Run(train("word-classifier", imported(rows, tmp_path, 64), tmp_path / "run", overrides=overrides))
    assessment = assess(run)
    if drift:
        assert assessment.comparison.value > 0.8 and assessment.verdict == "leak"
        leak, also = assessment.leaks
        assert leak.kind == "label_order_drift" and "21 of 23 trials" in leak.explanation
        assert also.kind == "recording_names_label" and "gains" in also.explanation
    else:
        (warning,) = [text for check in assessment.checks for text in check.warnings]
        assert assessment.verdict == "not-above-controls" and "No slow drift" in warning


def test_a_table_that_was_only_sorted_is_no_leak_but_needs_retraining(heard, tmp_path):
    run = ridge(imported(sorted(heard, key=lambda row: row["text"]), tmp_path), tmp_path)
    assessment = assess(run, retrain=0)
    assert (assessment.verdict, assessment.comparison.unbeaten) == ("not-above-controls", ["recording_order"])
    assert "recording_order" not in assess(run, retrain=1).comparison.controls


@pytest.mark.parametrize(("follows", "sfreq", "size_uv"), [("waveform", RATE, 2), ("loudness", 64, 10)])
def test_audio_in_an_electrode_is_a_leak_until_it_is_left_out(heard, tmp_path, follows, sfreq, size_uv):
    rows = []
    for row in heard:
        eeg, (sound, rate) = resample(row["eeg"], RATE, sfreq).copy(), read_audio(row["audio"])
        sound = resample(sound if follows == "waveform" else np.abs(sound), rate, sfreq)[: len(eeg)]
        eeg[: len(sound), CHANNELS.split(",").index("T7")] += size_uv * sound / sound.std()
        rows.append(row | {"eeg": eeg})
    study = imported(rows, tmp_path, sfreq)
    leak = only_leak(ridge(study, tmp_path), "sound_in_electrodes")
    assert f"EEG of T7 follows the audio's {follows}" in leak.explanation and len(leak.trials) == 16
    # A common reference brings it back.
    reference, status = ("none", "passed") if follows == "waveform" else ("average", "failed")
    fixed = ridge(study, tmp_path / "fixed", "cleaning.channels=central", f"cleaning.reference={reference}")
    assert check_sound(evidence_of(fixed)).status == status


def test_audio_in_an_electrode_is_named_though_the_onsets_are_some_milliseconds_off(heard, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for row in heard:
        sound = read_audio(row["audio"], 1000)[0]
        eeg = resample(row["eeg"], RATE, 1000)[: len(sound)]
        eeg = eeg + rng.normal(0, 2, eeg.shape)
        late = np.roll(sound, rng.integers(-40, 40))[: len(eeg)]
        eeg[:, CHANNELS.split(",").index("T7")] += 2 * late / late.std()
        rows.append(row | {"eeg": eeg})
    leak = only_leak(ridge(imported(rows, tmp_path, 1000), tmp_path), "sound_in_electrodes")
    assert "EEG of T7 follows the audio's spectrogram" in leak.explanation


def test_words_that_only_the_rim_knows_above_20_hz_are_put_down_to_muscle(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for word in rng.permutation(["left", "right"] * 16):
        eeg = rng.normal(0, 10, (128, 12))
        eeg[:, 7 + (word == "right")] += np.diff(rng.normal(0, 2, 132), 4)
        rows.append({"eeg": eeg, "text": word})
    overrides = ["split.folds=1", "options.bands_hz=[[30, 45]]"]
    run = Run(train("word-classifier", imported(rows, tmp_path, 128), tmp_path / "run", overrides=overrides))
    check = check_muscle(Evidence(run, fitted_models(run), scores_words=True))
    best = max(check.findings.results["muscle"]["parts"], key=lambda part: part["value"])
    assert (best["channels"], best["band"]) == ("rim", "above 20 Hz")
    assert "cleaning.high_hz=20" in check.warnings[0]


def test_a_closed_vocabulary_with_one_test_sentence_is_no_leak(study, tmp_path):
    evidence = evidence_of(ridge(study, tmp_path, "split.folds=1", "split.test_share=0.05"))
    assert len(evidence.folds[0].test) == 1 and is_closed_vocabulary(evidence)
    assert check_split(evidence).status == "warning"
    alone = evidence_of(ridge(study, tmp_path / "alone", "data.n_sentences=1", split="trial"))
    assert [leak.kind for leak in check_split(alone).leaks] == ["one_target"] and not is_closed_vocabulary(
        alone
    )


@pytest.mark.parametrize(
    ("protocol", "size", "condition", "split"),
    [
        ("listen-speak", ["prompts.count=3", "order.repeats=3"], "listen+speak", "trial"),
        ("noise-playback", ["prompts.count=3", "order.repeats=2"], "speak", "block"),
        ("imagined-speech", ["order.repeats=2"], "imagine", "block"),
        ("listen", ["prompts.count=10"], "listen", "sentence"),
    ],
)
def test_a_clean_study_passes_every_check(tmp_path, protocol, size, condition, split):
    simulate_study(protocol, tmp_path / "study", subjects=1, signal=100, overrides=[*SMALL, *size])
    checks = assess(ridge(tmp_path / "study", tmp_path, f"data.condition={condition}", split=split), 0).checks
    assert [check.status for check in checks[:7] if check.ran] in (["passed"] * 6, ["passed"] * 7)
    assert checks[8].ran
