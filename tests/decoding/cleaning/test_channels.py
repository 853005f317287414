import mne
import numpy as np
import pytest

from acquisition.simulation.caps import CAPS
from decoding.cleaning import CleaningSettings, apply_cleaning, cleaning_summary, fit_cleaning
from studyio.errors import UserError
from studyio.settings import validate, with_overrides

UNNAMED = [f"EEG{number:03d}" for number in range(1, 32)]


@pytest.fixture(scope="module")
def eeg(simulate):
    return simulate(30)


@pytest.mark.parametrize(
    ("cap", "wanted", "expected"),
    [
        ("32", "t8, T7", "T8 T7"),
        ("32", "T3,T4", "T7 T8"),
        ("32", ["Temporal", "parietal", "T7"], "FT9 T7 TP9 TP10 T8 FT10 CP5 CP1 Pz P3 P7 P4 P8 CP6 CP2"),
        ("32", "rim", "Fp1 F7 FT9 T7 TP9 P7 O1 Oz O2 P8 TP10 T8 FT10 F8 Fp2"),
        ("64", "xiong45", " ".join(name for name in CAPS["64"][5:52] if name[0] != "M")),
    ],
)
def test_channels_by_name_or_region(as_raw, clean, cap, wanted, expected):
    names = CAPS[cap]
    cleaned = clean(as_raw(np.arange(len(names))[:, None] + np.ones(100), names=names), channels=wanted)
    assert cleaned.channels == tuple(expected.split())
    assert cleaned.signal[:, 0].tolist() == [names.index(name) + 1 for name in cleaned.channels]
    assert wanted != "xiong45" or len(cleaned.channels) == 45


def test_regions_of_a_biosemi_cap_come_from_positions(as_raw, clean):
    raw = as_raw(np.ones((128, 100)), names=CAPS["128"])
    assert {"D23", "B26"} <= set(clean(raw, channels="temporal").channels)
    assert "C3" not in clean(raw, channels="occipital,temporal").channels
    assert "A23" in clean(raw, channels="occipital").channels


@pytest.mark.parametrize("reference", ["average", ["TP9", "TP10"]])
def test_references_equal_mnes(as_raw, clean, eeg, reference):
    raw = as_raw(eeg)
    raw.info["bads"] = ["C3"]
    expected = raw.copy().set_eeg_reference(reference, verbose="error").get_data(["T7", "T8"])
    np.testing.assert_allclose(clean(raw, reference=reference, channels="T7,T8").signal, expected, atol=1e-10)


def test_bad_channels_are_found_and_rebuilt(as_raw, eeg):
    broken, rng = eeg.copy(), np.random.default_rng(0)
    broken[6], broken[11], broken[18] = 0.02, rng.normal(0, 2e-4, 7500), np.nan
    broken[22] = rng.normal(0, 1e-5, 7500)
    raw, settings = as_raw(broken), CleaningSettings(repair_bad_channels=True, low_hz=1)
    raw.info["bads"] = ["FC2"]
    state = fit_cleaning(raw, settings, [(0, 30)])
    assert cleaning_summary(state)["bad_channels"] == {
        "FC1": "flat",
        "CP1": "noisy",
        "P4": "not numbers",
        "CP2": "unrelated to all others",
        "FC2": "marked bad",
    }
    repaired, truth = (
        apply_cleaning(raw, settings, state),
        mne.filter.filter_data(eeg, 250, 1, None, verbose="error"),
    )
    assert not repaired.missing
    assert min(np.corrcoef(repaired.signal[row], truth[row])[0, 1] for row in (6, 11, 18, 22, 27)) > 0.6


def test_a_dead_channel_does_not_spoil_the_average(as_raw, clean, eeg):
    cleaned = clean(as_raw(np.vstack([eeg[:30], np.full(7500, np.nan)])), reference="average")
    np.testing.assert_allclose(cleaned.signal[:30], eeg[:30] - eeg[:30].mean(axis=0), atol=1e-10)
    assert not cleaned.signal[30].any()


def test_real_cleaned_eeg_without_names_loses_nothing(real_data, as_raw, clean):
    eeg = np.load(real_data / "dtu" / "DTU_S11_000.npz")["eeg"].T[:31]
    cleaned = clean(as_raw(eeg, 64, UNNAMED), repair_bad_channels=True, notch=True, ica="heart")
    np.testing.assert_allclose(cleaned.signal, eeg, rtol=1e-6)
    with pytest.raises(UserError, match=r"beta rhythm.*--set cleaning\.ica=heart"):
        clean(as_raw(eeg, 64, UNNAMED), ica="heart,muscle")


def test_the_state_applies_to_the_same_channels_in_another_order(as_raw, eeg):
    settings = CleaningSettings(reference="average", channels="T7,T8")
    state = fit_cleaning(as_raw(eeg), settings, [(0, 30)])
    other = as_raw(eeg[::-1], names=[name.upper() for name in CAPS["32"][::-1]])
    np.testing.assert_equal(*(apply_cleaning(raw, settings, state).signal for raw in (other, as_raw(eeg))))
    with pytest.raises(UserError, match="'Fp2', which this recording lacks"):
        apply_cleaning(as_raw(eeg[:30]), settings, state)


@pytest.mark.parametrize(
    ("values", "fix"),
    [
        ({"channels": "temporal"}, "cleaning.channels=none"),
        ({"channels": "T7"}, "cleaning.channels=none"),
        ({"reference": "Cz"}, "cleaning.reference=none"),
        ({"ica": "Eye"}, "cleaning.ica=none"),
        ({"repair_bad_channels": True}, "cleaning.repair_bad_channels=false"),
    ],
)
def test_a_step_that_cannot_apply_names_a_mend_that_works(as_raw, clean, eeg, values, fix):
    raw = as_raw(eeg, names=UNNAMED)
    raw.info["bads"] = ["EEG002"]
    with pytest.raises(UserError, match=f"--set {fix}"):
        clean(raw, **values)
    assert clean(raw, **with_overrides({"cleaning": values}, [fix])["cleaning"]).signal.shape == eeg.shape


@pytest.mark.parametrize("values", [{"low_hz": 50, "high_hz": 1}, {"ica": ["blink"]}, {"sfreq": -1}])
def test_wrong_settings_are_refused(values):
    with pytest.raises(UserError, match=next(iter(values))):
        validate(CleaningSettings, values, "recipe")
