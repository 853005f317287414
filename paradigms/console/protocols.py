"""The protocols on offer, and what a session of each will be like."""

import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from paradigms.checks import check_fonts
from paradigms.console.options import Choice, ChosenSession, ConsoleOptions
from paradigms.console.sessions import planned_runs
from paradigms.history import trials_done
from paradigms.plan import PRACTICE_BLOCK, duration_s
from paradigms.protocol import Protocol
from paradigms.protocol_files import BUILT_IN, PROTOCOL_FILE, load_protocol
from paradigms.remote.messages import SessionName
from paradigms.screen.view import View, phase_view
from paradigms.script import Script, make_script, read_plan_file, read_script
from paradigms.sound.noise import noise_loop
from studyio.audio import wav_bytes
from studyio.errors import UserError
from studyio.study import Recording

Item = TypeVar("Item")
_N_SOUNDS, _NOISE_S, _NOISE_RMS, _HEAD_BYTES = 3, 5, 0.03, 2**16


def _is_protocol(path: Path) -> bool:
    """By its look alone, so that one with a mistake is offered with its error. Rig files and recipes have no phases."""
    with path.open("rb") as file:
        return bool(re.search(rb"(?im)^\s*\[?\s*phases\b", file.read(_HEAD_BYTES).replace(b"\0", b"")))


def _screens(script: Script) -> list[tuple[str, View]]:
    """The instructions and the first trial, with captions."""
    protocol, first = script.protocol, script.trials[0]
    screens = [("instructions", View("message", protocol.wording.instructions))]
    for name, phase in protocol.phases.items():
        length = f"{'up to ' * (phase.until != 'time')}{first.phases_s[name]:.1f} s"
        screens.append((f"{name}, {length}", phase_view(phase, first.text, protocol.screen)))
    return screens


def _numbered(items: Sequence[Item], number: str) -> Item:
    if number not in map(str, range(len(items))):
        raise UserError("The protocol has no such screen or sound. Reload the page.")
    return items[int(number)]


class Protocols:
    def __init__(self, options: ConsoleOptions) -> None:
        self._options = options
        self._speaking = threading.Lock()  # espeak-ng speaks one text at a time.
        self._previewed: tuple[Choice, Script] | None = None

    def _offered(self) -> list[str]:
        """The lab's own first."""
        folders = (Path(), self._options.study / "code")
        found = [path for folder in folders for path in sorted(folder.glob("*.toml")) if path.is_file()]
        own = {path.resolve(): str(path) for path in [*self._options.protocols, *filter(_is_protocol, found)]}
        return [*own.values(), *sorted(path.stem for path in BUILT_IN.glob("*.toml"))]

    def _load(self, source: str) -> Protocol:
        return load_protocol(source, self._options.overrides, rig=self._options.rig)

    def listing(self) -> list[dict[str, Any]]:
        entries = []
        for source in self._offered():
            try:
                protocol = self._load(source)
                entries.append({"source": source, "phases": list(protocol.phases)})
            except UserError as error:
                entries.append({"source": source, "error": str(error)})
        return entries

    def _stored_runs(self, choice: Choice) -> list[Recording]:
        chosen = ChosenSession(subject=choice.subject, session=choice.session, task=choice.protocol)
        if not (runs := planned_runs(self._options.study, SessionName(**chosen.model_dump()))):
            raise UserError(
                f"Participant {choice.subject} has no such session to resume. Go back to the study."
            )
        if (was_simulated := bool(read_plan_file(runs[-1])["simulation"])) != self._options.simulate:
            way = "with" if was_simulated else "without"
            raise UserError(
                f"This session began {way} --simulate. Start the console the same way to resume it."
            )
        return runs

    def source(self, choice: Choice) -> str:
        """What the commands take for PROTOCOL. A session resumes from its own copy."""
        if choice.mode != "new":
            return str(self._stored_runs(choice)[-1].source_file(PROTOCOL_FILE))
        if choice.protocol not in self._offered():
            raise UserError(f"The protocol '{choice.protocol}' is not on offer. Choose one from the list.")
        return choice.protocol

    def protocol(self, choice: Choice) -> Protocol:
        return self._load(self.source(choice))

    def session_name(self, choice: Choice) -> SessionName:
        """Refuses a new session whose label has trials of this protocol already."""
        protocol = self.protocol(choice)
        name = SessionName(subject=choice.subject, session=choice.session, task=protocol.task)
        if choice.mode == "new" and (done := trials_done(planned_runs(self._options.study, name)).finished):
            raise UserError(
                f"Participant {name.subject} already has {len(done)} trials of {protocol.name} in session "
                f"{name.session}. Give another session, or resume that one from the study's list."
            )
        return name

    def _left_to_present(self, choice: Choice) -> Script:
        if choice.mode == "new":
            return make_script(self.protocol(choice), choice.subject, choice.session)
        script = read_script((runs := self._stored_runs(choice))[-1])
        skipped = trials_done(runs).not_to_present(repeat_bad=choice.mode == "repeat-bad")
        if not (trials := [trial for trial in script.trials if trial.number not in skipped]):
            raise UserError("No trial of this session is left to present. Go back to the study.")
        return replace(script, trials=trials)

    def _script(self, choice: Choice, *, afresh: bool = False) -> Script:
        with self._speaking:
            if afresh or not self._previewed or self._previewed[0] != choice:
                self._previewed = choice, self._left_to_present(choice)
            return self._previewed[1]

    def preview(self, choice: Choice) -> dict[str, Any]:
        self.session_name(choice)
        script = self._script(choice, afresh=True)
        protocol, trials = script.protocol, script.trials
        check_fonts(script)
        heard = {trial.prompt: trial.text for trial in trials if script.stimuli}
        sounds = [{"sound": str(prompt), "text": text} for prompt, text in heard.items()][:_N_SOUNDS]
        if protocol.noise.kind != "none":
            sounds.append({"sound": "noise", "text": f"Background: {protocol.noise.kind}"})
        n_practice = sum(trial.is_practice for trial in trials)
        return {
            "name": protocol.name,
            "n_trials": len(trials) - n_practice,
            "n_practice": n_practice,
            "n_blocks": len({trial.block for trial in trials} - {PRACTICE_BLOCK}),
            "duration_s": duration_s(protocol, trials),
            "screens": [{"caption": caption, "view": vars(view)} for caption, view in _screens(script)],
            "sounds": sounds,
        }

    def screen(self, choice: Choice, number: str) -> tuple[Protocol, View]:
        script = self._script(choice)
        return script.protocol, _numbered(_screens(script), number)[1]

    def sound(self, choice: Choice, name: str) -> bytes:
        script = self._script(choice)
        rate = script.protocol.devices.rate
        if name == "noise" and (noise := noise_loop(script.protocol.noise, rate)) is not None:
            return wav_bytes(np.clip(_NOISE_RMS * noise[: _NOISE_S * rate], -1, 1), rate)
        stimulus = _numbered(script.stimuli, name)
        return wav_bytes(stimulus.samples, stimulus.rate)
