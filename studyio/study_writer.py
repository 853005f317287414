"""Adding to a study. A recording appears whole or not at all: its header is the last file to land."""

import hashlib
import io
import re
import shutil
import tempfile
import warnings
from collections.abc import Container, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np
import soundfile
from filelock import FileLock

from studyio.errors import UserError, notes
from studyio.events import Event, write_events
from studyio.files import content_hash, read_json, write_json, write_text, writing_file
from studyio.participants import list_participants
from studyio.study import FORMAT_FILE, FORMAT_VERSION, Recording, Study, Track, find_recordings

_CHUNK_VALUES = 2**22
# Fields of a sidecar that describe the file as it is written here.
_OF_THE_FILE = re.compile(r"\w+ChannelCount|SamplingFrequency|PowerLineFrequency|RecordingType|EpochLength")
_README = """\
EEG and speech, written by eegspeech.

Each events.tsv has one row for each trial phase; events.json describes the columns.
stimuli/ holds the sounds that were played. derivatives/audio/ holds the microphone and the played
audio on the EEG's clock: one onset in seconds cuts both. sourcedata/ holds the untouched originals.
Voices and originals can identify a person: `eegspeech export --anonymous` writes a copy without them.
"""


@dataclass(frozen=True)
class Sound:
    """Mono samples whose second zero is the first EEG sample. They may be memory-mapped."""

    samples: np.ndarray
    rate: int


@dataclass(frozen=True)
class RecordingData:
    """`signal` is (channels, samples) in volts, with zeros in gaps. It may be memory-mapped.

    `sidecar` and `event_columns` are what the data's source says in its `eeg.json` and `events.json`.
    """

    signal: np.ndarray
    info: mne.Info
    events: Sequence[Event]
    audio: Mapping[Track, Sound] = field(default_factory=dict)
    simulated: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    event_columns: Mapping[str, Any] = field(default_factory=dict)


def check_study(root: Path) -> None:
    """Refuse a folder that is neither a study that we can add to, nor new or empty."""
    ours = ("code", "Thumbs.db", "desktop.ini")
    if (root / FORMAT_FILE).exists():
        Study(root)
    elif root.is_file() or any(p.name not in ours and p.name[0] != "." for p in root.glob("*")):
        raise UserError(f"{root} holds other files and is not an eegspeech study. Name a new folder.")


def ensure_study(root: Path) -> Study:
    """Open the study, or make it where the folder is new or empty."""
    check_study(root)
    if not (root / FORMAT_FILE).exists():
        write_json(root / FORMAT_FILE, {"format_version": 1})
    study = Study(root)
    if not (root / "dataset_description.json").exists():
        write_text(root / "README", _README)
        write_json(root / "dataset_description.json", _description(root.resolve().name, "raw"))
    return study


def _description(name: str, kind: str) -> dict[str, Any]:
    made_by = [{"Name": "eegspeech", "Version": version("eegspeech")}]
    return {"Name": name, "BIDSVersion": "1.10.0", "DatasetType": kind, "GeneratedBy": made_by}


def next_recording(
    root: Path,
    subject: str,
    session: str,
    task: str,
    acquisition: str = "",
    planned: Container[Recording] = (),
) -> Recording:
    """The first run number that no recording, file under `sourcedata/` or `planned` recording has taken."""
    for other in {path.name[4:] for path in [*root.glob("sub-*"), *root.glob("sourcedata/sub-*")]}:
        if other != subject and other.casefold() == subject.casefold():
            raise UserError(
                f"{root} has subject '{other}', and '{subject}' differs only in case. Use '{other}'."
            )
    recording = Recording(root, subject, session, task, 1, acquisition)
    while is_taken(recording) or recording in planned:
        recording = replace(recording, run=recording.run + 1)
    return recording


def is_taken(recording: Recording) -> bool:
    return recording.exists() or any(recording.source_file("").parent.glob(f"{recording.name}_*"))


def _stimulus_name(name: str, digest: str, suffix: str) -> str:
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:32].strip("-") or "stimulus"
    return f"{stem}-{digest[:12]}{suffix}"


def _store(root: Path, name: str, content: bytes, suffix: str) -> str:
    path = root / "stimuli" / _stimulus_name(name, hashlib.sha256(content).hexdigest(), suffix)
    if not path.exists():
        with writing_file(path) as draft:
            draft.write_bytes(content)
    return path.name


def add_stimulus(root: Path, name: str, samples: np.ndarray, rate: float) -> str:
    """Store a sound under `stimuli/`, once for each content. Returns the value for `stim_file`."""
    content = io.BytesIO()
    soundfile.write(content, samples, round(rate), format="FLAC", subtype="PCM_24")
    return _store(root, name, content.getvalue(), ".flac")


def add_feature(root: Path, name: str, values: np.ndarray) -> str:
    """Store a stimulus's envelope or other feature under `stimuli/`. Returns the value for its column."""
    content = io.BytesIO()
    np.save(content, np.ascontiguousarray(values, dtype="<f4"))
    return _store(root, name, content.getvalue(), ".npy")


def add_source(recording: Recording, original: Path, ending: str) -> None:
    """Copy an original under `sourcedata/`, unless it is there already."""
    target = recording.source_file(ending)
    if target.exists():
        if content_hash(target) != content_hash(original):
            raise UserError(f"{target} exists and differs from {original}. Move it away first.")
        return
    with writing_file(target) as draft:
        shutil.copyfile(original, draft)


def add_recording(recording: Recording, data: RecordingData) -> None:
    root = ensure_study(recording.root).root
    with tempfile.TemporaryDirectory(dir=root, prefix=".adding-") as folder:
        staged = replace(recording, root=Path(folder))
        # Encoding FLAC takes as long as writing the EEG, and needs no interpreter.
        with ThreadPoolExecutor() as pool:
            tracks = pool.map(_write_track, map(staged.audio_file, data.audio), data.audio.values())
            _write_eeg(staged, data)
            list(tracks)
        if data.events:
            write_events(staged.file("events.tsv"), data.events, data.event_columns)
        with FileLock(root / ".lock"):
            if recording.exists():
                raise UserError(f"{root} already holds {recording.name}. Name another subject or session.")
            _land(staged, recording, data)


def _land(staged: Recording, recording: Recording, data: RecordingData) -> None:
    root, header = recording.root, staged.file("eeg.vhdr")
    if recording.acquisition:
        write_json(root / FORMAT_FILE, {"format_version": FORMAT_VERSION})
    if data.audio:
        write_json(root / "derivatives/audio/dataset_description.json", _description("Audio", "derivative"))
    files = [staged.audio_file(track) for track in data.audio]
    for path in [*files, *(path for path in header.parent.iterdir() if path != header), header]:
        target = root / path.relative_to(staged.root)
        # Electrode positions belong to the whole session, and the first run's stay.
        if path.name.startswith(recording.name) or not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    try:
        list_participants(root, (each.subject for each in find_recordings(root)))
    except UserError as error:  # The recording is in, and the next one lists its subject too.
        notes.warning(f"Warning: subject {recording.subject} may be missing from participants.tsv. {error}")


def _anonymous(info: mne.Info) -> mne.Info:
    """Channels and settings alone: no name, birth date or time of recording."""
    clean = mne.create_info(info.ch_names, info["sfreq"], info.get_channel_types())
    clean["bads"], clean["line_freq"] = list(info["bads"]), info["line_freq"]
    montage = info.get_montage()
    if montage is not None and montage.get_positions()["nasion"] is not None:
        clean.set_montage(montage, on_missing="ignore", verbose="error")
    return clean


def _write_eeg(recording: Recording, data: RecordingData) -> None:
    """MNE-BIDS writes the headers from one sample; the rest is streamed, so memory stays flat."""
    n_channels, n_samples = data.signal.shape
    path = mne_bids.BIDSPath(
        recording.subject, recording.session, recording.task, run=f"{recording.run:02d}", root=recording.root
    ).update(datatype="eeg", acquisition=recording.acquisition or None)
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported")  # Auxiliary channels have no unit.
        head = mne.io.RawArray(np.zeros((n_channels, 1)), _anonymous(data.info))
        mne_bids.write_raw_bids(head, path, format="BrainVision", allow_preload=True)
        channels = mne.io.read_raw_brainvision(recording.file("eeg.vhdr"), eog=(), misc=()).info["chs"]
    per_unit = np.array([channel["cal"] * channel["range"] for channel in channels])
    step = _CHUNK_VALUES // n_channels
    with writing_file(recording.file("eeg.eeg")) as draft, draft.open("wb") as binary:
        for start in range(0, n_samples, step):
            block = data.signal[:, start : start + step].T
            np.divide(block, per_unit, out=np.empty(block.shape, "<f4")).tofile(binary)
    sidecar = read_json(recording.file("eeg.json")) | {
        "Manufacturer": "n/a",  # MNE-BIDS names the maker of the file format here.
        **{key: value for key, value in data.sidecar.items() if not _OF_THE_FILE.fullmatch(key)},
        "RecordingDuration": (n_samples - 1) / data.info["sfreq"],
        "Simulated": data.simulated,
        "Provenance": dict(data.details),
    }
    write_json(recording.file("eeg.json"), sidecar)


def _write_track(path: Path, sound: Sound) -> None:
    with (
        writing_file(path) as draft,
        soundfile.SoundFile(draft, "w", sound.rate, 1, "PCM_24", compression_level=0.1) as track,
    ):
        for start in range(0, len(sound.samples), _CHUNK_VALUES):
            track.write(np.asarray(sound.samples[start : start + _CHUNK_VALUES], dtype=np.float32))
