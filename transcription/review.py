"""The page on which someone listens to the doubtful trials, and accepts or corrects each."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from speech_models.whisper import RATE
from studyio.audio import wav_bytes
from studyio.errors import UserError
from studyio.local_server import Content, Route, file_route
from studyio.text import tidy
from studyio.words import words_of
from transcription.spoken_trials import SpokenTrial
from transcription.transcribe import TranscribedRecording, Transcription

MAX_SAID_CHARACTERS = 10_000
_MOST_GAIN = 30.0


class Review:
    def __init__(self, transcription: Transcription) -> None:
        self._study, self._lock = transcription.study, threading.Lock()
        self._trials = {
            f"{each.recording.name}_trial-{trial.number:03d}": (each, trial)
            for each in transcription.recordings
            for trial in each.trials
        }

    def routes(self) -> dict[str, Route]:
        here = Path(__file__).parent
        return {
            "GET /": file_route(here / "review.html"),
            "GET /review.js": file_route(here / "review.js"),
            "GET /trials": lambda _: {
                "study": self._study.root.resolve().name,
                "trials": list(map(self._row, self._trials)),
            },
            "GET /sound": self._sound,
            "POST /said": self._store,
        }

    def _found(self, values: dict[str, Any]) -> tuple[TranscribedRecording, SpokenTrial]:
        if (name := str(values.get("trial"))) not in self._trials:
            raise UserError("There is no such trial. Reload the page.")
        return self._trials[name]

    def _row(self, name: str) -> dict[str, Any]:
        each, trial = self._trials[name]
        return vars(each.stored.trials[trial.number]) | {
            "id": name,
            "recording": each.recording.name,
            "simulated": each.recording.simulated,
        }

    def _sound(self, values: dict[str, Any]) -> Content:
        samples = self._found(values)[1].samples()
        return Content(
            wav_bytes(samples * 0.7 / np.abs(samples).max(initial=0.7 / _MOST_GAIN), RATE), "audio/wav"
        )

    def _store(self, values: dict[str, Any]) -> dict[str, Any]:
        (each, trial), said = self._found(values), values.get("said")
        if not isinstance(said, str) or len(said) > MAX_SAID_CHARACTERS or not tidy(said).isprintable():
            raise UserError(
                f"Type what was said as plain text, in at most {MAX_SAID_CHARACTERS:,} characters."
            )
        matches = bool(words_of(said)) and words_of(said) == words_of(trial.phase.text or "")
        with self._lock:
            each.keep(
                trial,
                replace(each.stored.trials[trial.number], said=tidy(said), matches=matches, reviewed=True),
            )
        return self._row(values["trial"])
