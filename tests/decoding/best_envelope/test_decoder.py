from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from acquisition.importing import ImportOptions, import_path
from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Phase, Trial
from decoding.decoder import Shape
from decoding.models.best_envelope import BestEnvelope
from decoding.models.best_envelope.options import BestEnvelopeOptions
from decoding.models.best_envelope.trials import shared_folds
from decoding.models.ridge import Ridge, RidgeOptions
from decoding.run import Run
from decoding.training import train
from studyio.errors import UserError

RATE, N_CHANNELS, SUBJECTS = 64, 24, ("01", "02", "03")
SHAPE = Shape(RATE, (), N_CHANNELS, 1, None)


def heard(rng, n_frames, response=0.09, beta=0.0):
    """EEG and envelope. The response comes after 94 ms, and `beta` is how far sound lowers beta power."""
    slow = signal.lfilter([0.44], [1, -0.9], rng.normal(size=n_frames))
    envelope = slow.clip(0)[:, None]
    fast = signal.lfilter(
        signal.firwin(21, 15, pass_zero=False, fs=RATE), 1, rng.normal(size=(N_CHANNELS, n_frames))
    )
    late = np.roll(envelope, 6)
    noise = signal.lfilter([0.7], [1, -0.7], rng.normal(size=(n_frames, N_CHANNELS)), axis=0)
    eeg = noise + fast.T * np.exp(-beta * late) + response * late * np.linspace(-2, 2, N_CHANNELS)
    return eeg.astype(np.float32), envelope.astype(np.float32)


def examples(seed, subjects=SUBJECTS, n_trials=4, condition="listen", **strengths):
    rng, made = np.random.default_rng(seed), []
    for subject in subjects:
        for number in range(n_trials):
            name = f"{subject}-{number}"
            trial = Trial(name, subject, subject, "01", None, None, name, (Phase(condition, 0.0, 5.0),))
            eeg, envelope = heard(rng, 5 * RATE, **strengths)
            made.append(Example(trial, Part(name, name), eeg, Scale(np.zeros(1), np.ones(1)), envelope))
    return made


def fitted(train, **options):
    decoder = BestEnvelope(BestEnvelopeOptions(**options), SHAPE)
    decoder.fit(train, [], None)
    return decoder


def mean_r(decoder, test):
    return np.mean([np.corrcoef(decoder.predict(e.eeg, e.trial.subject).T, e.speech.T)[0, 1] for e in test])


@pytest.fixture(scope="module")
def decoder():
    return fitted(examples(0))


def test_it_beats_each_subjects_ridge_with_many_weights_and_little_data(decoder):
    ridge_r = []
    for subject in SUBJECTS:
        ridge = Ridge(RidgeOptions(), SHAPE)
        ridge.fit([e for e in examples(0) if e.trial.subject == subject], [], None)
        ridge_r.append(mean_r(ridge, examples(1, [subject], 20)))
    assert mean_r(decoder, examples(1, n_trials=20)) > np.mean(ridge_r) + 0.03


def test_a_new_subject_is_decoded_in_the_envelopes_units(decoder):
    test = examples(2, ["new"], 20)
    assert mean_r(decoder, test) > 0.2
    outputs = np.concatenate([decoder.predict(e.eeg) for e in test])
    envelopes = np.concatenate([e.speech for e in test])
    assert np.mean((outputs - envelopes) ** 2) < envelopes.var()


def test_an_output_does_not_depend_on_other_trials():
    first, second = examples(3, ["01"], 2)
    one, other = (fitted(examples(0, ["01"]), adaptation_s=[5]) for _ in range(2))
    other.predict(10 * second.eeg, "01")
    assert np.array_equal(one.predict(first.eeg, "01"), other.predict(first.eeg, "01"))


def test_inner_folds_find_nothing_in_noise():
    facts = fitted(examples(4, n_trials=8, response=0)).facts
    assert (
        facts["inner_r"] < 0.1
        and facts["sources"]["alpha"]["weight"] == facts["sources"]["beta"]["weight"] == 0
    )


def test_beta_power_is_decoded_unless_the_subject_speaks():
    test = examples(6, response=0, beta=0.5)
    assert mean_r(fitted(examples(5, response=0, beta=0.5)), test) > 0.3
    assert mean_r(fitted(examples(5, condition="speak", response=0, beta=0.5)), test) < 0.1


def test_a_run_with_one_blend_for_all_still_decodes():
    old = fitted(examples(5, beta=0.5), sources=["waveform", "power"], own_blend=0)
    eeg = examples(6, beta=0.5)[0].eeg
    expected = old.predict(eeg, "01")
    for source in old.facts["sources"].values():
        assert source.pop("subject_weights") and source["weight"]
    np.testing.assert_allclose(old.predict(eeg, "01"), expected, rtol=1e-5)


@pytest.mark.parametrize("n_frames", [1, 2, 30, 1000])
def test_any_length_and_flat_eeg_give_numbers(decoder, n_frames):
    for eeg in (np.zeros((n_frames, N_CHANNELS), np.float32), heard(np.random.default_rng(0), n_frames)[0]):
        output = decoder.predict(eeg, "01")
        assert output.shape == (n_frames, 1) and output.dtype == np.float32 and np.isfinite(output).all()


def test_a_dead_channel_and_an_average_reference_do_no_harm():
    def spoilt(example):
        eeg = example.eeg - example.eeg[:, 1:].mean(axis=1, keepdims=True)
        eeg[:, 0] = 0
        return replace(example, unscaled_eeg=eeg)

    assert mean_r(fitted(list(map(spoilt, examples(0)))), map(spoilt, examples(1))) > 0.15


def test_one_example_is_enough_to_fit():
    assert mean_r(fitted(examples(0, ["01"], 1, response=2)), examples(1, ["01"], response=2)) > 0.7


def test_inner_folds_hold_a_stretch_out_of_all_subjects_and_keep_each_subject_in_otherwise():
    by_stretch = [replace(e, part=Part(e.trial.id, f"stretch {e.trial.id[-1]}")) for e in examples(0)][1:]
    assert [len({e.part.group for e in fold}) for fold in shared_folds(by_stretch, 4)] == [1, 1, 1, 1]
    by_session = [replace(e, part=Part(e.trial.id, f"sub-{e.trial.subject} ses-01")) for e in examples(0)]
    assert all({e.trial.subject for e in fold} == set(SUBJECTS) for fold in shared_folds(by_session, 4))
    by_subject = [replace(e, part=Part(e.trial.id, f"sub-{e.trial.subject}")) for e in examples(0)]
    assert [len({e.trial.subject for e in fold}) for fold in shared_folds(by_subject, 4)] == [1, 1, 1]


@pytest.mark.parametrize(
    ("shape", "options", "advice"),
    [
        (replace(SHAPE, n_outputs=40), {}, "ridge-mel"),
        (replace(SHAPE, rate=1000, n_features=64), {"lags_s": (0, 0)}, "cleaning.sfreq"),
        (replace(SHAPE, rate=20), {"sources": ["power"]}, "options.sources"),
    ],
)
def test_what_it_cannot_do_is_refused(shape, options, advice):
    with pytest.raises(UserError, match=advice):
        BestEnvelope(BestEnvelopeOptions(**options), shape).fit(examples(0), [], None)


def test_the_held_out_stretch_does_not_reach_the_weights(tmp_path):
    def weights(name, changed):
        folder, rows = tmp_path / name, ["subject,trial,condition,eeg,sfreq,envelope"]
        folder.mkdir()
        for index, (subject, trial) in enumerate([("01", 1), ("01", 2), ("02", 1), ("02", 2)]):
            eeg, envelope = (
                heard(np.random.default_rng(index), 15 * RATE)[0],
                heard(np.random.default_rng(9), 15 * RATE)[1],
            )
            eeg[changed] *= -3
            envelope[changed] += 1
            np.savez(folder / f"{index}.npz", eeg=eeg, envelope=envelope)
            rows.append(f"{subject},{trial},listen,{index}.npz:eeg,{RATE},{index}.npz:envelope")
        (folder / "trials.csv").write_text("\n".join(rows))
        import_path(folder / "trials.csv", folder / "study", ImportOptions())
        # The high-pass runs over whole trials, before they are cut.
        overrides = ["split.folds=1", "cleaning.low_hz=0"]
        run = Run(train("best-envelope", folder / "study", folder / "run", overrides=overrides))
        assert run.split.name == "stretch"
        decoder = run.load(run.model_splits[0])[1]
        return decoder.facts, {name: array.tobytes() for name, array in decoder.weights().items()}

    original = weights("original", slice(0))
    assert weights("tested", slice(3 * RATE)) == original
    assert weights("trained", slice(4 * RATE, 5 * RATE)) != original
