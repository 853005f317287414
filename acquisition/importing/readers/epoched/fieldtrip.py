"""FieldTrip's raw structure, and its timelock structure with the trials kept."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from acquisition.importing.check.positions import montage_of
from acquisition.importing.draft import Unchecked
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.cut_files import cut_file, lead_in, overlaps
from acquisition.importing.readers.epoched.joining import Epoch, Epoched
from acquisition.importing.readers.epoched.variables import as_list
from acquisition.importing.readers.event_columns import cell_text
from acquisition.streams import Channel
from studyio.errors import UserError


def is_fieldtrip(value: Any) -> bool:
    return isinstance(value, dict) and {"trial", "label", "time"} <= value.keys()


def _texts(structure: Any, field: str) -> list[str]:
    return [cell_text(each) for each in as_list(structure.get(field))] if isinstance(structure, dict) else []


def _channels(data: Mapping[str, Any]) -> dict[int, Channel]:
    """By row, all but MEG. The header is the original file's, so it goes by name."""
    header, labels = data.get("hdr"), _texts(data, "label")
    types, units = (
        dict(zip(_texts(header, "label"), _texts(header, field), strict=False))
        | dict(zip(labels, _texts(data, field), strict=False))
        for field in ("chantype", "chanunit")
    )
    channels = [Channel(label, types.get(label, ""), units.get(label, "")) for label in labels]
    return {
        row: channel for row, channel in enumerate(channels) if not channel.type.startswith(("meg", "ref"))
    }


def _montage(data: Mapping[str, Any]) -> mne.channels.DigMontage | None:
    if not isinstance(elec := data.get("elec"), dict):
        return None
    points = np.atleast_2d(next((elec[key] for key in ("chanpos", "elecpos", "pnt") if key in elec), []))
    labels = _texts(elec, "label")
    return (
        montage_of(dict(zip(labels, points, strict=True)), nose_first=None)
        if points.shape == (len(labels), 3)
        else None
    )


def read_fieldtrip(path: Path, data: Mapping[str, Any], options: ImportOptions) -> Epoched | Unchecked:
    """A structure of one trial without a label is a continuous recording."""
    options.allow_only(["sfreq", "markers", "labels", "condition", "audio"], "FieldTrip structures")
    n_channels, channels = len(as_list(data["label"])), _channels(data)
    trials = as_list(data["trial"], ndim=2 if n_channels > 1 else 1)
    times = [np.ravel(each).astype(float) for each in as_list(data["time"], ndim=1)]
    times = times * len(trials) if len(times) == 1 else times
    shapes = [np.shape(np.atleast_2d(trial)) for trial in trials]
    if not trials or shapes != [(n_channels, len(each)) for each in times] or len(times[0]) < 2:
        raise UserError(
            f"{path}: the trials are not {n_channels} channels by their times. Check it with ft_checkdata."
        )
    sfreq = options.sfreq or float(data.get("fsample") or round((len(times[0]) - 1) / np.ptp(times[0]), 6))
    info = np.asarray(data.get("trialinfo", ()))
    info = (
        info.reshape(len(trials), -1)
        if info.dtype.kind in "biufU" and info.size % len(trials) == 0
        else np.zeros((len(trials), 0))
    )

    def epoch(index: int) -> Epoch:
        return Epoch(
            np.atleast_2d(trials[index])[list(channels)].T, tuple(channels.values()), lead_in(times[index])
        )

    if len(trials) == 1 and not (info.size or options.labels):
        whole = epoch(0)
        sources = {f"original/{path.name}": path}
        return Unchecked(
            whole.values.T,
            whole.channels,
            sfreq,
            [],
            {"format": "FieldTrip"},
            _montage(data),
            sources=sources,
        )
    options.allow_only(["sfreq", "markers", "labels", "condition"], "FieldTrip's trials")
    spans = np.asarray(data.get("sampleinfo", ()), float).reshape(-1, 2)
    said = (
        'The first column of trialinfo is the label. For another, use --markers with text = "{trialinfo_2}".'
    )
    return cut_file(
        path,
        "FieldTrip",
        sfreq,
        info[:, 0].tolist() if info.size else [""] * len(trials),
        {f"trialinfo_{number}": cells.tolist() for number, cells in enumerate(info.T, start=1)},
        epoch,
        options,
        montage=_montage(data),
        assumed=[said] if info.shape[1] > 1 and not (options.markers or options.labels) else [],
        warnings=overlaps(spans[:, 0], spans[:, 1] - spans[:, 0] + 1),
    )
