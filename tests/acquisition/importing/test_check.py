"""The one check, on files of several readers: time, scale, channels and events."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.alignment.counters import lost_by_counter
from acquisition.channel_types import role_of, type_of
from acquisition.importing import ImportOptions, import_path
from acquisition.importing.check.triggers import trigger_events
from decoding.cleaning.segments import continuous_segments
from studyio.errors import UserError
from tests.acquisition.importing.writers import (
    SITES,
    breaks,
    draft_of,
    eeg_names,
    markers,
    microvolts,
    noise,
    said,
    trials,
    write_brainvision,
    write_edf,
    write_mapping,
    write_xdf,
)

IN_MICROVOLTS = [{"label": name, "unit": "microvolts"} for name in SITES]
IMAGINE = 'condition = "imagine"; text = "yes"'


def pulses(n_samples, codes, idle=0, length=4):
    channel = np.full(n_samples, idle)
    for at, code in codes.items():
        channel[at : at + length] |= code
    return channel


@pytest.mark.parametrize("name", ["paused.edf", "paused.bdf"])
def test_a_discontinuous_edf_keeps_each_event_on_its_sample(tmp_path, name):
    signal, starts = (
        noise(12 * 256).round(),
        [0.25 + s for s in (*range(5), *range(12, 16), *range(9000, 9003))],
    )
    signal[:, [3 * 256, 6 * 256 + 128, 11 * 256]] = 900
    sent = [(3.25, "pulse"), (13.75, "pulse"), (9002.25, "Tür")]
    draft = draft_of(
        write_edf(tmp_path / name, signal, SITES, ["uV"] * 4, record_starts=starts, annotations=sent)
    )
    assert breaks(draft) == [(5 * 256, 7 * 256), (16 * 256, 3600 * 256)]
    assert [text for _, text in markers(draft)] == ["pulse", "pulse", "Tür"]
    assert [draft.data.signal[:, at : at + 1][0, 0] for at, _ in markers(draft)] == pytest.approx(
        [900e-6] * 3
    )


def test_a_discontinuous_edf_whose_times_run_back_is_refused(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(768).round(), SITES, ["uV"] * 4, record_starts=[0, 5, 2])
    with pytest.raises(UserError, match="out of order"):
        draft_of(path)


@pytest.mark.parametrize("state", [0x100000, 0x10FF00, 0x98FE00 - 2**24, 0x100080 + 0x7F00])
@pytest.mark.parametrize("route", ["bdf", "lsl"])
def test_biosemis_status_word_gives_its_codes_and_a_seam_at_a_restart(tmp_path, state, route):
    status = pulses(5120, {512: 1, 1024: 74}, state)
    status[:256] |= 0x10000
    status[2560:2816] |= 0x10000
    signal = np.vstack([noise(5120).round(), status])
    if route == "bdf":
        path = write_edf(tmp_path / "a.bdf", signal, [*SITES, "Status"], ["uV"] * 4 + ["Boolean"])
    else:
        channels = [*IN_MICROVOLTS, {"label": "Trig1", "type": "Trigger", "unit": "microvolts"}]
        path = write_xdf(tmp_path / "a.xdf", signal, channels, sfreq=256)
    draft = draft_of(path)
    assert (markers(draft), breaks(draft), eeg_names(draft)) == (
        [(512, "1"), (1024, "74")],
        [(2560, 0)],
        SITES,
    )


def test_a_dropout_makes_no_code_of_the_idle_level(tmp_path):
    signal = np.vstack([noise(5000), pulses(5000, {500: 3, 4000: 5}, 0x10FF00)])
    path = write_xdf(
        tmp_path / "a.xdf", signal, [*IN_MICROVOLTS, {"label": "Trig1"}], kept=np.r_[:2000, 2500:5000]
    )
    assert (markers(draft := draft_of(path)), breaks(draft)) == ([(500, "3"), (4000, "5")], [(2000, 500)])


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ([0] * 9 + [1] + [3] * 5 + [2] + [0] * 9, ["3"]),
        ([0] * 9 + [1] * 9 + [3] * 30 + [1] * 9, ["1", "3", "1"]),
        ([0] * 9 + [300] * 60 + [0] * 9 + [301] * 9, ["300", "301"]),
        ([0] * 9 + [-32768] * 3 + [0] * 9, ["32768"]),
    ],
    ids=["lines that switch late", "held codes", "large codes", "a signed code"],
)
def test_true_codes_are_not_masked(codes, expected):
    assert [event.trial_type for event in trigger_events(np.array(codes), 100, "Status")[0]] == expected


def test_a_trial_across_a_pause_is_not_usable_and_no_filter_spans_it(tmp_path):
    sent = [(500, "Stimulus", "S  1"), (2000, "Stimulus", "S  1"), (2500, "New Segment", "LostSamples: 2")]
    path = write_brainvision(tmp_path / "a.vhdr", noise(5000), [*sent, (2500, "Stimulus", "S  2")])
    mapping = write_mapping(tmp_path, *(f'marker = "S {n}"; {IMAGINE}; duration_s = {3 / n}' for n in (1, 2)))
    (recording,) = import_path(path, tmp_path / "study", ImportOptions(markers=mapping))
    assert [event.status for event in recording.events() if event.trial] == ["ok", "gap", "ok"]
    assert continuous_segments(recording.read_raw()) == [(0, 2500), (2500, 5000)]


@pytest.mark.parametrize("fill", ["zeros", "the last value"])
def test_a_dropout_that_the_program_filled_is_a_gap(tmp_path, fill):
    signal = noise(5000)
    signal[:, 1000:1200] = 0 if fill == "zeros" else signal[:, 999:1000]
    signal[0, 3000:4000] = 3276.7
    assert breaks(draft_of(write_brainvision(tmp_path / "a.vhdr", signal))) == [(1000, 200)]


def test_a_counter_that_skips_and_interpolated_samples_are_breaks(tmp_path):
    counter, flags = np.r_[:700, 730:1310] % 128, pulses(1280, {300: 1}, length=10)
    flags[900] = 1
    names = ["COUNTER", "INTERPOLATED", *SITES, "RAW_CQ", "CQ_T7", "GYROX", "TIME_STAMP_s", "MarkerValueInt"]
    signal = np.vstack([counter, flags, noise(1280, 8).round() + 4200, pulses(1280, {1000: 22}, length=1)])
    draft = draft_of(write_edf(tmp_path / "emotiv.edf", signal, names, ["uV"] * len(names), sfreq=128))
    assert (breaks(draft), markers(draft), eeg_names(draft)) == ([(300, 10), (700, 0)], [(1000, "22")], SITES)
    assert "interpolated 11 lost samples" in said(draft)


@given(
    cycle=st.sampled_from([128, 129, 256, 10**9]),
    step=st.sampled_from([1, 2]),
    lost=st.dictionaries(st.integers(700, 1999), st.integers(1, 50), max_size=20),
)
def test_a_counter_shows_each_loss(cycle, step, lost):
    missing = np.zeros(2000, int)
    missing[list(lost)] = list(lost.values())
    np.testing.assert_array_equal(
        lost_by_counter((np.arange(2000) + missing.cumsum()) % cycle * step), missing
    )


def test_a_stated_scaling_factor_is_applied_to_each_channel(tmp_path):
    factors = np.array([0.1, 0.1, 0.5, 0.0488])
    channels = [
        channel | {"scaling_factor": factor} for channel, factor in zip(IN_MICROVOLTS, factors, strict=True)
    ]
    counts = (noise(2500) / factors[:, None]).round()
    draft = draft_of(write_xdf(tmp_path / "a.xdf", counts, channels, form="int16"))
    np.testing.assert_allclose(microvolts(draft), counts * factors[:, None], rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "note"), [("", "No unit is stated for T8"), ("V", "T8 would measure"), ("UV", "")]
)
def test_a_channel_without_its_unit_or_with_a_wrong_one_is_like_the_others(tmp_path, unit, note):
    signal = noise(2560).round()
    draft = draft_of(write_edf(tmp_path / "a.edf", signal, SITES, ["uV", "uV", "uV", unit]))
    np.testing.assert_allclose(microvolts(draft), signal, atol=1e-4)
    assert note in said(draft) if note else not said(draft)


def test_a_channel_without_a_unit_takes_the_one_that_fits(tmp_path):
    channels = [{"label": name, "unit": unit} for name, unit in zip(SITES, ["mV", "mV", "", ""], strict=True)]
    draft = draft_of(write_xdf(tmp_path / "a.xdf", noise(2500) * [[1e-3], [1e-3], [1e-3], [1]], channels))
    np.testing.assert_allclose(microvolts(draft), noise(2500), atol=1e-4)


def test_volts_that_are_declared_as_microvolts_are_put_right_unless_the_user_insists(tmp_path):
    signal = np.vstack([1e-6 * noise(2500), pulses(2500, {700: 12}), np.arange(2500) + 90_000])
    channels = [{"label": f"Ch{n}", "type": "EEG", "unit": "microvolts"} for n in range(6)]
    draft = draft_of(path := write_xdf(tmp_path / "eego.xdf", signal, channels))
    np.testing.assert_allclose(microvolts(draft), noise(2500), atol=1e-4)
    assert markers(draft) == [(700, "12")] and "taken as V; --unit" in draft.warnings[0]
    assert (
        "give --unit V" in (told := draft_of(path, unit="uV")).warnings[0] and microvolts(told).std() < 1e-4
    )


def test_a_size_that_is_possible_but_unlikely_is_left_and_named(tmp_path):
    draft = draft_of(write_brainvision(tmp_path / "a.vhdr", noise(2500), unit="mV"))
    assert (
        microvolts(draft).std() == pytest.approx(10_000, rel=0.05) and "give --unit uV" in draft.warnings[0]
    )


NEVER_EEG = """Timestamp, time (s), Time:256Hz, TIME_STAMP_ms, OR_TIME_STAMP_s, Sample Index, EEG.Counter,
Packet Counter, Unnamed: 0, Interpolate, Epoch, trial_id,
Subject, Label, class, target, y, word, Marker0, HardwareMarker, Event Id,
Trig1, STI 014, Status, EEG.RawCq, CQ.AF3, EQ_T7, HSI_TP9, Contact quality Fz, Impedance Cz, Accel Channel 0, GYROX,
MOT.Q0, x_dir, Battery, POW.AF3.Theta, Alpha_TP9, Right AUX, EX1, BIP1, Validation Indicator, Analog Channel 0, VEOG"""


def test_names_tell_electrodes_from_all_else():
    assert not [name for name in NEVER_EEG.split(",") if type_of(role_of(name)) == "eeg"]
    electrodes = [
        name
        for kind in ("colin27_1005", "biosemi256", "EGI_256")
        for name in mne.channels.make_standard_montage(kind).ch_names
    ]
    others = [
        "EEG Fp1-Ref",
        "Fc5.",
        "Fp1-F7",
        "EEG 001",
        "EXG Channel 3",
        "Ch0",
        "Left mastoid",
        "Temporal 1",
        "VREF",
    ]
    assert {type_of(role_of(name)) for name in [*electrodes, *others]} == {"eeg"}


def test_values_give_away_a_counter_a_clock_and_a_label_but_not_a_dead_electrode(tmp_path):
    label = np.repeat([1, 2, 1, 0], 1250)
    signal = np.vstack(
        [np.arange(5000) % 256, noise(5000, 3), np.full(5000, -187_500), 1.6e9 + np.arange(5000) / 250, label]
    )
    draft = draft_of(write_xdf(tmp_path / "a.xdf", signal, [], form="double64"))
    assert draft.data.info.get_channel_types() == ["misc", "eeg", "eeg", "eeg", "eeg", "misc", "stim"]
    assert markers(draft) == [(0, "1"), (1250, "2"), (2500, "1"), (3750, "0")]
    assert eeg_names(draft_of(tmp_path / "a.xdf", channels="Fz,Cz,Pz,Oz", channel_type=["EEG007=eeg"]))[
        3:
    ] == ["Oz", "EEG007"]


def test_doubled_markers_count_once_and_a_train_of_them_stays(tmp_path):
    cues, frames = [(2.0, "cue"), (8.0, "cue"), (14.0, "cue")], [(16 + n / 60, "frame") for n in range(30)]
    path = write_xdf(
        tmp_path / "a.xdf", noise(5000), IN_MICROVOLTS, cues + frames, [(t + 0.012, x) for t, x in cues]
    )
    draft = draft_of(path, markers=write_mapping(tmp_path, f'marker = "cue"; {IMAGINE}; duration_s = 2'))
    assert trials(draft) == [(onset, 2, "yes", "ok") for onset in (2, 8, 14)]
    assert len(markers(draft)) == 30 and "3 markers came again" in said(draft)


@pytest.mark.parametrize("second_end", [13, 23], ids=["one end marker for all", "one for each word"])
def test_a_lost_end_marker_makes_its_trial_incomplete(tmp_path, second_end):
    codes = {1: 11, 5: 12, 7: second_end, 9: 11, 11: 13, 13: 12}
    path = write_brainvision(
        tmp_path / "a.vhdr", noise(8000), [(500 * s, "Stimulus", f"S {c}") for s, c in codes.items()]
    )
    rules = [
        f'marker = "S {start}"; {IMAGINE}; until = "S {end}"' for start, end in ((11, 13), (12, second_end))
    ]
    found = trials(draft_of(path, markers=write_mapping(tmp_path, *rules)))
    assert found == [
        (1, 4, "yes", "incomplete"),
        (5, 2, "yes", "ok"),
        (9, 2, "yes", "ok"),
        (13, 3, "yes", "incomplete"),
    ]


def test_overlapping_trials_are_named(tmp_path):
    path = write_brainvision(
        tmp_path / "a.vhdr", noise(8000), [(500 * s, "Stimulus", "S  1") for s in (1, 4, 6, 12)]
    )
    draft = draft_of(path, markers=write_mapping(tmp_path, f'marker = "S 1"; {IMAGINE}; duration_s = 3'))
    assert len(draft.warnings) == 1 and "overlap: no. 2 and 3." in draft.warnings[0]
