"""Files as other labs' programs write them, from the formats' descriptions or through the makers' own libraries."""

import struct
from datetime import UTC, datetime, timedelta
from xml.sax.saxutils import escape

import numpy as np

from acquisition.importing import ImportOptions
from acquisition.importing.reading import read_path
from acquisition.xdf.writer import XdfWriter
from studyio.events import GAP, JOIN

SITES = ["Fz", "Cz", "T7", "T8"]


def noise(n_samples, n_channels=4, seed=0):
    """(channels, samples) of 10 µV, in microvolts."""
    return np.random.default_rng(seed).normal(0, 10, (n_channels, n_samples)).round(3)


def drafts_of(path, **flags):
    return read_path(path, ImportOptions(**flags))


def draft_of(path, **flags):
    (draft,) = drafts_of(path, **flags)
    return draft


def eeg_names(draft):
    info = draft.data.info
    return [name for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True) if kind == "eeg"]


def microvolts(draft):
    return 1e6 * draft.data.signal[:, :][np.array(draft.data.info.get_channel_types()) == "eeg"]


def markers(draft):
    """The (sample, text) of each event that is neither a trial nor a break."""
    plain = (e for e in draft.data.events if e.trial is None and e.trial_type not in (GAP, JOIN))
    return sorted((round(e.onset * draft.data.info["sfreq"]), e.trial_type) for e in plain)


def breaks(draft):
    """The (first sample, length) of each gap and seam."""
    sfreq = draft.data.info["sfreq"]
    found = (e for e in draft.data.events if e.trial_type in (GAP, JOIN))
    return sorted((round(e.onset * sfreq), round(e.duration * sfreq)) for e in found)


def trials(draft):
    return [(round(e.onset, 3), round(e.duration, 3), e.text, e.status) for e in draft.data.events if e.trial]


def said(draft):
    return " ".join([*draft.assumed, *draft.warnings])


def write_mapping(folder, *rules):
    (folder / "map.toml").write_text("".join(f"[[phase]]\n{rule.replace('; ', chr(10))}\n" for rule in rules))
    return folder / "map.toml"


def write_brainvision(
    path, signal, sent=(), *, names=SITES, sfreq=500, named=None, encoding="utf-8", unit="µV"
):
    """`sent` are (sample, type, description). `named` is the stem that the header names, if not its own."""
    stem, page = named or path.stem, "UTF-8" if encoding == "utf-8" else "ANSI"
    common = f"[Common Infos]\nCodepage={page}\nDataFile={stem}.eeg\n"
    channels = "".join(f"Ch{number}={name},,1,{unit}\n" for number, name in enumerate(names, start=1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels={len(names)}\nSamplingInterval={1e6 / sfreq}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}",
        "utf-8" if encoding == "utf-8" else "cp1252",
    )
    entries = [(0, "New Segment", ""), *sent]
    lines = "".join(
        f"Mk{n}={kind},{text},{at + 1},1,0\n" for n, (at, kind, text) in enumerate(entries, start=1)
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n{lines}", encoding
    )
    np.asarray(signal, "<f4").T.tofile(path.with_suffix(".eeg"))
    return path


def write_edf(path, digital, names, units, *, sfreq=256, record_starts=None, annotations=()):
    """Whole numbers, in records of a second. With `record_starts` it is EDF+D. By its ending it may be BDF."""
    width, n_records = (3 if path.suffix == ".bdf" else 2), digital.shape[1] // sfreq
    top, is_plus = 2 ** (8 * width - 1) - 1, record_starts is not None
    names, units = [*names, *[f"{path.suffix[1:].upper()} Annotations"] * is_plus], [*units, *[""] * is_plus]
    n = len(names)
    fields = [
        *[("", 80), ("", 80), ("01.01.20", 8), ("10.00.00", 8), (256 * (n + 1), 8)],
        *[(f"{path.suffix[1:].upper()}+D" if is_plus else "", 44), (n_records, 8), (1, 8), (n, 4)],
        *[(name, 16) for name in names],
        *[("", 80)] * n,
        *[(unit, 8) for unit in units],
        *[(value, 8) for value in (-top, top, -top, top) for _ in names],
        *[("", 80)] * n,
        *[(sfreq, 8)] * n,
        *[("", 32)] * n,
    ]
    content = b"\xffBIOSEMI" if width == 3 else b"0       "
    content += "".join(str(value).ljust(size) for value, size in fields).encode()
    for record in range(n_records):
        block = np.ascontiguousarray(digital[:, record * sfreq : (record + 1) * sfreq], "<i4")
        content += block.view("u1").reshape(-1, 4)[:, :width].tobytes()
        if is_plus:
            start = record_starts[record]
            own = [f"+{at}\x14{text}\x14\0" for at, text in annotations if start <= at < start + 1]
            content += "".join([f"+{start}\x14\x14\0", *own]).encode().ljust(width * sfreq, b"\0")
    path.write_bytes(content)
    return path


def write_gdf(path, digital, sent, sfreq=250):
    """Version 1.25, in microvolts. `sent` are (sample, code)."""
    n, n_records = len(digital), digital.shape[1] // sfreq
    content = (
        b"GDF 1.25"
        + b"X X".ljust(160)
        + b"2020010110000000"
        + struct.pack("<q44xq3I", 256 * (n + 1), n_records, 1, 1, n)
    )
    content += b"".join(name.encode().ljust(16) for name in SITES) + b" " * 80 * n + b"uV      " * n
    content += struct.pack(f"<{2 * n}d{2 * n}q", *[-32767] * n, *[32767] * n, *[-32767] * n, *[32767] * n)
    content += b" " * 80 * n + struct.pack(f"<{2 * n}i", *[sfreq] * n, *[3] * n) + bytes(32 * n)
    content += digital.astype("<i2").reshape(n, n_records, sfreq).transpose(1, 0, 2).tobytes()
    places, codes = [at + 1 for at, _ in sent], [code for _, code in sent]
    path.write_bytes(
        content + struct.pack(f"<4BI{len(sent)}I{len(sent)}H", 1, sfreq, 0, 0, len(sent), *places, *codes)
    )
    return path


def write_curry(path, signal, trigger, sent, sfreq=500):
    """Curry 8: floats in `.cdt`, parameters in `.cdt.dpa`, and events in `.cdt.cef`."""

    def listed(name, rows):
        body = "".join(f"{row}\n" for row in rows)
        return f"\n{name} START\n{name} END\n{name} START_LIST\n{body}{name} END_LIST\n"

    def group(suffix, count):
        name = f"DEVICE_PARAMETERS{suffix}"
        return f"\n{name} START\n DataUnit = uV\n NumChanThisGroup = {count}\n{name} END\n"

    dates = "".join(
        f"Start{part} = 1\n" for part in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec")
    )
    places = ["0 -60 70", "0 0 95", "85 0 0", "-85 0 0"]
    path.with_suffix(".cdt.dpa").write_text(
        f"NumSamples = {signal.shape[1]}\nNumChannels = 5\nNumTrials = 1\nSampleFreqHz = {sfreq}\n"
        f"TriggerOffsetUsec = 0\nDataFormat = 6\nDataSampOrder = SAMP\nSampleTimeUsec = {1e6 / sfreq}\n"
        f"DataByteOrder = INTEL\nAmplifierInfo = none\n{dates}{group('', 4)}{group('_OTHERS', 1)}"
        f"{listed('LABELS', SITES)}{listed('SENSORS', places)}{listed('LABELS_OTHERS', ['Trigger'])}"
        f"{listed('IMPEDANCE_VALUES', ['5 5 5 5 5'])}{listed('EPOCH_LABELS', [])}{listed('EPOCH_INFORMATION', [])}"
    )
    rows = [f"{at} 0 {code} -1 {at} {at} 0 0 0 0 0" for at, code in sent]
    path.with_suffix(".cdt.cef").write_text(
        listed("NUMBER_LIST", rows) + listed("REMARK_LIST", [""] * len(sent))
    )
    np.vstack([signal, trigger]).astype("<f4").T.tofile(path)
    return path


def write_ant(path, signal, names, sent, sfreq=500):
    """Through ANT's libeep, with the markers in a `.trg` file."""
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in names:
        pyeep.add_channel(channels, name, "CPz", "uV")
    handle = pyeep.write_cnt(str(path), sfreq, channels, 0)
    pyeep.add_samples(handle, signal.T.ravel().tolist(), len(names))
    pyeep.close(handle)
    lines = [f"{1 / sfreq:.10f} {2 * (len(names) + 2)}", *(f"{at / sfreq:.6f} 0 {code}" for at, code in sent)]
    path.with_suffix(".trg").write_text("\n".join(lines) + "\n")
    return path


def write_mff(path, parts, sent, sfreq=250, categories=None):
    """Through EGI's mffpy, for a net of 32. `parts` are (microseconds since the last, (33, samples))."""
    from mffpy import Writer
    from mffpy.bin_writer import BinWriter

    start, writer, samples = datetime(2020, 1, 1, 10, 0, 0, 1, UTC), Writer(str(path)), BinWriter(sfreq)
    for pause_us, signal in parts:
        samples.add_block(signal.astype(np.float32), pause_us)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    events = [
        {"beginTime": start + timedelta(seconds=at / sfreq), "duration": 1000, "code": code, "label": label}
        for at, code, label in sent
    ]
    writer.addxml("eventTrack", filename="Events_ECI.xml", name="ECI", trackType="STIM", events=events)
    if categories:
        writer.addxml("categories", categories=categories)
    writer.write()
    return path


def channels_xml(channels):
    """From a dictionary of LSL's fields for each channel."""
    nodes = (
        "".join(f"<{key}>{escape(str(value))}</{key}>" for key, value in each.items()) for each in channels
    )
    return f"<channels>{''.join(f'<channel>{node}</channel>' for node in nodes)}</channels>"


def write_xdf(path, signal, channels, *marker_streams, sfreq=250, form="float32", kept=slice(None)):
    """Each marker stream is a list of (second, text). Only the `kept` samples are sent."""
    writer = XdfWriter(path)

    def stream(name, kind, n_channels, rate, channel_format, desc=""):
        return writer.add_stream(
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{n_channels}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>{channel_format}</channel_format>"
            f"<desc>{desc}</desc></info>"
        )

    eeg = stream("amplifier", "EEG", len(signal), sfreq, form, channels_xml(channels))
    values = np.ascontiguousarray(signal.T[kept], {"double64": "f8"}.get(form, form))
    writer.add_samples(eeg, values, (100 + np.arange(signal.shape[1]) / sfreq)[kept])
    for sent in marker_streams:
        rows = [[text.encode()] for _, text in sent]
        writer.add_samples(stream("cues", "Markers", 1, 0, "string"), rows, [100 + at for at, _ in sent])
    writer.close()
    return path
