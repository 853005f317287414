"""A table of trials: each subject's rows are joined into one recording, with a mark at every seam."""

import difflib
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acquisition.importing.arrays import locate, read_array
from acquisition.importing.channels import describe_channels
from acquisition.importing.draft import Draft, Stimulus
from acquisition.importing.options import LAYOUTS, ImportOptions
from acquisition.lazy import Spool
from acquisition.streams import Channel
from acquisition.voice import with_voice_times
from studyio.audio import read_audio, resample
from studyio.errors import UserError, notes, suggest
from studyio.events import CONDITIONS, JOIN, STATUSES, Event
from studyio.study import bids_label
from studyio.study_writer import RecordingData, Sound
from studyio.tables import Row, read_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
MAX_TABLE_CHANNELS = 1024
_COLUMNS = (
    *("subject", "session", "task", "trial", "block", "condition", "status", "noise_level"),
    *("eeg", "sfreq", "unit", "envelope", "audio", "text"),
)
_ALIASES = {
    **dict.fromkeys(("participant", "participant_id", "subject_id", "sub"), "subject"),
    **dict.fromkeys(("fs", "srate", "sampling_rate", "sample_rate", "sampling_frequency"), "sfreq"),
    **dict.fromkeys(("wav", "sound", "stim_file", "audio_file"), "audio"),
    **dict.fromkeys(("sentence", "word", "transcript", "label"), "text"),
    "eeg_file": "eeg",
}
_CONDITION_WORDS = {
    **dict.fromkeys(("listening", "listened", "heard", "perceived"), "listen"),
    **dict.fromkeys(("speaking", "spoken", "overt"), "speak"),
    **dict.fromkeys(("imagined", "imagining", "covert", "inner"), "imagine"),
}
_PERSONAL = re.compile(r"(^|_)(sur|first|last|full)?name$|birth|^dob$")
_ENVELOPE_SLACK = 0.02


@dataclass(frozen=True)
class _Trial:
    row: Row
    event: Event
    start: int
    n_samples: int
    digest: str


def _given(row: Row, column: str) -> str:
    return "" if row[column].casefold() == "n/a" else row[column]


def _label(row: Row, column: str, fallback: str | None) -> str | None:
    try:
        return bids_label(text, column) if (text := _given(row, column) or fallback) else None
    except UserError as error:
        raise UserError(f"{row.where}: {error}") from None


def _choice(row: Row, column: str, choices: Sequence[str], default: str) -> str:
    word = _given(row, column).casefold() or default
    if (word := _CONDITION_WORDS.get(word, word)) not in choices:
        raise UserError(f"{row.where}: '{column}' is '{row[column]}'. {suggest(word, choices)}")
    return word


def _whole(row: Row, column: str) -> int | None:
    if not row.has_number(column):
        return None
    if not (value := row.number(column)).is_integer() or not 0 <= value < 1e9:
        raise UserError(f"{row.where}: '{column}' is '{row[column]}'. Write a whole number there.")
    return int(value)


def _sfreq(row: Row, options: ImportOptions) -> float:
    if not options.sfreq and not row.has_number("sfreq"):
        raise UserError(f"{row.where} has no 'sfreq'. Add the sampling rate in hertz there, or give --sfreq.")
    if not 1 <= (sfreq := options.sfreq or row.number("sfreq")) <= 1e6:
        raise UserError(f"{row.where}: 'sfreq' is {row['sfreq']}. Write the sampling rate in hertz.")
    return sfreq


def _time_axis(rows: Sequence[Row], options: ImportOptions) -> int:
    """Which axis of this subject's arrays is time: by the flag, a header, the envelope, or the shapes."""
    if options.layout:
        return LAYOUTS.index(options.layout)
    first = read_array(rows[0], "eeg")
    shape = first.values.shape
    if first.labels or len(shape) == 1:
        return 0
    if _given(rows[0], "envelope") and shape.count(n := read_array(rows[0], "envelope").values.size) == 1:
        return shape.index(n)
    if max(shape) <= MAX_TABLE_CHANNELS:
        for row in rows[1:5]:
            differs = [a != b for a, b in zip(shape, read_array(row, "eeg").values.shape, strict=False)]
            if sum(differs) == 1:
                return differs.index(True)
    if max(shape) <= 256 and max(shape) < 2 * min(shape):
        raise UserError(
            f"{rows[0].where}: the EEG has shape {shape}, and either axis could be time. "
            f"Give --layout {' or --layout '.join(LAYOUTS)}."
        )
    return int(np.argmax(shape))


def _event(row: Row, number: int, onset: float, duration: float) -> Event:
    condition = _choice(row, "condition", list(CONDITIONS), "listen")
    extra = {k: v for k, v in row.cells.items() if v and k not in _COLUMNS and not _PERSONAL.search(k)}
    return Event(
        onset,
        duration,
        condition,
        trial=number,
        block=_whole(row, "block"),
        condition=condition,
        text=_given(row, "text") or None,
        noise_level=row.number("noise_level") if row.has_number("noise_level") else None,
        status=_choice(row, "status", list(STATUSES), "ok"),
        extra=extra,
    )


def _trial_numbers(rows: Sequence[Row]) -> list[int]:
    """The table's own numbers; names such as `t01`, and numbers that restart with each block, are counted."""
    keys = [(row["block"], _given(row, "trial") or f"line {row.line}") for row in rows]
    seen: dict[tuple[object, str], Row] = {}
    for row, key in zip(rows, keys, strict=True):
        if (earlier := seen.setdefault((key, row["condition"].casefold()), row)) is not row:
            raise UserError(f"{row.where} repeats trial {row['trial']} of line {earlier.line}. Renumber one.")
    distinct = {key: number for number, key in enumerate(dict.fromkeys(keys), start=1)}
    names = [name for _, name in distinct]
    if len(set(names)) == len(names) and all(re.fullmatch(r"\d{1,9}([.,]0+)?", name) for name in names):
        return [_whole(row, "trial") or 0 for row in rows]
    return [distinct[key] for key in keys]


def _envelope(trial: _Trial) -> np.ndarray:
    row, values = trial.row, read_array(trial.row, "envelope").values
    if values.ndim > 1 or abs(len(values) - trial.n_samples) > max(1, _ENVELOPE_SLACK * trial.n_samples):
        raise UserError(
            f"{row.where}: the envelope has shape {values.shape} and the EEG {trial.n_samples} samples. "
            "It must be one value for each EEG sample: resample it, or name the sound under 'audio'."
        )
    return np.pad(values[: trial.n_samples], (0, max(trial.n_samples - len(values), 0)), mode="edge")


def _audio(row: Row) -> tuple[np.ndarray, float]:
    try:
        return read_audio(locate(row.path.parent, row["audio"]))
    except UserError as error:
        raise UserError(f"{row.where}: {error}") from None


def _microphone(trials: Sequence[_Trial], total_s: float, assumed: list[str]) -> Sound | None:
    spoken = [t for t in trials if t.event.condition == "speak" and _given(t.row, "audio")]
    if not spoken:
        return None
    rate, track, n_cut = round(max(_audio(t.row)[1] for t in spoken)), Spool("f4", 1), 0

    def fill_to(position: int) -> None:
        while track.n_rows < position:
            track.append(np.zeros(min(position - track.n_rows, 2**22), np.float32))

    for trial in spoken:
        fill_to(round(trial.event.onset * rate))
        room = round((trial.event.onset + trial.event.duration) * rate) - track.n_rows
        samples = resample(*_audio(trial.row), rate)
        n_cut += len(samples) > room + 0.05 * rate
        track.append(samples[:room])
    fill_to(round(total_s * rate))
    if n_cut:
        assumed.append(f"In {n_cut} spoken trials the audio outlasts the EEG, and is cut at the EEG's end.")
    return Sound(track.column(0), rate)


def _read_trials(
    rows: Sequence[Row], sfreq: float, options: ImportOptions, known: set[str]
) -> tuple[list[_Trial], Spool | None, tuple[str, ...]]:
    axis, trials = _time_axis(rows, options), []
    spool, labels = None, None
    for row, number in zip(rows, _trial_numbers(rows), strict=True):
        array = read_array(row, "eeg")
        values = array.values[:, None] if array.values.ndim == 1 else np.moveaxis(array.values, axis, 0)
        if values.shape[1] > MAX_TABLE_CHANNELS:
            raise UserError(
                f"{row.where}: the EEG would have {values.shape[1]} channels, and the limit is "
                f"{MAX_TABLE_CHANNELS}. Check --layout."
            )
        spool, labels = spool or Spool("f8", values.shape[1]), array.labels if labels is None else labels
        if values.shape[1] != spool.n_columns or sorted(array.labels) != sorted(labels):
            raise UserError(
                f"{row.where}: the EEG has other channels ({values.shape[1]}) than on line {rows[0].line} "
                f"({spool.n_columns}). Make them alike, or give the rows different values of 'session'."
            )
        if array.labels != labels:
            values = values[:, [array.labels.index(label) for label in labels]]
        digest = hashlib.sha256(np.ascontiguousarray(values, "<f4").data).hexdigest()[:16]
        if digest not in known:
            event = _event(row, number, spool.n_rows / sfreq, len(values) / sfreq)
            trials.append(_Trial(row, event, spool.n_rows, len(values), digest))
            spool.append(values)
    return trials, spool, labels or ()


def join_trials(rows: Sequence[Row], options: ImportOptions, known: set[str]) -> Draft | None:
    """One recording from rows that belong together, less those whose EEG has a digest in `known`."""
    sfreq = _sfreq(rows[0], options)
    trials, spool, labels = _read_trials(rows, sfreq, options, known)
    if not trials or spool is None:
        return None
    assumed: list[str] = []
    if len(trials) < len(rows):
        assumed.append(f"{len(rows) - len(trials)} trials are in the study already, and are left out.")
    if twins := len(trials) - len({trial.digest for trial in trials}):
        assumed.append(f"{twins} trials have the very same EEG as another. Check the 'eeg' column.")
    if not all(_given(row, "condition") for row in rows):
        assumed.append("Trials with no 'condition' are taken as 'listen'.")
    channels = [Channel(label, unit=rows[0]["unit"]) for label in labels or [""] * spool.n_columns]
    signal, info = describe_channels(spool.signal(), channels, sfreq, options, assumed)
    events, stimuli, envelopes = [], {}, {}
    for trial in trials:
        event, row = trial.event, trial.row
        if _given(row, "envelope"):
            envelopes[row["envelope"]] = _envelope(trial)
            event = replace(event, envelope_file=row["envelope"])
        if _given(row, "audio") and event.condition != "speak":
            if row["audio"] not in stimuli:
                _audio(row)
                stimuli[row["audio"]] = Stimulus(locate(row.path.parent, row["audio"]))
            event = replace(event, stim_file=row["audio"])
        events += [Event(event.onset, 0.0, JOIN), event] if trial.start else [event]
    microphone = _microphone(trials, spool.n_rows / sfreq, assumed)
    data = RecordingData(
        signal,
        info,
        with_voice_times(events, microphone) if microphone else events,
        {"microphone": microphone} if microphone else {},
        details={"format": "table of trials", "trial_digests": [trial.digest for trial in trials]},
    )
    return Draft(data, assumed=assumed, stimuli=stimuli, envelopes=envelopes)


def grouped_rows(path: Path, options: ImportOptions) -> dict[tuple[str | None, str, str], list[list[Row]]]:
    """Rows by (subject, session, task), and within that by rate and unit: one list for each recording."""
    rows = read_table(path, ["eeg"], _ALIASES)
    for column in rows[0].cells:
        near = difflib.get_close_matches(column, set(_COLUMNS) - set(rows[0].cells), 1, 0.8)
        if column not in _COLUMNS and near:
            raise UserError(f"{path} has a column '{column}'. Did you mean '{near[0]}'? If not, rename it.")
        if _PERSONAL.search(column):
            notes.warning(f"Note: the column '{column}' may identify a person, and stays out of the study.")
    has_subjects = any(_given(row, "subject") for row in rows)
    groups: dict[tuple[str | None, str, str], dict[object, list[Row]]] = {}
    for row in rows:
        if has_subjects:
            row.text("subject")
        subject, session = _label(row, "subject", options.subject), _label(row, "session", options.session)
        key = (subject, session or "01", options.task or _given(row, "task") or "speech")
        groups.setdefault(key, {}).setdefault((_sfreq(row, options), row["unit"]), []).append(row)
    subjects = list(dict.fromkeys(key[0] or "" for key in groups))
    if options.subject and has_subjects:
        wanted = bids_label(options.subject, "subject")
        if wanted not in subjects and len(subjects) > 1:
            raise UserError(f"{path} has no subject '{wanted}'. {suggest(wanted, subjects)}")
        groups = {
            (wanted, *key[1:]): g for key, g in groups.items() if key[0] == wanted or len(subjects) == 1
        }
    return {key: list(group.values()) for key, group in groups.items()}
