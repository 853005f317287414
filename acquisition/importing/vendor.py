"""Files of amplifier makers and analysis programs, read through MNE."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from acquisition.importing.channels import VOLTAGE_TYPES, describe_channels
from acquisition.importing.draft import Draft
from acquisition.importing.options import ImportOptions
from acquisition.importing.triggers import trigger_events
from acquisition.lazy import lazy_array, raw_signal, spread_blocks
from acquisition.streams import Channel
from acquisition.units import typical_amplitude, volts_per_unit
from studyio.errors import UserError
from studyio.events import GAP, JOIN, Event
from studyio.study_writer import RecordingData
from studyio.text import tidy

VENDOR_FORMATS = {
    ".vhdr": "BrainVision",
    ".edf": "EDF",
    ".bdf": "BDF",
    ".set": "EEGLAB",
    ".cnt": "Neuroscan CNT",
    ".fif": "FIF",
    ".fif.gz": "FIF",
}
_SEAMS = ("new segment/", "boundary", "edge boundary")
_BDF_TRIGGER_BITS = 0xFFFF
_LARGEST_EEG_VOLTS = 0.02


def vendor_format(path: Path) -> str | None:
    return next((name for suffix, name in VENDOR_FORMATS.items() if path.name.lower().endswith(suffix)), None)


def _read_cnt(path: Path, bits: int | None, assumed: list[str]) -> mne.io.BaseRaw:
    """The header does not give the integer width. Two 16-bit samples read as one are 65,536 times too big."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            raise UserError(f"{path} is ANT Neuro's kind of CNT, not Neuroscan's. Export it as BrainVision.")
    if bits:
        return mne.io.read_raw_cnt(path, data_format=f"int{bits}")
    try:
        wide = mne.io.read_raw_cnt(path, data_format="int32")
        amplitude = typical_amplitude(spread_blocks(raw_signal(wide), round(wide.info["sfreq"]), 10))
    except (ValueError, RuntimeError):
        amplitude = np.inf
    bits = 32 if amplitude < _LARGEST_EEG_VOLTS else 16
    assumed.append(f"By their size, the samples are {bits}-bit integers; --cnt-bits sets the width.")
    return wide if bits == 32 else mne.io.read_raw_cnt(path, data_format="int16")


def _read_raw(path: Path, kind: str, options: ImportOptions, assumed: list[str]) -> mne.io.BaseRaw:
    if kind == "Neuroscan CNT":
        return _read_cnt(path, options.cnt_bits, assumed)
    if kind not in ("EDF", "BDF"):
        return mne.io.read_raw(path)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
    assumed.append("The annotations are not UTF-8, and are read as Latin-1.")
    return mne.io.read_raw(path, encoding="latin1")


def _opened(
    path: Path, kind: str, options: ImportOptions, assumed: list[str]
) -> tuple[mne.io.BaseRaw, list[str]]:
    """The file, and what MNE says is lost from it."""
    try:
        with warnings.catch_warnings(record=True) as said, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            raw = _read_raw(path, kind, options, assumed)
            raw.get_data(start=max(raw.n_times - 1, 0))
    except UserError:
        raise
    except FileNotFoundError as error:
        raise UserError(f"{path} needs a file that is missing ({error}). Keep its files together.") from None
    except Exception as error:  # MNE's readers raise whatever they meet in a damaged file.
        reason = tidy(str(error))[:200] or type(error).__name__
        advice = "Export continuous EEG, or list its epochs in a table of trials"
        advice = advice if "epochs" in reason.lower() else "Check that it is whole, or export it again"
        raise UserError(f"{path} cannot be read as {kind} ({reason}). {advice}.") from None
    losses = re.compile("does not match the file size|outside data range|Invalid tag")
    return raw, [
        f"The file may be cut short: {tidy(str(w.message))}" for w in said if losses.search(str(w.message))
    ]


def _stored_units(raw: mne.io.BaseRaw, kind: str) -> tuple[np.ndarray, list[str]]:
    """For each channel, the factor by which MNE scaled the file's numbers, and their unit after that."""
    stated = [raw._orig_units.get(name, "") for name in raw.ch_names]
    if kind in ("EDF", "BDF"):
        factors = np.asarray(raw._raw_extras[0]["units"], float)
        # MNE takes any unit that it does not know for volts.
        return factors, ["V" if factor != 1 else unit for factor, unit in zip(factors, stated, strict=True)]
    usual = 1.0 if kind == "FIF" else 1e-6
    return np.array([volts_per_unit(unit) or usual for unit in stated]), ["V"] * len(stated)


def _annotations(raw: mne.io.BaseRaw) -> list[Event]:
    person = raw.info["subject_info"] or {}
    names = [
        word for key, name in person.items() if "name" in key for word in re.findall(r"[^\W_]{3,}", name)
    ]
    personal = re.compile(rf"(?<![^\W_])({'|'.join(names)})(?![^\W_])", re.IGNORECASE) if names else None
    events = []
    for annotation in raw.annotations:
        text, onset = tidy(annotation["description"]), float(annotation["onset"] - raw.first_time)
        if text.casefold() in _SEAMS:
            events += [Event(onset, 0.0, JOIN)] if onset > 0 else []
        elif text:
            text = personal.sub("[name]", text) if personal and text != GAP else text
            events.append(Event(onset, float(np.nan_to_num(annotation["duration"])), text))
    return events


def _originals(path: Path, raw: mne.io.BaseRaw) -> dict[str, Path]:
    """A header names its companions, so they keep their own names, in a folder."""
    files = [path, *(Path(name) for name in raw.filenames if name)]
    if path.suffix.lower() == ".vhdr":
        named = re.search(r"(?im)^MarkerFile=(.+?)\s*$", path.read_text("utf-8", errors="replace"))
        files += [path.with_suffix(".vmrk"), *([path.parent / named[1]] if named else [])]
    return {f"original/{file.name}": file for file in files if file.is_file()}


def read_vendor_file(path: Path, options: ImportOptions, declared: dict[str, Channel] | None = None) -> Draft:
    """`declared` is what a BIDS data set says of the channels, by name."""
    kind, assumed = vendor_format(path) or "", list[str]()
    options.refuse(["layout", "stream", "audio_stream", "sfreq"], f"{kind} files")
    raw, losses = _opened(path, kind, options, assumed)
    factors, units = _stored_units(raw, kind)
    types = raw.get_channel_types()
    kept = [index for index, name in enumerate(types) if name not in ("mag", "grad", "ref_meg")]
    undone = np.where(np.isin(types, VOLTAGE_TYPES) & bool(options.unit), factors, 1.0)[kept, None]
    whole = raw_signal(raw)
    stored = lazy_array((len(kept), whole.shape[1]), lambda start, stop: whole[:, start:stop][kept] / undone)
    channels = []
    for index in kept:
        said = (declared or {}).get(name := raw.ch_names[index], Channel())
        unit = units[index] if volts_per_unit(units[index]) else said.unit
        channels.append(
            Channel(name, said.type or types[index], unit if types[index] in VOLTAGE_TYPES else "")
        )
    options = replace(options, mains=options.mains or raw.info["line_freq"])
    with mne.use_log_level("error"):
        montage = raw.get_montage()
    signal, info = describe_channels(stored, channels, raw.info["sfreq"], options, assumed, montage)
    info["bads"] = [
        new for new, old in zip(info.ch_names, channels, strict=True) if old.label in raw.info["bads"]
    ]
    events = _annotations(raw)
    triggers = [index for index, name in enumerate(info.get_channel_types()) if name == "stim"]
    # Neuromag repeats each bit of its summary channel in a channel of its own.
    for index in [index for index in triggers if info.ch_names[index] in ("STI 014", "STI101")] or triggers:
        # MNE has scaled a trigger channel that it took for EEG.
        code_size = 1.0 if types[kept[index]] == "stim" else factors[kept[index]]
        mask = _BDF_TRIGGER_BITS if kind == "BDF" else -1
        events += trigger_events(whole, kept[index], info["sfreq"], mask, code_size)
    data = RecordingData(signal, info, events, details={"format": kind})
    return Draft(data, assumed, losses, sources=_originals(path, raw))
