import mne
import numpy as np
import pytest

from acquisition.channel_types import channel_types
from acquisition.lsl import MICROPHONE_STREAM
from acquisition.rig.channel_map import auxiliary_rows, mapped_channels
from acquisition.rig.settings import PRESETS, Eeg, load_rig
from acquisition.streams import Channel
from benchmarks.alignment_session import Device, Markers, pulse_centres, pulses, write_session
from eegspeech.commands.options import RIG_HELP
from studyio.errors import UserError
from tests.acquisition.importing.writers import draft_of, eeg_names, microvolts, noise, said, write_edf


def lettered(bundles):
    return [f"{bundle}{number}" for bundle in bundles for number in range(1, 33)]


def mapped(labels, eeg):
    channels, notes = mapped_channels([Channel(label, "EEG") for label in labels], eeg)
    return dict(zip((c.label for c in channels), channel_types(channels), strict=True)), " ".join(notes)


def rig_file(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rig.toml").write_text(text, encoding)
    return tmp_path / "rig.toml"


def test_every_preset_loads_and_the_help_names_it():
    names = sorted(path.stem for path in PRESETS.iterdir())
    assert all(load_rig(name).eeg.manufacturer for name in names)
    assert RIG_HELP.partition(": ")[2] == ", ".join(names) + "."


@pytest.mark.parametrize("size", [32, 64])
def test_the_biosemi_presets_are_in_the_order_of_mnes_montages(size):
    assert (
        list(load_rig(f"BioSemi_{size}").eeg.electrodes)
        == mne.channels.make_standard_montage(f"biosemi{size}").ch_names
    )


def test_a_file_is_laid_over_its_preset_in_any_letter_case_and_encoding(tmp_path):
    text = 'Preset = "BIOSEMI-32"\n[EEG]\nReference = "Mastoïdes"\nRename = {ex1 = "M1", EX2 = "veog"}\n'
    text += 'types.ex3 = "EMG"'
    eeg = load_rig(rig_file(tmp_path, text, "utf-16")).eeg
    types, _ = mapped(["Trig1", *lettered("A"), "EX1", "EX2", "EX3", "EX4"], eeg)
    assert (eeg.reference, eeg.ground) == ("Mastoïdes", "DRL")
    assert list(types.items())[:2] == [("Trig1", "stim"), ("Fp1", "eeg")]
    assert list(types.items())[-4:] == [("M1", "eeg"), ("veog", "eog"), ("EX3", "emg"), ("EX4", "misc")]


def test_channels_beyond_the_cap_are_not_eeg_and_take_no_electrodes_name():
    types, notes = mapped(lettered("ABC"), load_rig("biosemi-64").eeg)
    assert list(types.values()) == ["eeg"] * 64 + ["misc"] * 32 and "C1, C2" in notes
    assert (types["C3"], types["C3-2"]) == ("eeg", "misc")


def test_a_type_moves_no_electrode_and_a_key_may_use_either_name():
    eeg = Eeg(electrodes="Fz, Cz; Pz", types={"Ch0": "eog"}, rename={"Ch3": "Audio"}, sound_channel="audio")
    labels = [f"Ch{number}" for number in range(4)]
    assert mapped(labels, eeg)[0] == {"Fz": "eog", "Cz": "eeg", "Pz": "eeg", "Audio": "misc"}
    assert auxiliary_rows([Channel(label) for label in labels], eeg) == {"sound_channel": 3}


@pytest.mark.parametrize(
    ("labels", "eeg", "message"),
    [
        (lettered("A"), load_rig("biosemi-64").eeg, "64 names, and the amplifier gives 32"),
        (["Fz", "Cz", "Pz"], Eeg(electrodes="C3 C4 Oz"), "names its electrodes itself"),
        (["Fz", "EX1"], Eeg(rename={"EXG1": "M1"}), "eeg.rename names 'EXG1'.* Did you mean 'EX1'"),
        (["Fz"], Eeg(photodiode_channel="Erg1"), "eeg.photodiode_channel names 'Erg1'"),
    ],
)
def test_a_map_that_does_not_fit_the_amplifier_is_refused(labels, eeg, message):
    with pytest.raises(UserError, match=message):
        mapped(labels, eeg)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('preset = "biosemy"', "Did you mean 'biosemi'"),
        ("[eeg]\nrefrence = 'Cz'", "Did you mean 'reference'"),
        ("[eeg]\nelectrodes = 'Fz Cz fz'", "Fz twice"),
        ("[eeg]\nunit = 'counts'", "V, mV, uV, nV"),
        ("[delays]\neeg_s = 23", "write 23 ms as 0.023"),
        ("format_version = 2", "Upgrade"),
        ("# To do", "holds no settings"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        load_rig(rig_file(tmp_path, text))


def test_a_makers_file_takes_the_names_and_keeps_its_own_unit(tmp_path):
    values = noise(512, 32).round()
    path = write_edf(tmp_path / "a.bdf", values, lettered("A"), ["uV"] * 32)
    draft = draft_of(path, rig=rig_file(tmp_path, 'preset = "biosemi-32"\n[eeg]\nunit = "V"\nmains_hz = 60'))
    assert eeg_names(draft)[-2:] == ["Fz", "Cz"] and draft.data.info.get_montage()
    assert draft.data.sidecar["EEGReference"] == "CMS" and draft.data.info["line_freq"] == 60
    np.testing.assert_allclose(microvolts(draft), values, atol=1e-3)


def test_stated_delays_are_applied_to_another_recorders_file(tmp_path):
    at_s = np.arange(1.3, 9, 1.37)
    path = write_session(
        tmp_path / "a.xdf",
        10,
        Device("amp", "EEG", signal=pulses(at_s + 0.023, 0.002, 100)),
        Device(MICROPHONE_STREAM, "Audio", signal=pulses(at_s + 0.17, 0.002, 0.5), sfreq=8000),
        Markers("cues", "Markers", sent=[(time_s, "pulse") for time_s in at_s]),
    )
    draft = draft_of(
        path, rig=rig_file(tmp_path, "[delays]\neeg_s = 0.023\nmicrophone_s = 0.17\nscreen_s = 0.017")
    )
    onsets = [event.onset for event in draft.data.events]
    assert pulse_centres(microvolts(draft)[0], 100) / 1000 == pytest.approx(onsets, abs=3e-4)
    assert pulse_centres(draft.data.audio["microphone"].samples[:], 0.5) / 8000 == pytest.approx(
        onsets, abs=3e-4
    )
    assert "screen delays are not applied" in said(draft)
