"""Makers' formats: their companions, their pauses and their markers."""

import mne
import numpy as np
import pytest

from acquisition.importing import ImportOptions, import_path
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
    write_ant,
    write_brainvision,
    write_curry,
    write_gdf,
    write_mapping,
    write_mff,
)


def test_a_copied_header_reads_its_own_data_and_names_the_other(tmp_path):
    write_brainvision(tmp_path / "first.vhdr", noise(999, seed=1), [(100, "Stimulus", "S  1")])
    draft = draft_of(
        write_brainvision(tmp_path / "second.vhdr", noise(2000), [(200, "Stimulus", "S  2")], named="first")
    )
    np.testing.assert_allclose(microvolts(draft), noise(2000), atol=1e-4)
    assert (
        markers(draft) == [(200, "Stimulus/S 2")]
        and "first.eeg" in draft.warnings[0]
        and "second.eeg" in draft.warnings[0]
    )
    assert not any("first" in name for name in draft.sources)
    (tmp_path / "second.eeg").unlink()
    assert "first.eeg, which belongs to first.vhdr" in said(draft_of(tmp_path / "second.vhdr"))


def test_markers_of_another_recording_and_data_that_is_cut_short_are_noticed(tmp_path):
    first, second = (write_brainvision(tmp_path / f"{name}.vhdr", noise(999)) for name in ("first", "second"))
    second.with_suffix(".vmrk").write_bytes(first.with_suffix(".vmrk").read_bytes())
    first.with_suffix(".eeg").write_bytes(first.with_suffix(".eeg").read_bytes()[:9999])
    assert "written for first.eeg" in said(draft_of(second)) and "cut short" in said(draft_of(first))


@pytest.mark.parametrize("named", ["old", r"C:\Vision\Raw Files\new", "NEW", "$b"])
@pytest.mark.parametrize("name", ["new.vhdr", "new.VHDR"])
def test_renamed_files_import(tmp_path, named, name):
    draft = draft_of(
        write_brainvision(tmp_path / name, noise(2000), [(200, "Stimulus", "S  3")], named=named)
    )
    assert markers(draft) == [(200, "Stimulus/S 3")] and not draft.warnings


@pytest.mark.parametrize(("text", "encoding"), [("Tür", "cp1252"), ("想象说话开始", "gbk")])
def test_markers_in_the_computers_code_page_are_read(tmp_path, text, encoding):
    path = write_brainvision(tmp_path / "a.vhdr", noise(2000), [(200, "Comment", text)], encoding=encoding)
    assert markers(draft_of(path)) == [(200, f"Comment/{text}")]


def test_a_missing_marker_file_is_a_warning_and_missing_data_an_error(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", noise(2000))
    path.with_suffix(".vmrk").unlink()
    assert "marker file a.vmrk is missing" in draft_of(path).warnings[0]
    path.with_suffix(".eeg").unlink()
    with pytest.raises(UserError, match=r"a\.eeg, which is missing"):
        draft_of(path)


def test_an_eeglab_header_that_names_anothers_data_is_refused(tmp_path):
    import scipy.io

    places = np.array([(name,) for name in SITES], [("labels", object)])
    for number, stem in enumerate(("first", "second")):
        fields = {"data": "first.fdt", "nbchan": 4, "pnts": 1000, "trials": 1, "srate": 250.0, "xmin": 0.0}
        scipy.io.savemat(
            tmp_path / f"{stem}.set", {"EEG": fields | {"chanlocs": places, "event": []}}, appendmat=False
        )
        noise(1000, seed=number).astype("<f4").T.tofile(tmp_path / f"{stem}.fdt")
    np.testing.assert_allclose(microvolts(draft_of(tmp_path / "first.set")), noise(1000), atol=1e-4)
    with pytest.raises(UserError, match=r"first\.fdt.*second\.fdt"):
        draft_of(tmp_path / "second.set")


def test_ants_cnt_is_told_from_neuroscans_by_content_and_keeps_its_segments(tmp_path):
    signal = noise(5000, 6)
    path = write_ant(tmp_path / "a.cnt", signal, [*SITES, "EOG", "BIP1"], [(700, 12), (4200, 7)])
    path.with_suffix(".seg").write_text("NumberSegments=\t3\n43831.5 0.25 1500\n43831.6 0.5 1000\n")
    draft = draft_of(path)
    assert (draft.data.details["format"], eeg_names(draft)) == ("ANT CNT", SITES)
    np.testing.assert_allclose(microvolts(draft), signal[:4], atol=0.01)
    assert (markers(draft), breaks(draft)) == ([(700, "12"), (4200, "7")], [(2500, 0), (4000, 0)])
    assert sorted(draft.sources) == ["original/a.cnt", "original/a.seg", "original/a.trg"]
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(UserError, match="cut short"):
        draft_of(path)


def test_an_mff_folder_keeps_its_pauses_and_counts_each_event_once(tmp_path, assert_valid_bids):
    parts = [(None, noise(1000, 33, 1)), (2_000_000, noise(500, 33, 2)), (0, noise(500, 33, 3))]
    path = write_mff(
        tmp_path / "a.mff", parts, [(250, "stim", "up"), (1600, "stim", "down"), (1700, "sync", "")]
    )
    draft = draft_of(path)
    assert breaks(draft) == [(1000, 500), (2000, 0)] and len(draft.data.info.ch_names) == 33
    assert markers(draft) == [(250, "stim"), (1600, "stim"), (1700, "sync")]
    np.testing.assert_allclose(microvolts(draft)[:, 1500:2000], parts[1][1], atol=1e-4)
    mapping = write_mapping(
        tmp_path, 'marker = "stim"; condition = "imagine"; text = "{label}"; duration_s = 1'
    )
    (recording,) = import_path(path, tmp_path / "study", ImportOptions(markers=mapping))
    assert [event.text for event in recording.events() if event.trial] == ["up", "down"]
    assert (
        recording.source_file("original") / "a.mff/signal1.bin"
    ).is_file() and recording.read_raw().get_montage()
    assert_valid_bids(tmp_path / "study")


def test_an_mffs_segments_are_markers_by_category(tmp_path):
    def segment(start_s, status):
        times = {"beginTime": 0, "endTime": 2, "evtBegin": 0.2, "evtEnd": 0.2}
        return [{"status": status} | {key: round(1e6 * (start_s + at)) for key, at in times.items()}]

    parts = [(None, noise(500, 33, 1)), (0, noise(500, 33, 2))]
    path = write_mff(
        tmp_path / "a.mff", parts, [], categories={"up": segment(0, "good"), "down": segment(2, "bad")}
    )
    draft = draft_of(path, markers=write_mapping(tmp_path, 'marker = "{text}"; condition = "imagine"'))
    assert trials(draft) == [(0.2, 1.8, "up", "ok"), (2.2, 1.8, "down", "bad")]


def test_currys_events_and_its_trigger_channel_count_once(tmp_path):
    trigger = np.full(5000, 65280.0)
    trigger[700:705], trigger[3000:3005] = 65281, 65282
    draft = draft_of(write_curry(tmp_path / "a.cdt", noise(5000), trigger, [(700, 1), (3000, 2)]))
    np.testing.assert_allclose(microvolts(draft), noise(5000), atol=1e-4)
    assert (eeg_names(draft), markers(draft)) == (SITES, [(700, "1"), (3000, "2")])
    assert sorted(draft.sources) == ["original/a.cdt", "original/a.cdt.cef", "original/a.cdt.dpa"]
    with pytest.raises(UserError, match=r"main file, such as a\.cdt\."):
        draft_of(tmp_path / "a.cdt.dpa")


def test_a_gdfs_new_run_is_a_seam(tmp_path):
    signal = noise(2500).round()
    draft = draft_of(
        write_gdf(tmp_path / "a.gdf", signal, [(0, 32766), (300, 769), (1250, 32766), (1500, 770)])
    )
    np.testing.assert_allclose(microvolts(draft), signal, atol=1e-4)
    assert (markers(draft), breaks(draft)) == ([(300, "769"), (1500, "770")], [(1250, 0)])


def test_recordings_that_mne_joined_keep_their_seam(tmp_path):
    parts = [
        mne.io.RawArray(1e-6 * noise(500, seed=n), mne.create_info(SITES, 100, "eeg"), verbose="error")
        for n in (0, 1)
    ]
    mne.concatenate_raws(parts).save(tmp_path / "a_raw.fif", verbose="error")
    assert breaks(draft_of(tmp_path / "a_raw.fif")) == [(500, 0)]
