"""`transcribe`: every spoken trial of a study. Each is stored as it is done, so a stop loses nothing."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from speech_models.whisper import RATE, load_whisper
from studyio.audio import write_audio
from studyio.errors import UserError, notes
from studyio.files import content_hash
from studyio.phrases import counted, listed, printable, some
from studyio.progress import steps
from studyio.study import Recording, Study
from studyio.transcripts import Transcript, Transcripts, read_transcripts, spoken_file, write_transcripts
from transcription.languages import language_code, language_of
from transcription.recognition import Recogniser
from transcription.spoken_trials import SpokenTrial, spoken_trials
from transcription.word_times import write_textgrid

DEFAULT_MODEL = "openai/whisper-base"
_MOST_SHOWN = 20


@dataclass
class TranscribedRecording:
    """`stored` has only what still fits the recording's events and sound."""

    recording: Recording
    trials: Sequence[SpokenTrial]
    stored: Transcripts

    @property
    def left(self) -> list[SpokenTrial]:
        return [trial for trial in self.trials if trial.number not in self.stored.trials]

    @property
    def is_done(self) -> bool:
        return not self.left and not any(each.scores for each in self.stored.trials.values())

    def keep(
        self, trial: SpokenTrial, found: Transcript, pieces: Sequence[tuple[slice, str]] | None = None
    ) -> None:
        """The TextGrid is written anew only for other words, since it may have been corrected in Praat."""
        before, grid = (
            self.stored.trials.get(trial.number),
            spoken_file(self.recording, trial.number, ".TextGrid"),
        )
        if not (before and before.said == found.said and grid.exists()):
            samples = trial.samples()
            write_audio(spoken_file(self.recording, trial.number, ".wav"), samples, RATE)
            pieces = [(slice(0, len(samples)), found.said)] if pieces is None else pieces
            if not write_textgrid(grid, pieces, samples, self.stored.language):
                notes.warning(f"Note: the words of {grid.name} do not fit its sound, and have no times.")
        self.stored.trials[trial.number] = found
        write_transcripts(self.recording, self.stored)


class Transcription:
    """Without `model` or `language`, a recording goes on with those that it began with."""

    def __init__(self, study: Study, model: str | None = None, language: str | None = None) -> None:
        self.study, self._model, self._language = study, model, language and language_code(language)

    @contextmanager
    def alone(self) -> Iterator[None]:
        try:
            with FileLock(self.study.root / ".transcribing.lock", timeout=0):
                yield
        except Timeout:
            raise UserError(f"Another `transcribe` is at work in {self.study.root}. End it first.") from None

    @cached_property
    def recordings(self) -> list[TranscribedRecording]:
        spoken = {
            recording: trials for recording in self.study.recordings() if (trials := spoken_trials(recording))
        }
        unheard = [recording.name for recording in spoken if not recording.audio_file("microphone").exists()]
        if len(unheard) == len(spoken):
            lack = (
                "no microphone track for its spoken trials" if spoken else "no trial with the condition speak"
            )
            raise UserError(f"{self.study.root} has {lack}. Record or import speech with its audio.")
        if unheard:
            notes.warning(f"Note: left out, since they have no microphone track: {some(unheard)}.")
        return [
            self._opened(recording, trials)
            for recording, trials in spoken.items()
            if recording.name not in unheard
        ]

    def _opened(self, recording: Recording, trials: Sequence[SpokenTrial]) -> TranscribedRecording:
        audio, stored = content_hash(recording.audio_file("microphone")), read_transcripts(recording)
        if not stored or stored.audio != audio:
            language = self._language or language_of(
                recording, [t.phase.text for t in trials if t.phase.text]
            )
            return TranscribedRecording(recording, trials, Transcripts(language, {}, audio, {}))
        fitting = {
            trial.number: found
            for trial in trials
            if (found := stored.trials.get(trial.number)) and found.is_of(trial.phase.onset, trial.phase.text)
        }
        return TranscribedRecording(recording, trials, replace(stored, trials=fitting))

    def run(self, overwrite: bool = False) -> None:
        for each in self.recordings:
            self._settle_settings(each, overwrite)
        if not (left := [each for each in self.recordings if not each.is_done]):
            return
        n_trials = sum(len(each.trials) for each in self.recordings)
        n_done = n_trials - sum(len(each.left) for each in left)
        languages = listed(sorted({each.stored.language for each in left}))
        notes.info(
            f"{counted(n_trials, 'spoken trial')}, language {languages}{f'; {n_done} are done' * bool(n_done)}."
        )
        recognisers = [self._recogniser(each) for each in left]
        with steps("Transcribing", n_trials, n_done) as advance:
            for each, recogniser in zip(left, recognisers, strict=True):
                for trial in each.left:
                    each.keep(trial, *recogniser.transcribe(trial))
                    advance(each.recording.name)
                by_number = {trial.number: trial for trial in each.trials}
                for found in list(recogniser.revised(each.trials, each.stored.trials)):
                    each.keep(by_number[found.trial], found)

    def _settle_settings(self, each: TranscribedRecording, overwrite: bool) -> None:
        stored, name = each.stored, each.stored.model.get("name")
        if overwrite:
            reviewed = {number: found for number, found in stored.trials.items() if found.reviewed}
            model = {} if self._model else stored.model
            each.stored = Transcripts(self._language or stored.language, model, stored.audio, reviewed)
        elif name and (
            self._language not in (None, stored.language)
            or (self._model and load_whisper(self._model).files.revision != stored.model["revision"])
        ):
            raise UserError(
                f"{each.recording.name} was transcribed by {name} in the language {stored.language}. "
                "Add --overwrite to do it again; trials that were reviewed stay."
            )

    def _recogniser(self, each: TranscribedRecording) -> Recogniser:
        whisper = load_whisper(self._model or each.stored.model.get("name", DEFAULT_MODEL))
        whisper.opening(language := each.stored.language)
        each.stored = replace(each.stored, model=whisper.files.record)
        alike = (other for other in self.recordings if other.stored.language == language)
        return Recogniser(
            whisper, language, {t.phase.text for other in alike for t in other.trials if t.phase.text}
        )

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        rows = [
            {
                "recording": each.recording.name,
                "trial": found.trial,
                "text": found.text,
                "said": found.said,
                "matches": found.matches,
                "doubt": found.doubt,
                "reviewed": found.reviewed,
                "status": trial.phase.status,
                "textgrid": spoken_file(each.recording, found.trial, ".TextGrid"),
            }
            for each in self.recordings
            for trial in each.trials
            for found in [each.stored.trials[trial.number]]
        ]
        models = {each.stored.model["revision"]: each.stored.model for each in self.recordings}
        simulated = any(each.recording.simulated for each in self.recordings)
        return {"trials": rows, "models": list(models.values()), "simulated": simulated}


def in_short(summary: Mapping[str, Any], study: Path) -> str:
    rows = summary["trials"]
    wrong = [row for row in rows if not row["matches"]]
    lines = [
        printable(f"{row['recording']} trial {row['trial']}: '{row['text'] or ''}' was '{row['said']}'")
        for row in wrong[:_MOST_SHOWN]
    ]
    lines += [f"and {len(wrong) - _MOST_SHOWN} more"] * (len(wrong) > _MOST_SHOWN)
    kind = "simulated trial" if summary["simulated"] else "spoken trial"
    lines.append(f"{len(rows) - len(wrong)} of {counted(len(rows), kind)} match their prompt.")
    lines.append(f"TextGrids: {study / 'derivatives' / 'alignments'}")
    if n_open := sum(bool(row["doubt"]) and not row["reviewed"] for row in rows):
        lines.append(f"To listen to the {n_open} in doubt, give the same command with --review.")
    return "\n".join(lines)
