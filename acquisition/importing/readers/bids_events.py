"""The events of another lab's BIDS data set. Rows that play a sound, or name a condition, are trials."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

from acquisition.importing.check.breaks import is_break
from acquisition.importing.draft import Stimulus, Unchecked
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.event_columns import TEXT_COLUMNS, condition_named, foreign_columns
from studyio.audio import AUDIO_SUFFIXES, read_audio
from studyio.errors import UserError
from studyio.events import STATUSES, Event
from studyio.files import locate
from studyio.phrases import counted
from studyio.tables import Row, read_table
from studyio.text import read_text, tidy

# In the N400 set of Toffolo and others, `onset` is the sentence's last word, and this is the sound's start.
_SOUND_ONSET_COLUMNS = ("stim_onset_s_", "stim_onset_s", "stim_onset_(s)", "stim_onset(s)", "onset")


def given(row: Row, *columns: str) -> str | None:
    return next((row[column] for column in columns if row[column].casefold() not in ("", "n/a")), None)


def rows_of(path: Path | None, column: str) -> list[Row]:
    return read_table(path, [column]) if path and len(read_text(path).strip().splitlines()) > 1 else []


def _condition(row: Row) -> str | None:
    return next(filter(None, (condition_named(row[column]) for column in ("condition", "trial_type"))), None)


def _plain_event(row: Row, onset: float) -> Event:
    """With all the row's columns."""
    block, status = row["block"], row["status"].casefold()
    own = {"trial_type", "duration", "text", *["block"] * block.isdigit(), *["status"] * (status in STATUSES)}
    own |= {"onset"} if not row.has_number("onset") or onset == row.number("onset") else set()
    return Event(
        onset,
        max(row.number("duration"), 0.0) if row.has_number("duration") else 0.0,
        given(row, "trial_type", "value", "stim_file") or "event",
        block=int(block) if block.isdigit() else None,
        text=given(row, *TEXT_COLUMNS),
        status=status if status in STATUSES and status != "ok" else None,
        extra=foreign_columns({name: cell for name, cell in row.cells.items() if name not in own}),
    )


def _as_trial(event: Event, row: Row, condition: str) -> Event:
    marker = {"marker": name} if (name := given(row, "trial_type", "value")) else {}
    return replace(
        event,
        trial_type=condition,
        condition=condition,
        status=event.status or "ok",
        extra=event.extra | marker,
    )


def _numbered(events: list[Event], duration_s: float) -> list[Event]:
    """The set's own numbers join the phases of a trial, if no two trials share one. Otherwise each row is a trial."""
    phases = [event for event in events if event.condition]
    keys = [(event.extra.get("source_trial", ""), event.condition) for event in phases]
    has_numbers = len(set(keys)) == len(keys) and all(number.isdigit() for number, _ in keys)
    numbers = {
        id(e): int(e.extra["source_trial"]) if has_numbers else n for n, e in enumerate(phases, start=1)
    }
    cut = {numbers[id(e)] for e in phases if e.onset < 0 or e.onset + e.duration > duration_s + 1e-3}
    return [
        replace(e, trial=numbers[id(e)], status="incomplete" if numbers[id(e)] in cut else e.status)
        if e.condition
        else e
        for e in events
    ]


class BidsEvents:
    def __init__(self, root: Path, options: ImportOptions) -> None:
        self._root, self._has_mapping = root, bool(options.markers)
        self._stimuli = options.stimuli or root / "stimuli"
        self._sound_s: dict[Path, float] = {}

    @cached_property
    def _sentences(self) -> dict[str, str]:
        """Texts by sound file, from a table of stimuli: in one column, or word by word in numbered ones."""
        texts = {}
        for path in [*self._root.glob("*stimul*.tsv"), *self._stimuli.glob("*.tsv")]:
            if "stim_file" in read_text(path).partition("\n")[0]:
                for row in rows_of(path, "stim_file"):
                    words = [
                        word for column in row.cells if column.isdigit() and (word := given(row, column))
                    ]
                    if text := given(row, *TEXT_COLUMNS) or " ".join(words):
                        texts[Path(row["stim_file"]).name.casefold()] = text
        return texts

    @cached_property
    def _sounds_by_name(self) -> dict[str, list[Path]]:
        sounds: dict[str, list[Path]] = {}
        for path in self._stimuli.rglob("*"):
            sounds.setdefault(path.name.casefold(), []).append(path)
        return sounds

    def _sound(self, name: str) -> Path | None:
        paths = [locate(self._stimuli, name), locate(self._root, name)]
        alike = self._sounds_by_name.get(paths[0].name.casefold(), [])
        path = next((p for p in [*paths, *(alike if len(alike) == 1 else [])] if p.is_file()), None)
        if path and path not in self._sound_s:
            samples, rate = read_audio(path)
            self._sound_s[path] = len(samples) / rate
        return path

    def _sound_trial(self, event: Event, row: Row, sound: Path) -> Event:
        text = event.text or self._sentences.get(sound.name.casefold())
        for transcript in (sound.with_suffix(suffix) for suffix in (".txt", ".lab")):
            text = text or (tidy(read_text(transcript)) if transcript.is_file() else None)
        # Many sets give the length of the trigger, not of the sound.
        is_own = (
            row.has_number("onset")
            and event.onset == row.number("onset")
            and event.duration > self._sound_s[sound] / 2
        )
        duration = event.duration if is_own else self._sound_s[sound]
        return _as_trial(
            replace(event, duration=duration, text=text, stim_file=row["stim_file"]),
            row,
            _condition(row) or "listen",
        )

    def added_to(self, found: Unchecked, rows: list[Row]) -> Unchecked:
        """The table stands in for the file's own markers, but for its breaks."""
        events, stimuli, missing, n_untimed = list(filter(is_break, found.events)), {}, set(), 0
        for row in rows:
            name = given(row, "stim_file") or ""
            is_sound = name.lower().endswith(AUDIO_SUFFIXES)
            columns = _SOUND_ONSET_COLUMNS if is_sound else ("onset",)
            if (onset := next((row.number(c) for c in columns if row.has_number(c)), None)) is None:
                n_untimed += 1
                continue
            event, sound = _plain_event(row, onset), self._sound(name) if is_sound else None
            # Where the set lists its sentences, its other sounds are instructions and feedback.
            if sound and (not self._sentences or sound.name.casefold() in self._sentences):
                stimuli[name], event = Stimulus(sound), self._sound_trial(event, row, sound)
            elif (
                not (is_sound or self._has_mapping)
                and event.duration * found.sfreq > 1.5
                and (condition := _condition(row))
            ):
                event = _as_trial(event, row, condition)
            missing |= {name} if is_sound and not sound else set()
            events.append(event)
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
        said += (
            [f"{rows[0].path.name} has {counted(n_untimed, 'row')} without an onset, left out."]
            if n_untimed
            else []
        )
        events = _numbered(events, found.signal.shape[1] / found.sfreq)
        return replace(found, events=events, stimuli=stimuli, lists_all_events=True).noting(warnings=said)
