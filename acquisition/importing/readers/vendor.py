"""Continuous files of amplifier makers and analysis programs, read through MNE."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from acquisition.channel_types import VOLTAGE_TYPES
from acquisition.importing.draft import Unchecked
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers import brainvision, cnt, edf, egi
from acquisition.importing.readers.event_columns import foreign_columns
from acquisition.importing.readers.opened import Opened, annotations_of, foreign_data
from acquisition.lazy import lazy_array, raw_signal
from acquisition.streams import Channel
from acquisition.units import UNITS, volts_per_unit
from studyio.errors import UserError
from studyio.events import GAP, JOIN, Event
from studyio.text import tidy

VENDOR_FORMATS = {
    ".vhdr": "BrainVision",
    ".edf": "EDF",
    ".bdf": "BDF",
    ".gdf": "GDF",
    ".set": "EEGLAB",
    ".cnt": "Neuroscan CNT",
    ".mff": "EGI MFF",
    ".cdt": "Curry",
    ".dat": "Curry",
    ".fif": "FIF",
    ".fif.gz": "FIF",
}
_GDF_NEW_SEGMENT, _EEGLAB_BOUNDARY = "32766", "-99"
_LOSSES = re.compile("does not match the file size|outside data range|Invalid tag|doesn't match actual data")
_MEG_TYPES = ("mag", "grad", "ref_meg")


def vendor_format(path: Path) -> str | None:
    kind = next((name for suffix, name in VENDOR_FORMATS.items() if path.name.lower().endswith(suffix)), None)
    return "ANT CNT" if kind == "Neuroscan CNT" and path.is_file() and cnt.is_ant(path) else kind


@contextmanager
def read_by_mne(path: Path, kind: str) -> Iterator[list[str]]:
    """Turns whatever MNE raises into one message. Afterwards the list holds what MNE says is lost."""
    losses: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as said, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield losses
    except UserError:
        raise
    except FileNotFoundError as error:
        raise UserError(f"{path} needs a file that is missing ({error}). Keep its files together.") from None
    except Exception as error:  # MNE's readers raise whatever they meet in a damaged file.
        reason = tidy(str(error))[:200] or type(error).__name__
        raise UserError(
            f"{path} cannot be read as {kind} ({reason}). Check that it is whole, or export it again."
        ) from None
    losses += [
        f"The file may be cut short: {tidy(str(w.message))}" for w in said if _LOSSES.search(str(w.message))
    ]


def _with_seams(events: list[Event], code: str) -> list[Event]:
    return [Event(e.onset, 0.0, JOIN) if e.trial_type.removesuffix(".0") == code else e for e in events]


def _open_curry(path: Path) -> Opened:
    raw = mne.io.read_raw_curry(path)
    units = [raw._orig_units.get(name, "") for name in raw.ch_names]
    beside = [file for file in path.parent.iterdir() if file.name.startswith((f"{path.stem}.", path.name))]
    endings = (".dpa", ".dpo", ".dap", ".rs3", ".cef", ".ceo")
    own = [file for file in beside if file.suffix in endings and file.stem in (path.stem, path.name)]
    return Opened(raw, annotations_of(raw), units, raw._cals, companions=own)


def _open(path: Path, kind: str, options: ImportOptions) -> Opened:
    match kind:
        case "BrainVision":
            return brainvision.open_brainvision(path)
        case "EDF" | "BDF":
            return edf.open_edf(path)
        case "Neuroscan CNT":
            return cnt.open_neuroscan(path, options.cnt_bits)
        case "ANT CNT":
            return cnt.open_ant(path)
        case "EGI MFF":
            return egi.open_mff(path)
        case "Curry":
            return _open_curry(path)
        case "GDF":
            raw = mne.io.read_raw_gdf(path)
            factors = np.asarray(raw._raw_extras[0]["units"], float)
            units = [next((u for u, volts in UNITS.items() if volts == each != 1), "") for each in factors]
            return Opened(raw, _with_seams(annotations_of(raw), _GDF_NEW_SEGMENT), units, factors)
        case "EEGLAB":
            raw = mne.io.read_raw_eeglab(path)
            said = foreign_data(path, Path(raw.filenames[0] or path))
            return Opened.in_one_unit(
                raw, _with_seams(annotations_of(raw), _EEGLAB_BOUNDARY), "uV", warnings=said
            )
    raw = mne.io.read_raw_fif(path)
    return Opened.in_one_unit(raw, annotations_of(raw), "V")


def _without_names(events: Sequence[Event], info: mne.Info) -> list[Event]:
    person = info["subject_info"] or {}
    names = [
        word for key, name in person.items() if "name" in key for word in re.findall(r"[^\W_]{3,}", name)
    ]
    if not names:
        return list(events)
    personal = re.compile(rf"(?<![^\W_])({'|'.join(names)})(?![^\W_])", re.IGNORECASE)
    return [
        e if e.trial_type in (GAP, JOIN) else replace(e, trial_type=personal.sub("[name]", e.trial_type))
        for e in events
    ]


def stated_channels(
    info: mne.Info, units: Sequence[str], factors: Sequence[float] | np.ndarray
) -> dict[int, Channel]:
    """By row, all but MEG. `factors` are those by which MNE scaled the file's numbers, which are in `units`."""
    channels = {}
    for row, (name, kind) in enumerate(zip(info.ch_names, info.get_channel_types(), strict=True)):
        # MNE leaves a channel misc if it does not know the spelling of its unit.
        if kind in VOLTAGE_TYPES or (kind == "misc" and volts_per_unit(units[row]) and factors[row] == 1):
            channels[row] = Channel(name, kind, units[row], 1 / factors[row])
        elif kind not in _MEG_TYPES:
            channels[row] = Channel(name, kind)
    return channels


def read_vendor_file(path: Path, options: ImportOptions) -> Unchecked:
    kind = vendor_format(path) or ""
    options.allow_only(["cnt_bits", "markers", "stimuli", "audio"], f"continuous {kind} files")
    with read_by_mne(path, kind) as losses:
        opened = _open(path, kind, options)
        raw = opened.raw
        raw.get_data(start=max(raw.n_times - 1, 0))
        montage = raw.get_montage()
    channels = stated_channels(raw.info, opened.units, opened.factors)
    rows = [row for row in channels if raw.ch_names[row] not in opened.made_up]
    whole = raw_signal(raw) if opened.signal is None else opened.signal
    # A header names its companions, so they keep their own names, in a folder.
    files = [path, *(Path(name) for name in raw.filenames if name), *opened.companions]
    inside = {
        f"original/{path.name}/{f.relative_to(path).as_posix()}": f for f in path.rglob("*") if f.is_file()
    }
    return Unchecked(
        lazy_array((len(rows), whole.shape[1]), lambda start, stop: whole[:, start:stop][rows]),
        [channels[row] for row in rows],
        raw.info["sfreq"],
        [replace(e, extra=foreign_columns(e.extra)) for e in _without_names(opened.events, raw.info)],
        {"format": kind},
        montage,
        raw.info["bads"],
        raw.info["line_freq"],
        assumed=opened.assumed,
        warnings=[*losses, *opened.warnings],
        sources=inside or {f"original/{file.name}": file for file in files if file.is_file()},
    )
