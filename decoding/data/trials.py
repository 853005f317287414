"""The trials of a study that a recipe decodes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import Field, field_validator

from studyio.errors import UserError, notes, suggest
from studyio.events import Event
from studyio.files import content_hash
from studyio.settings import Settings
from studyio.study import Recording, Study, matching_subject, task_label
from studyio.text import plain_words
from studyio.transcripts import read_transcripts

Condition = Literal["listen", "speak", "listen+speak", "imagine"]
Item = TypeVar("Item")
Need = Literal["text", "audio", "envelope"]


class DataSettings(Settings):
    condition: Literal[Condition, "auto"] = "auto"
    # With `auto`, the first of these that the study has.
    preferred_conditions: tuple[Condition, ...] = ("listen", "speak", "imagine")
    subjects: tuple[str, ...] = ()
    task: str | None = None
    n_sentences: int | None = Field(None, ge=1)
    per_subject: bool = False
    # Cut every phase to one length, so that its length cannot give the sentence away.
    length_s: float | None = Field(None, gt=0)
    # The response outlasts the sound.
    tail_s: float = Field(0.0, ge=0, le=10)
    # Filter each phase alone and with no tail, so that nothing of its neighbours reaches it.
    isolate: bool = False
    # Of what `transcribe` found: keep the trials that match their prompt, or take what was said for their text.
    transcripts: Literal["unused", "matching", "said"] = "unused"

    @field_validator("subjects", mode="before")
    @classmethod
    def _as_labels(cls, value: Any) -> list[str]:
        """`--set data.subjects=01,02` arrives as text, and `[1, 2]` as numbers."""
        return re.findall(r"[^\s,;\[\]()'\"]+", str(value))


@dataclass(frozen=True, slots=True)
class Phase:
    """A segment of a recording in seconds. Files are named as in the events table."""

    condition: str
    onset: float
    duration: float
    stim_file: str | None = None
    envelope_file: str | None = None


@dataclass(frozen=True)
class Trial:
    """`phases` are decoded, joined in time; `others` are the rest of the trial.

    `sound` is equal for trials whose target is one and the same signal, and `id` for no two.
    """

    id: str
    recording: str
    subject: str
    session: str
    block: int | None
    text: str | None
    sound: str
    phases: tuple[Phase, ...]
    others: tuple[Phase, ...] = ()

    @property
    def number(self) -> int:
        """As in the events table."""
        return int(self.id.rpartition("_trial-")[2])

    @property
    def duration(self) -> float:
        return sum(phase.duration for phase in self.phases)

    @property
    def block_name(self) -> str:
        """A run without blocks is one block."""
        return (
            self.recording
            if self.block is None
            else f"sub-{self.subject} ses-{self.session} block {self.block}"
        )

    @cached_property
    def words(self) -> str:
        return plain_words(self.text or "")

    @property
    def content(self) -> str:
        """What was heard or said: equal for trials that a decoder should give the same output for."""
        return self.words or self.sound


def grouped(items: Iterable[Item], key: Callable[[Item], str]) -> dict[str, list[Item]]:
    """Such as trials by subject. Groups and their items keep their order."""
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def chosen_recordings(study: Study, settings: DataSettings) -> list[Recording]:
    recordings = study.recordings()
    if not recordings:
        raise UserError(
            f"{study.root} holds no recording. Add one with `eegspeech run`, `simulate` or `import`."
        )
    if settings.task:
        tasks = sorted({recording.task for recording in recordings})
        recordings = [recording for recording in recordings if recording.task == task_label(settings.task)]
        if not recordings:
            raise UserError(f"{study.root} has no task '{settings.task}'. {suggest(settings.task, tasks)}")
    known = sorted({recording.subject for recording in recordings})
    wanted = {matching_subject(subject, known, study.root) for subject in settings.subjects}
    return [recording for recording in recordings if not wanted or recording.subject in wanted]


def select_trials(
    recordings: Sequence[Recording], settings: DataSettings, needs: Sequence[Need]
) -> list[Trial]:
    """The usable trials, in the order in which they were recorded."""
    conditions = settings.preferred_conditions if settings.condition == "auto" else (settings.condition,)
    for condition in conditions:
        candidates = [(r, trial) for r in recordings for trial in trials_of(r, condition, settings)]
        if candidates and settings.transcripts != "unused":
            candidates = _as_transcribed(candidates, condition, settings.transcripts)
        if trials := [
            trial for recording, trial in candidates if all(_has(n, recording, trial) for n in needs)
        ]:
            if len(trials) < len(candidates):
                notes.warning(
                    f"Note: {len(candidates) - len(trials)} trials have no {' or '.join(needs)} and are left out."
                )
            return _first_sentences(_with_sounds(recordings[0].root, trials), settings.n_sentences)
    present = Counter(e.condition for r in recordings for events in _usable_trials(r) for e in events)
    found = ", ".join(f"{count} {name}" for name, count in present.items() if name) or "none"
    wanted = f" with {' and '.join(needs)}"
    raise UserError(
        f"{recordings[0].root} has no usable {' or '.join(conditions)} trials{wanted} (usable phases: {found}). "
        "Choose another recipe or --set data.condition, or import the trials with what is missing."
    )


def _as_transcribed(
    candidates: Sequence[tuple[Recording, Trial]], condition: str, use: str
) -> list[tuple[Recording, Trial]]:
    if use == "said" and condition != "speak":
        raise UserError(
            f"data.transcripts = said changes the text of spoken trials, and these are {condition} trials. "
            "Set data.condition=speak, or data.transcripts=matching."
        )
    stored, kept, n_other = {r: read_transcripts(r) for r in {r for r, _ in candidates}}, [], 0
    for recording, trial in candidates:
        spoken = next((phase for phase in (*trial.phases, *trial.others) if phase.condition == "speak"), None)
        if spoken is None:
            kept.append((recording, trial))
            continue
        found = transcripts.trials.get(trial.number) if (transcripts := stored[recording]) else None
        if not found or not found.is_of(spoken.onset, trial.text):
            raise UserError(
                f"{trial.id} has no transcript of its present events. Run: eegspeech transcribe {recording.root}"
            )
        n_other += not found.matches
        if found.matches or (use == "said" and plain_words(found.said)):
            kept.append((recording, trial if found.matches else replace(trial, text=found.said)))
    n_left_out = len(candidates) - len(kept)
    if not kept:
        raise UserError(
            "No trial is left by its transcript. Listen to them with `eegspeech transcribe --review`."
        )
    notes.info(
        f"Trials that do not match their prompt: {n_left_out} left out"
        + (f", {n_other - n_left_out} with the text that was said." if use == "said" else ".")
    )
    return kept


def trials_of(recording: Recording, condition: str, settings: DataSettings) -> list[Trial]:
    found = (_trial(recording, events, condition, settings) for events in _usable_trials(recording))
    return [trial for trial in found if trial]


def _usable_trials(recording: Recording) -> list[list[Event]]:
    trials: dict[int, list[Event]] = {}
    for event in recording.events():
        if event.trial is not None and event.status == "ok" and event.duration > 0:
            trials.setdefault(event.trial, []).append(event)
    return list(trials.values())


def _trial(recording: Recording, events: list[Event], condition: str, settings: DataSettings) -> Trial | None:
    phases = [Phase(e.condition or "", e.onset, e.duration, e.stim_file, e.envelope_file) for e in events]
    first_of = {phase.condition: phase for phase in reversed(phases)}
    if any(name not in first_of for name in condition.split("+")):
        return None
    chosen = [first_of[name] for name in condition.split("+")]
    others = tuple(phase for phase in phases if phase not in chosen)
    name = f"{recording.name}_trial-{events[0].trial:03d}"
    if settings.length_s:
        if (shortest := min(phase.duration for phase in chosen)) < settings.length_s - 0.02:
            raise UserError(
                f"{name} lasts {shortest:.2f} s. Set data.length_s to no more than the shortest trial."
            )
        chosen = [replace(phase, duration=settings.length_s) for phase in chosen]
    text = next((event.text for event in events if event.text), None)
    subject, session = recording.subject, recording.session
    return Trial(name, recording.name, subject, session, events[0].block, text, name, tuple(chosen), others)


def audio_source(recording: Recording, trial: Trial, phase: Phase) -> tuple[Path, float] | None:
    """The file and the second in it where a phase's speech starts. Imagining takes the spoken phase's."""
    if phase.stim_file and phase.condition != "speak":
        return recording.root / "stimuli" / phase.stim_file, 0.0
    if phase.condition == "imagine":
        spoken = next((other for other in trial.others if other.condition == "speak"), None)
        return audio_source(recording, trial, spoken) if spoken else None
    track = recording.audio_file("microphone" if phase.condition == "speak" else "playback")
    return (track, phase.onset) if phase.condition in ("listen", "speak") and track.exists() else None


def _has(need: Need, recording: Recording, trial: Trial) -> bool:
    if need == "text":
        return bool(trial.words)
    return all(
        audio_source(recording, trial, phase) or (need == "envelope" and phase.envelope_file)
        for phase in trial.phases
    )


def _with_sounds(root: Path, trials: list[Trial]) -> list[Trial]:
    envelopes: dict[str, np.ndarray] = {}

    @cache
    def identity(name: str) -> str:
        path = root / "stimuli" / name
        if not path.is_file():
            raise UserError(f"The stimulus {path} is missing. Restore it from a copy of the study.")
        if path.suffix != ".npy":
            return content_hash(path)[:16]
        # Rescaled or rounded copies of one envelope are still one target.
        envelope = np.load(path)[:4096].astype(float).ravel()
        envelope = (envelope - envelope.mean()) / (envelope.std() or 1.0)
        for known, other in envelopes.items():
            if len(other) == len(envelope) and other @ envelope > 0.99 * len(envelope):
                return known
        envelopes[name] = envelope
        return name

    def sound(trial: Trial) -> str:
        files = [p.envelope_file or (p.stim_file if p.condition != "speak" else None) for p in trial.phases]
        return "+".join(identity(name) for name in files if name) if all(files) else trial.id

    return [replace(trial, sound=sound(trial)) for trial in trials]


def _first_sentences(trials: list[Trial], n_sentences: int | None) -> list[Trial]:
    if n_sentences is None:
        return trials
    contents = sorted({trial.content for trial in trials})
    if n_sentences > len(contents):
        raise UserError(f"data.n_sentences is {n_sentences}, and the study has {len(contents)}. Lower it.")
    kept = set(contents[:n_sentences])
    return [trial for trial in trials if trial.content in kept]
