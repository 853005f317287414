"""CND, the Continuous-event Neural Data format: `dataSub1.mat`, with its stimuli in `dataStim.mat`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from acquisition.importing.check.positions import montage_of
from acquisition.importing.identity import Identity
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.cut_files import cut_file
from acquisition.importing.readers.epoched.joining import Epoch, Epoched
from acquisition.importing.readers.epoched.variables import as_list, read_matlab
from acquisition.importing.readers.event_columns import cell_text
from acquisition.streams import Channel
from studyio.audio import resample
from studyio.errors import UserError
from studyio.files import locate
from studyio.phrases import counted

_OWN_FIELDS = {"dataType", "deviceName", "origTrialPosition", "cndVersion"}
_SUBJECT_FILE = re.compile(r"(?:.*_)?dataSub_?([A-Za-z0-9]+)\.mat", re.IGNORECASE)


def is_cnd(value: Any, path: Path) -> bool:
    is_structure = isinstance(value, dict) and {"data", "fs"} <= value.keys() and "names" not in value
    return is_structure and bool(_SUBJECT_FILE.fullmatch(path.name) or value.keys() & _OWN_FIELDS)


def subject_files(folder: Path) -> list[Path]:
    """Of a data set's folder, or of its `dataCND`. Preprocessed copies beside the originals are not among them."""
    files = [path for place in (folder, locate(folder, "dataCND")) for path in place.glob("*")]
    own = [
        path
        for path in files
        if _SUBJECT_FILE.fullmatch(path.name) and path.name.casefold().startswith("datasub")
    ]
    return sorted(own, key=lambda path: (len(path.name), path.name))


def cnd_identity(path: Path) -> Identity:
    return Identity(named[1] if (named := _SUBJECT_FILE.fullmatch(path.name)) else None)


def _matrix(values: Any) -> np.ndarray:
    """(samples, columns), also where one column was read as a vector."""
    array = np.asarray(values)
    return array.reshape(len(array), -1) if array.ndim and array.size else np.zeros((0, 1))


def _stimulus_file(path: Path, subject: str | None) -> Path | None:
    names = [*([f"dataStim{subject}.mat", f"dataStim_{subject}.mat"] if subject else []), "dataStim.mat"]
    return next((file for name in names if (file := locate(path.parent, name)).is_file()), None)


def _features(stim: Mapping[str, Any], n_trials: int, path: Path) -> dict[str, list[np.ndarray]]:
    """By the name of their column, then by trial. The first envelope is the one that decoders use."""
    names, cells = [cell_text(name) for name in as_list(stim.get("names"))], as_list(stim["data"], ndim=2)
    # MATLAB 7.3 gives the cell as one list, column by column.
    by_feature = cells if isinstance(cells[0], list) else [cells[i :: len(names)] for i in range(len(names))]
    if len(by_feature) != len(names) or any(len(trials) != n_trials for trials in by_feature):
        raise UserError(
            f"{path} does not hold {counted(len(names), 'feature')} for each of the EEG's {n_trials} trials. "
            "Check that it is this subject's."
        )
    features: dict[str, list[np.ndarray]] = {}
    for number, (name, trials) in enumerate(zip(names, by_feature, strict=True), start=1):
        matrices = [_matrix(trial) for trial in trials]
        column = re.sub(r"[^a-z0-9]+", "_", name.casefold()).strip("_")
        if re.search("(^|_)env", column) and matrices[0].shape[1] == 1 and "envelope_file" not in features:
            column = "envelope"
        elif not column or column in ("stim", "envelope") or f"{column}_file" in features:
            column = f"feature_{number}"
        features[f"{column}_file"] = matrices
    return features


def _stimulus_columns(stim: Mapping[str, Any], n_trials: int) -> dict[str, Sequence[object]]:
    indices, conditions = (np.ravel(stim.get(field, ())).tolist() for field in ("stimIdxs", "condIdxs"))
    names = dict(enumerate(as_list(stim.get("condNames")), start=1))
    columns = {"stimulus": indices, "stimulus_condition": [names.get(each, each) for each in conditions]}
    return {name: cells for name, cells in columns.items() if len(cells) == n_trials}


def _external(neural: Mapping[str, Any], trials: Sequence[np.ndarray]) -> list[tuple[str, list[np.ndarray]]]:
    """Each group of further channels, such as the mastoids: its description, and its samples by trial."""
    groups = [
        group for group in as_list(neural.get("extChan")) if isinstance(group, dict) and "data" in group
    ]
    found = []
    for group in groups:
        descriptions = as_list(group.get("description")) or ["External"]
        cells = as_list(group["data"], ndim=2)
        # An array of structures is read as one structure of lists.
        for description, own in zip(
            descriptions, cells if isinstance(cells[0], list) else [cells], strict=False
        ):
            found.append((cell_text(description), [_matrix(trial) for trial in own]))
    return [(name, own) for name, own in found if list(map(len, own)) == list(map(len, trials))]


def _electrodes(
    neural: Mapping[str, Any], n_channels: int
) -> tuple[list[str], mne.channels.DigMontage | None]:
    places = neural.get("chanlocs")
    places = (
        {key: [each.get(key) for each in places] for key in places[0]}
        if isinstance(places, list) and places
        else places
    )
    labels = [cell_text(label) for label in as_list(places.get("labels"))] if isinstance(places, dict) else []
    if not isinstance(places, dict) or len(labels) != n_channels:
        return [""] * n_channels, None
    axes = [[float(at) if np.size(at) == 1 else np.nan for at in as_list(places.get(axis))] for axis in "XYZ"]
    return labels, montage_of(dict(zip(labels, zip(*axes, strict=False), strict=False)), nose_first=True)


def read_cnd(path: Path, neural: Mapping[str, Any], options: ImportOptions) -> Epoched:
    options.allow_only(["sfreq", "labels", "condition"], "CND files")
    if (kind := cell_text(neural.get("dataType", "EEG"))).casefold() in ("meg", "fnirs", "nirs", "fmri"):
        raise UserError(f"{path} holds {kind}, not EEG. Name a file of EEG.")
    trials, sfreq = (
        [_matrix(trial) for trial in as_list(neural["data"], ndim=2)],
        options.sfreq or float(neural["fs"]),
    )
    subject = cnd_identity(path).subject
    stimulus_file, warnings = _stimulus_file(path, subject), []
    stim = (
        next((v for v in read_matlab(stimulus_file).values() if isinstance(v, dict) and "data" in v), {})
        if stimulus_file
        else {}
    )
    features = _features(stim, len(trials), stimulus_file) if stim and stimulus_file else {}
    stim_sfreq, before = float(stim.get("fs", sfreq)), int(np.sum(neural.get("paddingStartSample", 0)))
    if "envelope_file" not in features:
        cause = (
            f"No feature of {stimulus_file.name} is named an envelope"
            if stimulus_file
            else "No dataStim.mat lies beside the file"
        )
        warnings.append(f"{cause}, so the trials have no envelope to decode.")
    positions = np.ravel(neural.get("origTrialPosition", ()))
    order = (
        np.argsort(positions, kind="stable").tolist()
        if len(positions) == len(trials)
        else list(range(len(trials)))
    )
    if empty := [index + 1 for index in order if len(trials[index]) <= before + 1]:
        warnings.append(
            f"Trials without EEG are left out: those of stimulus no. {', '.join(map(str, empty))}."
        )
    if not (order := [index for index in order if index + 1 not in empty]):
        raise UserError(f"{path} holds no trial with EEG. Check the file.")
    labels, montage = _electrodes(neural, trials[order[0]].shape[1])
    external = _external(neural, trials)
    further = [
        Channel(f"{name} {n + 1}", "misc") for name, own in external for n in range(own[order[0]].shape[1])
    ]
    n_stimulus = [
        round(max((len(own[i]) for own in features.values()), default=0) * sfreq / stim_sfreq)
        for i in range(len(trials))
    ]
    n_uneven = sum(abs(len(trials[i]) - before - n_stimulus[i]) > 1 for i in order) if features else 0

    def epoch(number: int) -> Epoch:
        index = order[number]
        own = {column: matrices[index] for column, matrices in features.items()}
        n_samples = len(trials[index]) - before
        if "envelope_file" in own:
            envelope = resample(own["envelope_file"][:, 0].astype(np.float64), stim_sfreq, sfreq)
            own["envelope_file"] = envelope[: (n_samples := min(n_samples, len(envelope)))]
        values = np.hstack([trials[index], *(each[index] for _, each in external)])
        channels = [
            *map(Channel, labels if len(labels) == trials[index].shape[1] else [""] * trials[index].shape[1]),
            *further,
        ]
        return Epoch(values, tuple(channels), before, n_samples, features=own)

    columns = {
        name: [cells[index] for index in order]
        for name, cells in _stimulus_columns(stim, len(trials)).items()
    }
    columns |= {"features_sfreq": [stim_sfreq] * len(order)} if features.keys() - {"envelope_file"} else {}
    columns |= {"subject": [subject] * len(order)} if subject else {}
    said = (
        f"In {counted(n_uneven, 'trial')} the EEG and the stimulus differ in length. "
        "They start together, and the trial ends with the shorter."
    )
    assumed = [said] if n_uneven else []
    columns["condition"] = [options.condition or "listen"] * len(order)
    described: dict[str, Any] = {"montage": montage, "assumed": assumed, "warnings": warnings}
    return cut_file(path, "CND", sfreq, [""] * len(order), columns, epoch, options, "listen", **described)
