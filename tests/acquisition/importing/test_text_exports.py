"""Continuous exports, in the layouts of their makers' documentation and source."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.importing.readers.text import cells
from acquisition.importing.readers.text.timing import place_rows
from studyio.errors import UserError
from tests.acquisition.importing.writers import (
    SITES,
    breaks,
    draft_of,
    drafts_of,
    eeg_names,
    markers,
    microvolts,
    noise,
    said,
    trials,
    write_mapping,
)

MUSE = ["TP9", "AF7", "AF8", "TP10"]
UNIX_S = 1_600_000_000.0


def lines_of(header, *columns, separator=","):
    return [
        *([header] if header else []),
        *(separator.join(map(str, row)) for row in zip(*columns, strict=True)),
    ]


def written(tmp_path, lines, name="export.csv", encoding="utf-8"):
    (tmp_path / name).write_text("\n".join(lines) + "\n", encoding)
    return tmp_path / name


def sparse(n_rows, values, idle=0):
    return [values.get(row, idle) for row in range(n_rows)]


def arrivals(numbers, sfreq, packet, jitter_s=0.003):
    """A program stamps each packet when it comes, a little late."""
    late_s = np.random.default_rng(0).exponential(jitter_s, numbers.max() // packet + 1)
    return np.maximum.accumulate((numbers // packet + 1) * packet / sfreq + late_s[numbers // packet])


def clock(seconds, start=datetime(2020, 1, 1, 10), form="%Y-%m-%d %H:%M:%S.%f"):
    return [(start + timedelta(seconds=float(each))).strftime(form)[:-3] for each in seconds]


def muse_lsl(n_rows=2560):
    stamps = (119_607.785 + np.arange(n_rows) / 256.02).round(3)
    return lines_of(
        f"timestamps,{','.join(MUSE)},Right AUX,Marker0",
        stamps,
        *noise(n_rows, 5),
        sparse(n_rows, {0: 2, 700: 1}),
    )


def assert_is_muse_lsl(draft):
    assert (draft.data.info["sfreq"], eeg_names(draft), breaks(draft)) == (256, MUSE, [])
    np.testing.assert_allclose(microvolts(draft), noise(2560, 5)[:4], atol=1e-9)
    assert markers(draft) == [(0, "2"), (700, "1")]


def semicolons(lines):
    return [line.replace(",", ";").replace(".", ",") for line in lines]


AS_SAVED = {
    "plain": lambda lines: lines,
    "decimal commas": semicolons,
    "a declared separator": lambda lines: ["sep=;", *semicolons(lines)],
    "quoted": lambda lines: ['"' + line.replace(";", '","') + '"' for line in semicolons(lines)],
    "tabs": lambda lines: [line.replace(",", "\t") for line in lines],
    "padded": lambda lines: [line.replace(",", " , ") + ",," for line in lines],
    "titles and a footer": lambda lines: ["Study 1, room 2", "", *lines, "", "End of file"],
    "empty rows and a comment": lambda lines: [*lines[:900], ",,,,,,", "", "# checked", *lines[900:]],
    "a repeated header": lambda lines: [*lines[:900], lines[0], *lines[900:]],
    "a row of units": lambda lines: [lines[0], "s,µV,µV,µV,µV,µV,", *lines[1:]],
    "a typeset minus": lambda lines: [line.replace("-", "−") for line in lines],
    "spaces": lambda lines: [line.replace(" ", "_").replace(",", "  ") for line in lines],
    "spaces between thousands": lambda lines: [
        line.replace("119", "119 ", line.startswith("119")) for line in lines
    ],
    "a column of remarks": lambda lines: [
        f"{lines[0]},Quality check",
        *(f"{line},done" for line in lines[1:]),
    ],
    "row numbers": lambda lines: [
        f"{number - 1 if number else ''},{line}" for number, line in enumerate(lines)
    ],
    "a last line cut short": lambda lines: [*lines, "119617.79,3.2"],
}


@pytest.mark.parametrize("change", AS_SAVED)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_export_as_people_save_it_gives_the_same_recording(tmp_path, monkeypatch, change, encoding):
    monkeypatch.setattr(cells.Lines.blocks, "__defaults__", (20_000,))
    assert_is_muse_lsl(draft_of(written(tmp_path, AS_SAVED[change](muse_lsl()), encoding=encoding)))


def test_a_workbook_gives_the_same_recording(tmp_path):
    book, (header, *rows) = openpyxl.Workbook(), muse_lsl()
    book.active.append(["About this study"])
    sheet = book.create_sheet()
    for row in [header.split(","), *([float(cell) for cell in row.split(",")] for row in rows)]:
        sheet.append(row)
    book.save(tmp_path / "export.xlsx")
    assert_is_muse_lsl(draft_of(tmp_path / "export.xlsx"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("119611.7,1.0,2.0,x,4.0,5.0,0", "line 1001: 'AF8' is 'x'"),
        ("119611.7,1.0,2.0,4.0,0", "line 1001 has 5 cells"),
        ("119611.7,1.0,2.0,3.0,119611.8,1.0,2.0,3.0,4.0,5.0,0", "line 1001 has 11 cells"),
        ('119611.7,"1,5",2.0,3.0,4.0,5.0,0', "line 1001: 'TP9' is '1,5'"),
    ],
)
def test_a_damaged_line_is_named(tmp_path, line, message):
    lines = muse_lsl()
    with pytest.raises(UserError, match=message):
        draft_of(written(tmp_path, [*lines[:1000], line, *lines[1001:]]))


def mind_monitor(numbers, sfreq=256):
    bands = [f"{band}_{site}" for band in ("Delta", "Alpha") for site in MUSE]
    others = [
        "AUX_RIGHT",
        "Accelerometer_X",
        "Gyro_X",
        "HeadBandOn",
        *(f"HSI_{site}" for site in MUSE),
        "Battery",
    ]
    header = ",".join(["TimeStamp", *bands, *(f"RAW_{site}" for site in MUSE), *others, "Elements"])
    # The recording runs past midnight.
    stamps = clock(arrivals(numbers, sfreq, 12 if sfreq > 1 else 1), datetime(2020, 1, 1, 23, 59, 55))
    lines = lines_of(header, stamps, *(noise(len(numbers), 21) + 800).round(3))
    for row, text in ((30, "/Marker/1"), (0, "/muse/event/connected Muse-1")):
        lines.insert(row + 1, stamps[row] + "," * 22 + text)
    return lines


def test_mind_monitors_event_lines_are_no_samples_and_a_lost_connection_is_a_gap(tmp_path):
    numbers = np.r_[:6000, 6600:12_000]
    draft = draft_of(written(tmp_path, mind_monitor(numbers)))
    assert (draft.data.info["sfreq"], eeg_names(draft)) == (256, MUSE)
    ((start, length),) = breaks(draft)
    assert start == 6000 and length == pytest.approx(600, abs=2)
    assert markers(draft) == [(0, "/muse/event/connected Muse-1"), (30, "/Marker/1")]
    np.testing.assert_allclose(
        microvolts(draft)[:, :6000], noise(len(numbers), 21)[8:12, :6000] + 800, atol=1e-6
    )


def test_mind_monitors_one_row_a_second_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"one row every 1 s.*Constant"):
        draft_of(written(tmp_path, mind_monitor(np.arange(200), sfreq=1)))


@pytest.mark.parametrize("packet", [2, 120], ids=["a fast serial port", "its default latency"])
@pytest.mark.parametrize("version", [4, 5, 6])
def test_openbcis_gui_loses_what_its_counter_and_stamps_show(tmp_path, version, packet):
    numbers = np.r_[:3000, 3003:9000, 9600:15_000]
    n, seconds = len(numbers), arrivals(numbers, 250.4, packet)
    head = [
        "%OpenBCI Raw EEG Data",
        "%Number of channels = 8",
        "%Sample Rate = 250.0 Hz",
        "%First Column = SampleIndex",
    ]
    names = [
        "Sample Index",
        *(f"EXG Channel {i}" for i in range(8)),
        *(f"Accel Channel {i}" for i in range(3)),
    ]
    values, millis = (
        [numbers % 256, *(noise(n, 11) + 20_000).round(3)],
        np.round(1000 * (UNIX_S + seconds)).astype(int),
    )
    header, rest = {
        4: ([], [clock(seconds, form="%H:%M:%S.%f"), millis]),
        5: (
            [*names, "Other", "Other", "Timestamp", "Timestamp (Formatted)"],
            [[192] * n, [0] * n, UNIX_S + seconds, clock(seconds)],
        ),
        6: (
            [*names, "Not Used", "Timestamp", "Marker Channel", "Timestamp (Formatted)"],
            [[0] * n, millis, sparse(n, {4000: 3.0}), clock(seconds)],
        ),
    }[version]
    draft = draft_of(
        written(tmp_path, [*head, *lines_of(", ".join(header), *values, *rest, separator=", ")], "raw.txt")
    )
    assert (draft.data.info["sfreq"], len(eeg_names(draft))) == (250, 8)
    first, second = breaks(draft)
    assert first == (3000, 3) and second == (9000, pytest.approx(600, abs=2))
    assert markers(draft) == [(4003, "3")] * (version == 6)
    np.testing.assert_allclose(
        microvolts(draft)[:, 3003:9000], noise(n, 11)[:8, 3000:8997] + 20_000, atol=1e-6
    )


def brainflow(width, sfreq, step=1):
    n = 10 * sfreq
    columns = [
        np.arange(n) * step % 256.0,
        *noise(n, width - 3),
        UNIX_S + arrivals(np.arange(n), sfreq, 4),
        sparse(n, {500: 7.0}, 0.0),
    ]
    return lines_of("", *([f"{value:.6f}" for value in column] for column in columns), separator="\t")


@pytest.mark.parametrize(
    ("width", "sfreq", "step", "n_eeg"), [(24, 250, 1, 8), (32, 125, 2, 16), (15, 200, 1, 4)]
)
def test_brainflows_board_is_told_by_its_columns(tmp_path, width, sfreq, step, n_eeg):
    draft = draft_of(written(tmp_path, brainflow(width, sfreq, step)))
    assert (draft.data.info["sfreq"], breaks(draft), markers(draft)) == (sfreq, [], [(500, "7")])
    np.testing.assert_allclose(microvolts(draft), noise(10 * sfreq, width - 3)[:n_eeg], atol=1e-9)


def test_a_brainflow_board_that_cannot_be_told_needs_its_channels(tmp_path):
    with pytest.raises(UserError, match=r"which board.*--channels"):
        draft_of(path := written(tmp_path, brainflow(12, 250)))
    assert eeg_names(draft_of(path, channels="T3,T4,O1,O2")) == ["T3", "T4", "O1", "O2"]


def test_emotivpro_gives_its_electrodes_markers_and_intervals(tmp_path):
    n, empty = 1280, ""
    above = (
        "title:trial, start timestamp:1600000000.000000, stop timestamp:1600000010.000000, headset type:INSIGHT, "
        "headset serial:0A, channels:19, sampling rate:eeg_128;mot_64;pm_0.1;pow_8, samples:1280    , version:2.2, "
    )
    header = (
        f"Timestamp,OriginalTimestamp,EEG.Counter,EEG.Interpolated,{','.join(f'EEG.{site}' for site in SITES)},"
        "EEG.RawCq,EEG.Battery,MarkerIndex,MarkerType,MarkerValueInt,EEG.MarkerHardware,CQ.T7,"
        "CQ.Overall,EQ.T7,MOT.AccX,POW.T7.Theta"
    )
    stamps = (UNIX_S + np.arange(n) / 128.05).round(6)
    columns = [
        stamps,
        stamps,
        np.arange(n) % 128.0,
        sparse(n, dict.fromkeys(range(900, 920), 1)),
        *(noise(n, 6) + 4200).round(3),
    ]
    columns += [
        sparse(n, values, empty)
        for values in ({128: 1, 384: -1, 640: 2}, {128: 2, 384: 2, 640: 1}, {128: 11, 384: 11, 640: 22})
    ]
    columns += [
        [0] * n,
        [4] * n,
        [100] * n,
        *(sparse(n, dict.fromkeys(range(0, n, every), 0.5), empty) for every in (64, 2, 16)),
    ]
    draft = draft_of(written(tmp_path, [above, *lines_of(header, *columns)]))
    assert (draft.data.info["sfreq"], eeg_names(draft), breaks(draft)) == (128, SITES, [(900, 20)])
    assert [(e.onset, e.duration) for e in draft.data.events if e.trial_type in ("11", "22")] == [
        (1, 2),
        (5, 0),
    ]
    assert len(markers(draft)) == 2 and not draft.data.info["bads"] and draft.data.info.get_montage()
    np.testing.assert_allclose(microvolts(draft), noise(n, 6)[:4] + 4200, atol=1e-6)


def test_emotivs_early_export_names_its_columns_above(tmp_path):
    n, labels = 1280, f"COUNTER INTERPOLATED {' '.join(SITES)} RAW_CQ GYROX MARKER TIME_STAMP_s TIME_STAMP_ms"
    above = f"title:a, recorded:01.01.20 10.00.00, sampling:128, subject:b, labels:{labels}, chan:11, units:emotiv"
    seconds = np.arange(n) / 128
    columns = [
        np.arange(n) % 129,
        [0] * n,
        *noise(n, 6),
        sparse(n, {300: 5}),
        seconds // 1,
        (seconds % 1 * 1000).round(),
    ]
    draft = draft_of(written(tmp_path, [above, *lines_of("", *columns, separator=", ")]))
    assert (draft.data.info["sfreq"], eeg_names(draft), breaks(draft), markers(draft)) == (
        128,
        SITES,
        [],
        [(300, "5")],
    )


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("Time", np.arange(2000) * 2.0),
        ("time (ms)", np.arange(2000) * 2),
        ("t", np.arange(2000) / 500 - 1),
        ("timestamp", np.arange(2000) * 2000 + 1_600_000_000_000_000),
        ("Zeit", clock(np.arange(2000) / 500, form="%d.%m.%Y %H:%M:%S.%f")),
        ("when", clock(np.arange(2000) / 500, form="%Y-%m-%dT%H:%M:%S.%f")),
        ("Time:500Hz", np.arange(2000) / 500),
    ],
)
def test_the_rate_comes_from_stamps_in_any_unit(tmp_path, name, stamps):
    draft = draft_of(written(tmp_path, lines_of(",".join([name, *SITES]), stamps, *noise(2000))))
    assert (draft.data.info["sfreq"], draft.data.info.ch_names, breaks(draft)) == (500, SITES, [])


@pytest.mark.parametrize("first", ["time", "sample", "Oz"])
def test_a_rate_that_nothing_gives_is_asked_for(tmp_path, first):
    path = written(tmp_path, lines_of(",".join([first, *SITES]), range(2000), *noise(2000)))
    with pytest.raises(UserError, match="--sfreq"):
        draft_of(path)
    assert draft_of(path, sfreq=250).duration_s == 8


def test_a_stated_rate_that_the_stamps_belie_is_refused(tmp_path):
    path = written(
        tmp_path, ["# Sampling rate: 250 Hz", *lines_of("time,Fz,Cz", np.arange(2000) / 125, *noise(2000, 2))]
    )
    with pytest.raises(UserError, match="states 250 Hz, and its time stamps give 125 Hz"):
        draft_of(path)
    assert not draft_of(path, sfreq=125).warnings


def test_units_in_the_header_are_each_channels_own(tmp_path):
    signal = noise(1000, 3) * [[1], [1e-3], [1e-6]]
    draft = draft_of(written(tmp_path, lines_of("Fz (µV),Cz [mV],Pz_V", *signal)), sfreq=250)
    np.testing.assert_allclose(microvolts(draft), noise(1000, 3))
    assert draft.data.info.ch_names == ["Fz", "Cz", "Pz"] and not said(draft)


@pytest.mark.parametrize("labels", [["yes", "yes", "nö", "yes"], [1, 1, 0, 1]], ids=["words", "numbers"])
@pytest.mark.parametrize("is_timed", [True, False])
def test_a_long_table_of_trials_gives_one_event_for_each_with_seams_between(tmp_path, labels, is_timed):
    columns = [np.repeat(range(4), 500), *noise(2000), np.repeat(labels, 500), noise(2000, 1)[0]]
    header = ["Epoch", *SITES, "Label", "comfort"]
    lines = lines_of(
        ",".join([*header, *["time"] * is_timed]), *columns, *[np.tile(np.arange(500) / 250, 4)] * is_timed
    )
    mapping = write_mapping(tmp_path, 'marker = "{text}"; condition = "imagine"')
    draft = draft_of(
        written(tmp_path, lines, encoding="cp1252"), markers=mapping, sfreq=None if is_timed else 250
    )
    assert trials(draft) == [(2 * n, 2, str(label), "ok") for n, label in enumerate(labels)]
    assert (eeg_names(draft), breaks(draft)) == (SITES, [(500, 0), (1000, 0), (1500, 0)])


def test_rows_of_another_sensor_are_no_samples(tmp_path):
    lines = lines_of(
        ",".join(["time", *SITES, "acc_x", "Trigger"]),
        np.arange(1000) / 250,
        *noise(1000),
        [""] * 1000,
        sparse(1000, {0: 4}),
    )
    for row in range(995, 0, -5):
        lines.insert(row, f"{row / 250 - 0.006:.3f},,,,,0.98,{7 * (row == 500)}")
    draft = draft_of(written(tmp_path, lines))
    np.testing.assert_allclose(microvolts(draft), noise(1000))
    assert markers(draft) == [(0, "4"), (499, "7")]


def test_rows_without_values_are_a_gap(tmp_path):
    lines = lines_of(",".join(SITES), *noise(1000))
    lines[301:321] = [",,,"] * 10 + ["NaN,NaN,NaN,NaN"] * 10
    assert breaks(draft_of(written(tmp_path, lines), sfreq=250)) == [(300, 20)]


def test_columns_of_subjects_and_runs_are_kept_apart(tmp_path):
    columns = [np.repeat(["S_1", "S_2"], 1000), np.tile(np.repeat([1, 3], 500), 2), *noise(2000)]
    path = written(tmp_path, lines_of(",".join(["subject", "run", *SITES]), *columns))
    found = drafts_of(path, sfreq=250)
    assert [(each.identity.subject, each.identity.run) for each in found] == [
        ("S1", 1),
        ("S1", 3),
        ("S2", 1),
        ("S2", 3),
    ]
    np.testing.assert_allclose(microvolts(found[2]), noise(2000)[:, 1000:1500])
    assert len(drafts_of(path, sfreq=250, subject="S2")) == 2


@settings(max_examples=30)
@given(
    sfreq=st.sampled_from([128.0, 250.3, 255.9, 500.02, 999.9]),
    packet=st.sampled_from([0, 1, 12, 32]),
    gaps=st.dictionaries(st.sampled_from([10, 25, 40]), st.floats(0.3, 100), max_size=3),
)
def test_stamps_show_every_dropout_and_no_other(sfreq, packet, gaps):
    whole = 96  # Packets are lost whole.
    missing = np.zeros(round(60 * sfreq), int)
    for at_s, lost_s in gaps.items():
        missing[round(at_s * sfreq / whole) * whole] = -(-lost_s * sfreq // whole) * whole
    numbers = np.arange(len(missing)) + missing.cumsum()
    stamps = (arrivals(numbers, sfreq, packet, 0.002) if packet else numbers / sfreq).round(3)
    placed = place_rows(len(stamps), stamps, None, None)
    found, true = np.flatnonzero(placed.missing), np.flatnonzero(missing)
    assert set(true) <= set(found)
    # A packet that is late just before a dropout has no time to catch up.
    assert all(((true - row >= 0) & (true - row < sfreq / 2)).any() for row in found)
    assert placed.missing.sum() == pytest.approx(missing.sum(), abs=2 * len(gaps), rel=2e-4)
    assert placed.measured_sfreq == pytest.approx(sfreq, rel=1e-3) and not placed.seams
