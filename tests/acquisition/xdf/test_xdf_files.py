import gzip
import logging
import struct
import warnings

import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.importing import ImportOptions
from acquisition.importing.check import checked
from acquisition.importing.readers.xdf import align_xdf
from acquisition.quality.summary import assess
from acquisition.xdf.format import DTYPES, MAGIC, pack_length, unpack_length
from acquisition.xdf.reader import read_xdf
from acquisition.xdf.writer import XdfWriter
from benchmarks.alignment_session import Device, Markers, write_session
from studyio.errors import UserError

SFREQ = 100


def header(form, n_channels=3, sfreq=SFREQ):
    return (
        f"<info><name>s</name><type>EEG</type><channel_count>{n_channels}</channel_count>"
        f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{form}</channel_format></info>"
    )


def rows_of(found):
    return found.values.read(0, found.n_samples)


def chunks_of(data):
    """(start, end, tag, stream id, sample count) of each chunk, by a walk that trusts the file."""
    position = len(MAGIC)
    while position < len(data):
        length, body = unpack_length(data, position)
        tag, stream_id = struct.unpack_from("<HI", data, body)
        yield position, body + length, tag, stream_id, unpack_length(data, body + 6)[0] if tag == 3 else 0
        position = body + length


@pytest.mark.parametrize("form", DTYPES)
@pytest.mark.parametrize("jittered", [0, 2, 40])
def test_pyxdf_and_our_reader_get_back_exactly_what_was_written(tmp_path, form, jittered):
    chance = np.random.default_rng(0)
    values = chance.normal(0, 40, (120, 3)).astype(DTYPES[form])
    steps = np.full(120, 1 / SFREQ)
    steps[chance.choice(120, jittered, replace=False)] += 1e-3
    stamps = np.cumsum(steps)
    writer = XdfWriter(path := tmp_path / "a.xdf")
    stream_id = writer.add_stream(header(form))
    for part in np.split(np.arange(120), [1, 50]):
        writer.add_samples(stream_id, values[part], stamps[part])
    writer.close()
    (theirs,), _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    np.testing.assert_array_equal(theirs["time_series"], values)
    np.testing.assert_array_equal(theirs["time_stamps"], stamps)
    file = read_xdf(path)
    assert file.losses == []
    np.testing.assert_array_equal(rows_of(file.streams[0]), values)
    np.testing.assert_allclose(file.streams[0].stamps, stamps, atol=1e-12)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    eeg = Device(
        "amp",
        "EEG",
        signal=lambda t: np.round(t * SFREQ)[:, None] + [0.5, 1000.5],
        labels=["C3", "C4"],
        sfreq=SFREQ,
        chunk_s=0.2,
    )
    markers = Markers("cues", "Markers", sent=[(0.5 * n, f"cue {n} 水") for n in range(1, 12)])
    return write_session(tmp_path_factory.mktemp("small") / "a.xdf", 6, eeg, markers)


def imported(path):
    """All that an import does short of writing, or None after a clear error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            draft = checked(align_xdf(read_xdf(path), path, ImportOptions(), None), ImportOptions())
            assess("damaged", draft.described())
    except UserError:
        return None
    return draft


@settings(max_examples=60)
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_cut_file_gives_up_every_whole_chunk_and_reports_the_loss(small, share):
    data = small.read_bytes()
    cut = int(share * len(data))
    (path := small.with_name("cut.xdf")).write_bytes(data[:cut])
    whole = sum(count for _, end, _, stream_id, count in chunks_of(data) if end <= cut and stream_id == 1)
    draft = imported(path)
    assert (draft is None) == (whole == 0)
    if draft:
        np.testing.assert_allclose(draft.data.signal[:, :][0] * 1e6, np.arange(whole) + 0.5)
        assert draft.warnings or any(end == cut and tag == 6 for _, end, tag, _, _ in chunks_of(data))


damages = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 40),
        st.binary(max_size=40) | st.sampled_from([b"\0" * 30, b"\xff" * 9]),
    ),
    min_size=1,
    max_size=3,
)


def damaged(data, changes, end):
    """Bytes before `end` are overwritten, removed or inserted."""
    for share, removed, inserted in sorted(changes, reverse=True):
        start = int(share * (end - 40))
        data = data[:start] + inserted + data[start + (len(inserted) if removed % 2 else removed) :]
    return data


@settings(max_examples=120)
@given(changes=damages)
def test_damage_to_a_closed_file_of_ours_never_invents_or_moves_a_sample(small, changes):
    data = small.read_bytes()
    first_footer = next(start for start, _, tag, _, _ in chunks_of(data) if tag == 6)
    (path := small.with_name("damaged.xdf")).write_bytes(changed := damaged(data, changes, first_footer - 90))
    draft = imported(path)
    if draft is None or any("description" in warning for warning in draft.warnings):
        return
    microvolts = draft.data.signal[:, :] * 1e6
    kept = np.flatnonzero(microvolts[0])
    np.testing.assert_allclose(
        microvolts[:, kept].T, (kept + microvolts[0, 0])[:, None] + [0, 1000], atol=1e-3
    )
    assert len(kept) >= 600 - 40 * len(changes)
    assert draft.warnings or len(kept) == 600 or changed == data
    cues = [e for e in draft.data.events if e.trial_type != "BAD_ACQ_SKIP"]
    assert {e.trial_type for e in cues} <= {f"cue {n} 水" for n in range(1, 12)}


@settings(max_examples=120)
@given(changes=damages, kept=st.floats(0.3, 0.85))
def test_a_file_that_is_both_damaged_and_cut_is_recovered_or_refused(small, changes, kept):
    data = small.read_bytes()[: int(kept * small.stat().st_size)]
    (path := small.with_name("both.xdf")).write_bytes(damaged(data, changes, len(data)))
    if imported(path):
        rows = rows_of(read_xdf(path).streams[0])
        true = (
            (rows[:, 0] % 1 == 0.5) & (rows[:, -1] == rows[:, 0] + 1000) if np.isfinite(rows).all() else None
        )
        assert len(rows) <= 600
        # With no footer there is no checksum, so only the samples that were themselves hit may differ.
        assert true is None or (~true).sum() <= 6 * len(changes)


def test_zeros_left_by_a_power_cut_are_not_samples(small, tmp_path):
    data = small.read_bytes()
    start, end, *_ = [chunk for chunk in chunks_of(data) if chunk[2:4] == (3, 1)][10]
    (path := tmp_path / "a.xdf").write_bytes(data[: (start + end) // 2] + bytes(4096))
    file = read_xdf(path)
    np.testing.assert_array_equal(rows_of(file.streams[0])[:, 0], np.arange(200) + 0.5)
    assert "truncated" in file.losses[0]


def test_deduced_stamps_do_not_hide_a_lost_chunk(tmp_path):
    def chunk(tag, content):
        return pack_length(len(content) + 6) + struct.pack("<HI", tag, 1) + content

    def samples(first, stamped):
        records = (
            (b"\x08" + struct.pack("<d", n / SFREQ) if n == stamped else b"\0") + struct.pack("<f", n)
            for n in range(first, first + 10)
        )
        return chunk(3, pack_length(10) + b"".join(records))

    parts = [samples(0, 0), b"\x07" + samples(10, None)[1:], samples(20, None), samples(30, 35)]
    (path := tmp_path / "a.xdf").write_bytes(
        MAGIC + chunk(2, header("float32", 1).encode()) + b"".join(parts)
    )
    (found,) = read_xdf(path).streams
    assert found.n_samples == 30
    np.testing.assert_allclose(found.stamps * SFREQ, rows_of(found)[:, 0], atol=1e-9)


def test_a_gzipped_file_reads_like_a_plain_one(small, tmp_path):
    (path := tmp_path / "a.xdfz").write_bytes(gzip.compress(small.read_bytes()))
    np.testing.assert_array_equal(rows_of(read_xdf(path).streams[0]), rows_of(read_xdf(small).streams[0]))


def test_other_labs_files_read_as_pyxdf_reads_them(real_data, caplog):
    caplog.set_level(logging.ERROR)
    for path in sorted(real_data.glob("xdf/*.xdf")):
        theirs, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
        file = read_xdf(path)
        assert file.losses == []
        for ours, expected in zip(file.streams, theirs, strict=True):
            np.testing.assert_allclose(ours.stamps, expected["time_stamps"], rtol=0, atol=1e-6)
            if ours.n_samples:
                np.testing.assert_array_equal(
                    rows_of(ours) if ours.values else ours.texts, expected["time_series"]
                )
