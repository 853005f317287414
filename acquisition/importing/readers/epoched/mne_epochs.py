"""Epochs that MNE reads: its own FIF, EEGLAB's and Curry's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.cut_files import cut_file, lead_in, overlaps
from acquisition.importing.readers.epoched.joining import Epoch, Epoched
from acquisition.importing.readers.epoched.variables import as_list, read_matlab
from acquisition.importing.readers.event_columns import cell_text
from acquisition.importing.readers.opened import foreign_data
from acquisition.importing.readers.vendor import read_by_mne, stated_channels
from acquisition.units import UNITS
from studyio.events import Event

_EEGLAB_OWN_FIELDS = ("type", "latency", "epoch", "urevent", "duration")


def _from_mne(
    path: Path,
    kind: str,
    epochs: mne.BaseEpochs,
    unit: str,
    labels: tuple[Sequence[object], Mapping[str, Sequence[object]]],
    options: ImportOptions,
    events: Mapping[int, list[Event]] | None = None,
    **more: Any,
) -> Epoched:
    options.allow_only(["markers", "labels", "condition"], f"{kind} files")
    info, before = epochs.info, lead_in(epochs.times)
    channels = stated_channels(info, [unit] * info["nchan"], [UNITS[unit]] * info["nchan"])

    def epoch(index: int) -> Epoch:
        with read_by_mne(path, kind):
            values = epochs.get_data(item=index)[0][list(channels)].T
        return Epoch(values, tuple(channels.values()), before, events=(events or {}).get(index, ()))

    with mne.use_log_level("error"):
        described = {"montage": info.get_montage(), "bads": info["bads"], "mains_hz": info["line_freq"]}
    names, columns = labels
    return cut_file(path, kind, info["sfreq"], names, columns, epoch, options, **described, **more)


def _labels(epochs: mne.BaseEpochs) -> tuple[list[object], Mapping[str, Sequence[object]]]:
    names = {code: name for name, code in epochs.event_id.items()}
    columns = (
        {} if epochs.metadata is None else {str(name): list(cells) for name, cells in epochs.metadata.items()}
    )
    return [names.get(code, code) for code in epochs.events[:, 2]], columns


def _is_fif_of_epochs(path: Path) -> bool:
    """Whatever its name ends in."""
    try:
        return mne.what(path) == "epochs" if "epo" not in path.name.casefold()[-11:] else True
    except Exception:  # The reader of continuous files says what is wrong with it.
        return False


def _fif(path: Path, options: ImportOptions) -> Epoched:
    with read_by_mne(path, "FIF epochs") as losses:
        epochs = mne.read_epochs(path, preload=False)
    # Events count the samples of the recording, which may have had a higher rate.
    length = len(epochs.times) * np.max(epochs._raw_sfreq) / epochs.info["sfreq"]
    starts = epochs.events[:, 0]
    # Epochs that were made from an array are numbered, not timed.
    shared = overlaps(starts, [length] * len(starts)) if np.ptp(starts) >= 3 * len(starts) else []
    return _from_mne(path, "FIF epochs", epochs, "V", _labels(epochs), options, warnings=[*losses, *shared])


def _eeglab(path: Path, header: Mapping[str, Any], options: ImportOptions) -> Epoched:
    """An epoch may hold several events. Its label is the one at time zero, and the others stay events."""
    said = foreign_data(path, path.parent / header["data"]) if isinstance(header["data"], str) else []
    n_trials, n_samples, sfreq = int(header["trials"]), int(header["pnts"]), float(header["srate"])
    numbered = np.column_stack([np.arange(n_trials), np.zeros(n_trials, int), np.ones(n_trials, int)])
    epochs = mne.read_epochs_eeglab(path, numbered, {"epoch": 1})
    fields = (
        {name: as_list(cells) for name, cells in header["event"].items()}
        if isinstance(header.get("event"), dict)
        else {}
    )
    found: dict[int, list[tuple[float, int]]] = {}
    for index, latency in enumerate(fields.get("latency", ())):
        stated = fields["epoch"][index] if "epoch" in fields else 0
        trial = int(stated) - 1 if np.size(stated) == 1 and stated else int((latency - 0.5) // n_samples)
        found.setdefault(trial, []).append(((latency - 1 - trial * n_samples) / sfreq, index))
    locked = {trial: min(own, key=lambda each: abs(each[0] + epochs.tmin))[1] for trial, own in found.items()}
    others = {
        trial: [
            Event(at, 0.0, cell_text(fields["type"][i]))
            for at, i in own
            if i != locked[trial] and 0 <= at < n_samples / sfreq
        ]
        for trial, own in found.items()
    }

    def column(name: str) -> list[object]:
        return [fields[name][locked[trial]] if trial in locked else "" for trial in range(n_trials)]

    columns = {name: column(name) for name in fields if name not in _EEGLAB_OWN_FIELDS}
    return _from_mne(
        path, "EEGLAB epochs", epochs, "uV", (column("type"), columns), options, others, warnings=said
    )


def _eeglab_header(path: Path) -> Mapping[str, Any] | None:
    """None for a continuous file."""
    try:
        mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "trials" in str(error):
            return (variables := read_matlab(path)).get("EEG", variables)
    return None


def read_mne_epochs(path: Path, kind: str, options: ImportOptions) -> Epoched | None:
    """None where the file is continuous."""
    with read_by_mne(path, kind):
        if kind == "FIF" and _is_fif_of_epochs(path):
            return _fif(path, options)
        if kind == "EEGLAB" and (header := _eeglab_header(path)):
            return _eeglab(path, header, options)
        if kind == "Curry" and isinstance(epochs := mne.io.read_raw_curry(path), mne.BaseEpochs):
            return _from_mne(path, "Curry epochs", epochs.load_data(), "uV", _labels(epochs), options)
    return None
