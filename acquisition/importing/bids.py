"""Another lab's BIDS data set, in which the events with a `stim_file` are the speech trials."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from acquisition.importing.arrays import locate
from acquisition.importing.draft import Draft, Stimulus
from acquisition.importing.options import ImportOptions
from acquisition.importing.vendor import read_vendor_file, vendor_format
from acquisition.streams import Channel
from studyio.audio import AUDIO_SUFFIXES, read_audio
from studyio.errors import UserError, suggest
from studyio.events import CONDITIONS, GAP, JOIN, STATUSES, Event
from studyio.files import read_json
from studyio.study import bids_label
from studyio.tables import Row, read_table
from studyio.text import read_text, tidy

_TEXT_COLUMNS = ("text", "sentence", "transcript", "word")
# In the N400 set of Toffolo and others, `onset` is the sentence's last word, and this is the sound's start.
_SOUND_ONSET_COLUMNS = ("stim_onset_s_", "stim_onset_s", "stim_onset_(s)", "stim_onset(s)", "onset")
_BIDS_TYPES = {"trig": "stim", "veog": "eog", "heog": "eog"}


def entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9]+)(?=[_.])", path.name))


def bids_root(path: Path) -> Path | None:
    """The data set that a folder is, or that a subject's folder or recording is part of."""
    path = path.absolute()
    for folder in (path, *path.parents[:4]):
        inside = path.relative_to(folder).parts
        is_part = not inside or inside[0].startswith("sub-") or inside == ("dataset_description.json",)
        if is_part and (folder / "dataset_description.json").is_file():
            return folder
    return None


def _given(row: Row, *columns: str) -> str | None:
    return next((row[column] for column in columns if row[column].casefold() not in ("", "n/a")), None)


def _rows(path: Path | None, column: str) -> list[Row]:
    return read_table(path, [column]) if path and len(read_text(path).strip().splitlines()) > 1 else []


class BidsSet:
    def __init__(self, root: Path, options: ImportOptions) -> None:
        self.root, self._options = root, options
        self._sound_s: dict[Path, float] = {}

    def recordings(self, within: Path) -> list[Path]:
        """The EEG files under a path, of the subject and session that the flags name."""
        within = self.root if within.name == "dataset_description.json" else within.absolute()
        files = [p for p in sorted(self.root.glob("sub-*/**/*_eeg.*")) if vendor_format(p)]
        if not (files := [p for p in files if p.is_relative_to(within)]):
            raise UserError(f"{within} holds no EEG recording such as sub-01/eeg/*_eeg.vhdr. Check the path.")
        for key, flag, typed in (
            ("sub", "subject", self._options.subject),
            ("ses", "session", self._options.session),
        ):
            labels = list(dict.fromkeys(entities(path).get(key, "01") for path in files))
            if typed and len(labels) > 1:
                if (wanted := bids_label(typed, flag)) not in labels:
                    raise UserError(f"{within} has no {flag} '{wanted}'. {suggest(wanted, labels)}")
                files = [path for path in files if entities(path).get(key, "01") == wanted]
        return files

    def _sidecars(self, recording: Path, ending: str) -> Iterator[Path]:
        """The files that apply to a recording by BIDS's rule of inheritance, the most general first."""
        for folder in reversed([f for f in recording.parents if f.is_relative_to(self.root)]):
            for path in sorted(
                [*folder.glob(ending), *folder.glob(f"*_{ending}")], key=lambda p: len(p.name)
            ):
                if entities(path).items() <= entities(recording).items():
                    yield path

    def _table(self, recording: Path, ending: str, column: str) -> list[Row]:
        return _rows([None, *self._sidecars(recording, ending)][-1], column)

    @cached_property
    def _sentences(self) -> dict[str, str]:
        """Texts by sound file, from a table of stimuli: in one column, or word by word in numbered ones."""
        texts = {}
        for path in [*self.root.glob("*stimul*.tsv"), *self._stimuli.glob("*.tsv")]:
            if "stim_file" in read_text(path).partition("\n")[0]:
                for row in _rows(path, "stim_file"):
                    words = [
                        word for column in row.cells if column.isdigit() and (word := _given(row, column))
                    ]
                    if text := _given(row, *_TEXT_COLUMNS) or " ".join(words):
                        texts[Path(row["stim_file"]).name.casefold()] = text
        return texts

    @property
    def _stimuli(self) -> Path:
        return self._options.stimuli or self.root / "stimuli"

    @cached_property
    def _sounds_by_name(self) -> dict[str, list[Path]]:
        sounds: dict[str, list[Path]] = {}
        for path in self._stimuli.rglob("*"):
            sounds.setdefault(path.name.casefold(), []).append(path)
        return sounds

    def _sound(self, name: str) -> Path | None:
        paths = [locate(self._stimuli, name), locate(self.root, name)]
        alike = self._sounds_by_name.get(paths[0].name.casefold(), [])
        path = next((p for p in [*paths, *(alike if len(alike) == 1 else [])] if p.is_file()), None)
        if path and path not in self._sound_s:
            samples, rate = read_audio(path)
            self._sound_s[path] = len(samples) / rate
        return path

    def _trial(self, row: Row, name: str, sound: Path, onset: float, number: int) -> Event:
        condition = (_given(row, "condition", "trial_type") or "").casefold()
        condition = condition if condition in CONDITIONS else "listen"
        text = _given(row, *_TEXT_COLUMNS) or self._sentences.get(sound.name.casefold())
        for transcript in (sound.with_suffix(suffix) for suffix in (".txt", ".lab")):
            text = text or (tidy(read_text(transcript)) if transcript.is_file() else None)
        stated_s = row.number("duration") if row.has_number("duration") else 0.0
        # Many sets give the length of the trigger, not of the sound.
        is_own = (
            row.has_number("onset") and onset == row.number("onset") and stated_s > self._sound_s[sound] / 2
        )
        return Event(
            onset,
            stated_s if is_own else self._sound_s[sound],
            condition,
            trial=number,
            condition=condition,
            text=text,
            stim_file=name,
            status=row["status"].casefold() if row["status"].casefold() in STATUSES else "ok",
            extra={"marker": marker} if (marker := _given(row, "trial_type", "value")) else {},
        )

    def _with_events(self, draft: Draft, rows: list[Row]) -> Draft:
        events = [event for event in draft.data.events if event.trial_type in (GAP, JOIN)]
        stimuli, missing, n_trials = {}, set(), 0
        for row in rows:
            name = _given(row, "stim_file") or ""
            is_sound = name.lower().endswith(AUDIO_SUFFIXES)
            columns = _SOUND_ONSET_COLUMNS if is_sound else ("onset",)
            if (onset := next((row.number(c) for c in columns if row.has_number(c)), None)) is None:
                continue
            sound = self._sound(name) if is_sound else None
            # Where the set lists its sentences, its other sounds are instructions and feedback.
            if sound and (not self._sentences or sound.name.casefold() in self._sentences):
                stimuli[name] = Stimulus(sound)
                trial = self._trial(row, name, sound, onset, n_trials := n_trials + 1)
                is_whole = onset >= 0 and onset + trial.duration <= draft.duration_s + 1e-3
                events.append(trial if is_whole else replace(trial, status="incomplete"))
                continue
            missing |= {name} if is_sound and not sound else set()
            duration = max(row.number("duration"), 0.0) if row.has_number("duration") else 0.0
            event = Event(onset, duration, _given(row, "trial_type", "value", "stim_file") or "event")
            events += [] if event.trial_type in (GAP, JOIN) and event in events else [event]
        if missing and not stimuli:
            raise UserError(
                f"{rows[0].path} names sounds such as {min(missing)}, which are not in {self._stimuli}. "
                "Download them, or name their folder with --stimuli."
            )
        said = (
            [f"{len(missing)} sounds, such as {min(missing)}, are missing: no trials are made of them."]
            if missing
            else []
        )
        return replace(
            draft, data=replace(draft.data, events=events), stimuli=stimuli, warnings=draft.warnings + said
        )

    def read(self, path: Path) -> Draft:
        sidecar: dict[str, Any] = {}
        for file in self._sidecars(path, "eeg.json"):
            sidecar |= values if isinstance(values := read_json(file), dict) else {}
        mains = sidecar.get("PowerLineFrequency")
        options = replace(self._options, mains=self._options.mains or (mains if mains in (50, 60) else None))
        listed = {row["name"]: row for row in self._table(path, "channels.tsv", "name")}
        # The N400 set lists the file's A1 as A1_Cz.
        listed = {name.partition("_")[0]: row for name, row in listed.items()} | listed
        declared = {}
        for name, row in listed.items():
            kind = (_given(row, "type") or "").casefold()
            declared[name] = Channel(name, _BIDS_TYPES.get(kind, kind), row["units"])
        draft = read_vendor_file(path, options, declared)
        bads = {name for name, row in listed.items() if row["status"].casefold() == "bad"}
        info = draft.data.info
        info["bads"] = [name for name in info.ch_names if name in bads or name in info["bads"]]
        details = {**draft.data.details, "format": f"BIDS ({draft.data.details['format']})"}
        data = replace(draft.data, simulated=sidecar.get("Simulated") is True, details=details)
        draft = replace(draft, data=data)
        rows = self._table(path, "events.tsv", "onset")
        return self._with_events(draft, rows) if rows else draft
