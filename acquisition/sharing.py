"""An anonymous copy of a study. It is written anew from what is known to be safe, and nothing is copied blindly."""

import math
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne

from acquisition.channel_types import VOLTAGE_TYPES
from acquisition.lazy import lazy_array
from acquisition.quality.leakage import find_leak
from acquisition.quality.summary import stored_data
from studyio.errors import UserError, notes
from studyio.events import GAP, JOIN, NOT_GIVEN, Event, stimulus_files
from studyio.files import is_occupied, read_json, write_json, writing_folder
from studyio.participants import COLUMNS, cell_of, read_participants, write_participants
from studyio.phrases import some
from studyio.progress import progress
from studyio.study import Recording, Study
from studyio.study_writer import RecordingData, add_recording, ensure_study

_CODE = re.compile(r"((Stimulus|Response)/[SR] *)?\d{1,5}")
_OUR_EVENTS = (GAP, JOIN, "pause", "resume", "break", "stall")
_OUR_COLUMNS = ("question", "answer", "correct", "ended_by", "feedback", "decoded_text", "true_knots_s")
_SIDECAR_FIELDS = (
    *("EEGReference", "EEGGround", "Manufacturer", "ManufacturersModelName", "CapManufacturer"),
    *("CapManufacturersModelName", "HardwareFilters", "SoftwareFilters"),
)
# A date written as a number is larger, be it 240131 or Unix time.
_LARGEST_NUMBER = 100_000


def _is_small_number(cell: object) -> bool:
    try:
        return not math.isfinite(number := float(str(cell))) or abs(number) < _LARGEST_NUMBER
    except ValueError:
        return False


def _anonymous_events(events: Sequence[Event], left_out: set[str], *, with_stimuli: bool) -> list[Event]:
    """Trials, breaks and numeric codes. Other markers, and other columns of text, may say anything."""
    kept = [
        e
        for e in events
        if e.trial is not None or e.trial_type in _OUR_EVENTS or _CODE.fullmatch(e.trial_type)
    ]
    unsafe = {
        name
        for event in kept
        for name, cell in event.extra.items()
        if not (
            name in _OUR_COLUMNS or _is_small_number(cell) or (with_stimuli and cell in stimulus_files(event))
        )
    }
    left_out |= {f"the events' column '{name}'" for name in unsafe}
    left_out |= {"notes and markers of free text"} if len(kept) < len(events) else set()
    kept = [
        replace(
            event,
            text=None if event.trial is None else event.text,
            extra={name: cell for name, cell in event.extra.items() if name not in unsafe},
        )
        for event in kept
    ]
    return kept if with_stimuli else [replace(event, stim_file=None, envelope_file=None) for event in kept]


def _anonymous_data(recording: Recording, left_out: set[str], *, with_stimuli: bool) -> RecordingData | None:
    """None where the voice is in all of the EEG."""
    data = stored_data(recording)
    leak = find_leak(data, "microphone") if "microphone" in data.audio else None
    leaking, types = (
        leak.channels if leak else [],
        dict(zip(data.info.ch_names, data.info.get_channel_types(), strict=True)),
    )
    # An auxiliary input may carry the microphone, or count the time.
    auxiliary = [name for name, kind in types.items() if kind not in (*VOLTAGE_TYPES, "stim")]
    left_out |= {f"the auxiliary channel '{name}'" for name in auxiliary}
    left_out |= {f"{some(leaking, 12)} of {recording.name}, into which the voice leaks"} if leaking else set()
    rows = [row for row, name in enumerate(types) if name not in (*leaking, *auxiliary)]
    if "eeg" not in (types[data.info.ch_names[row]] for row in rows):
        left_out.add(f"all of {recording.name}")
        return None
    return RecordingData(
        lazy_array((len(rows), data.signal.shape[1]), lambda start, stop: data.signal[:, start:stop][rows]),
        mne.pick_info(data.info, rows, verbose="error"),
        _anonymous_events(data.events, left_out, with_stimuli=with_stimuli),
        simulated=data.simulated,
        sidecar={key: value for key, value in recording.sidecar.items() if key in _SIDECAR_FIELDS},
    )


def _anonymous_cells(cells: dict[str, str], left_out: set[str]) -> dict[str, str]:
    """The table may have been edited by hand."""
    kept = {}
    for column in cells.keys() & COLUMNS.keys():
        with suppress(UserError):
            kept[column] = cell_of(column, cells[column])
    left_out |= {
        f"the participants' column '{c}'" for c, cell in cells.items() if c not in kept and cell != NOT_GIVEN
    }
    return {column: kept[column] for column in COLUMNS if column in kept}


def _shareable(study: Study) -> list[Recording]:
    table, recordings = read_participants(study.root), study.recordings()
    consents = {r.subject: table.get(r.subject, {}).get("consent", "").strip().casefold() for r in recordings}
    consents = {subject: "" if consent == NOT_GIVEN else consent for subject, consent in consents.items()}
    if refused := [subject for subject, consent in consents.items() if consent not in ("", "sharing")]:
        notes.warning(f"Note: left out, since their consent is not 'sharing': subject {some(refused, 20)}.")
    if unknown := sorted({r.subject for r in recordings if not (consents[r.subject] or r.simulated)}):
        notes.warning(
            f"Warning: no consent is entered for subject {some(unknown, 20)}. Check it before you share."
        )
    return [recording for recording in recordings if recording.subject not in refused]


def export_anonymous(study: Study, out: Path, *, with_stimuli: bool = False) -> int:
    """Returns how many recordings the copy holds."""
    if is_occupied(out) or out.resolve().is_relative_to(study.root.resolve()):
        raise UserError(f"{out} holds files, or lies inside the study. Name a new folder beside it.")
    left_out, table = set[str](), read_participants(study.root)
    with writing_folder(out) as draft:
        copy, stimuli = ensure_study(draft), set[str]()
        for recording in progress(_shareable(study), "Copying"):
            if data := _anonymous_data(recording, left_out, with_stimuli=with_stimuli):
                add_recording(replace(recording, root=draft), data)
                stimuli.update(*map(stimulus_files, data.events))
        if not (recordings := copy.recordings()):
            raise UserError(
                f"{study.root} has no recording that can be shared. Check it with `eegspeech inspect`."
            )
        for path in (path for path in study.root.glob("stimuli/*") if path.name in stimuli):
            (draft / "stimuli").mkdir(exist_ok=True)
            shutil.copyfile(path, draft / "stimuli" / path.name)
        subjects = dict.fromkeys(recording.subject for recording in recordings)
        write_participants(
            draft, {name: _anonymous_cells(table.get(name, {}), left_out) for name in subjects}
        )
        description = draft / "dataset_description.json"
        write_json(description, read_json(description) | {"Name": out.resolve().name})
        (draft / ".lock").unlink(missing_ok=True)
    if left_out:
        notes.warning(f"Note: also left out: {some(sorted(left_out), 30, '; ')}.")
    if not with_stimuli and any(study.root.glob("stimuli/*")):
        notes.warning("Note: the stimuli are left out. If none is a subject's voice, --stimuli adds them.")
    return len(recordings)
