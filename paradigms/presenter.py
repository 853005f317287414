"""One attempt at a trial: its phases on the screen and the loudspeaker, and their markers."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acquisition.markers import PhaseEnd, PhaseStart
from paradigms.controls import GO_ON, NO, YES, Press
from paradigms.equipment import Equipment
from paradigms.feedback import Answer
from paradigms.outlets import now
from paradigms.plan import Trial
from paradigms.protocol import QUESTION_PHASE, Phase
from paradigms.screen.subject_screen import Scene
from paradigms.screen.view import View, phase_view
from paradigms.script import Script
from paradigms.simulator import ANSWER_S
from paradigms.triggers import trigger_codes
from paradigms.voice_stop import VoiceStop
from studyio.audio import resample
from studyio.errors import UserError, notes
from studyio.events import Event


@dataclass(frozen=True)
class _Content:
    """What a phase shows and plays. `facts` become columns of its row of events."""

    scene: Scene
    length_s: float
    sound: np.ndarray | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)


class Presenter:
    """`attend` is called once a frame. It returns the subject's key presses, or raises to break off.

    `phases_shown` are those of the latest attempt, on the LSL clock. `awaited_keys` would end the present wait.
    """

    def __init__(
        self,
        script: Script,
        stim_files: Sequence[str],
        equipment: Equipment,
        attend: Callable[[], list[Press]],
    ) -> None:
        self._script, self._stim_files, self._equipment, self._attend = script, stim_files, equipment, attend
        self._screen_delay_s = equipment.timing.delays.screen_s or 0.0
        self._codes = trigger_codes(script.protocol)
        question = Phase(condition="cue", duration_s=(script.protocol.questions.limit_s,) * 2)
        self._phases = script.protocol.phases | {QUESTION_PHASE: question}
        self._prepared: Trial | None = None
        self._scenes: dict[str, Scene] = {}
        self._sound = np.zeros(0, np.float32)
        self.phases_shown: list[Event] = []
        self.awaited_keys: Sequence[str] = ()

    def hold(
        self, deadline: float, keys: Sequence[str] = (), until: Callable[[float], bool] = lambda _: False
    ) -> Press | None:
        """Keep the scene up to the deadline, one of the keys, or a condition on the time."""
        subject_screen, self.awaited_keys = self._equipment.subject_screen, keys
        # The next scene's flip takes a frame, and so lands nearest to the deadline.
        early_s = 1.5 * subject_screen.frame_s if subject_screen.has_vertical_sync else 0.0
        while True:
            if press := next((press for press in self._attend() if press.key in keys), None):
                return press
            if now() >= deadline - early_s or until(now()):
                return None
            subject_screen.next_frame(deadline)

    def prepare(self, trial: Trial) -> None:
        """Do the slow work between trials."""
        if trial is self._prepared:
            return
        subject_screen, self._prepared = self._equipment.subject_screen, trial
        self._scenes = {
            name: subject_screen.scene(phase_view(phase, trial.text, self._script.protocol.screen))
            for name, phase in self._script.protocol.phases.items()
        }
        if trial.question:
            self._scenes[QUESTION_PHASE] = subject_screen.message(
                f"{trial.question.text}\n\n{self._script.protocol.wording.answers}"
            )
        if self._script.stimuli:
            stimulus = self._script.stimuli[trial.prompt]
            samples = resample(stimulus.samples, stimulus.rate, self._equipment.mixer.rate)
            self._sound = self._equipment.levels.speech_gain * samples

    def present(self, trial: Trial) -> dict[str, Any]:
        """Returns how its phases went, such as the answer to its question."""
        self.prepare(trial)
        began, self.phases_shown = now(), []
        outcome: dict[str, Any] = {}
        for name, length_s in trial.phases_s.items():
            condition = self._phases[name].condition
            if condition == "feedback":
                content = self._feedback(trial, name, began)
            else:
                content = _Content(
                    self._scenes[name], length_s, self._sound if condition == "listen" else None
                )
            outcome |= self._present_phase(trial, name, content)
        return outcome

    def _feedback(self, trial: Trial, name: str, began: float) -> _Content:
        """Wait for the decoder. The phase itself begins when there is something to give, or at the time-out."""
        equipment, protocol, waiting = self._equipment, self._script.protocol, self._scenes[name]
        assert equipment.feedback
        arrived, asked = (
            equipment.feedback.expect(trial.number, began),
            equipment.subject_screen.show(waiting),
        )
        self.hold(asked + trial.phases_s[name], until=lambda _: arrived() is not None)
        answer = arrived() or Answer("timeout")
        facts: dict[str, Any] = {"feedback": answer.kind, "feedback_wait_s": round(now() - asked, 3)}
        if answer.sound is not None:
            rate = equipment.mixer.rate
            sound = resample(answer.sound, equipment.feedback.rate, rate)
            sound = equipment.levels.limited(sound, rate, protocol.speech.level_db, trial.noise_db)
            return _Content(waiting, len(sound) / rate, sound, facts)
        if answer.text:
            facts["decoded_text"] = answer.text
            try:
                scene = equipment.subject_screen.scene(View("text", answer.text, self._phases[name].colour))
                return _Content(scene, protocol.feedback.text_s, facts=facts)
            except UserError as error:  # No font has one of its letters.
                notes.warning(f"  The feedback cannot be shown. {error}")
                facts["feedback"] = "empty"
        return _Content(waiting, 0.0, facts=facts)

    def _present_phase(self, trial: Trial, name: str, content: _Content) -> dict[str, Any]:
        equipment, phase = self._equipment, self._phases[name]
        dropped, underruns = equipment.subject_screen.dropped_frames, equipment.card.underruns
        is_sound = content.sound is not None
        is_lit = not is_sound and content.length_s > 0
        onset = equipment.subject_screen.show(content.scene, flash=is_lit)
        if content.sound is not None:
            onset = self._start_sound(content.sound)
        # The phase is paced by its flips, and marked at what the subject sees.
        late_s = 0.0 if is_sound else self._screen_delay_s
        for port in (equipment.triggers, equipment.simulator):
            if port:
                port.send_trigger(self._codes[name], onset + late_s)
        if equipment.simulator and is_lit and self._script.protocol.screen.photodiode != "none":
            equipment.simulator.flash(onset)
        start = PhaseStart(
            trial=trial.number,
            block=trial.block,
            phase=name,
            condition=phase.condition,
            text=trial.text,
            stim_file=self._stim_files[trial.prompt] if phase.condition == "listen" else None,
            noise_level=trial.noise_db,
            planned_s=content.length_s,
        )
        equipment.markers.send(start, onset + late_s)
        outcome, deadline, end = dict(content.facts), onset + content.length_s, None
        try:
            outcome |= (
                self._ask(trial, onset, deadline)
                if name == QUESTION_PHASE
                else self._last(phase, onset, deadline)
            )
            if is_sound:
                time.sleep(max(0.0, deadline - now()))
                end = deadline
        finally:
            equipment.mixer.stop_sound()
            timing = {
                "dropped_frames": equipment.subject_screen.dropped_frames - dropped,
                "audio_underruns": equipment.card.underruns - underruns,
            }
            truth = equipment.simulator.truth(trial.number, name) if equipment.simulator else {}
            ended = PhaseEnd(trial=trial.number, phase=name, extra=outcome | timing | truth)
            end = end or max(now(), onset)
            equipment.markers.send(ended, end + late_s)
        described = start.model_dump(include={"trial", "condition", "stim_file", "noise_level"})
        self.phases_shown.append(Event(onset + late_s, end - onset, name, status="ok", **described))
        return outcome

    def _start_sound(self, sound: np.ndarray) -> float:
        playing = self._equipment.mixer.play(sound)
        self.hold(math.inf, until=lambda _: playing.onset is not None)
        assert playing.onset
        return playing.onset

    def _last(self, phase: Phase, onset: float, deadline: float) -> dict[str, Any]:
        microphone, is_simulated = self._equipment.microphone, self._equipment.simulator is not None
        if phase.until == "time":
            self.hold(deadline)
            return {}
        # A simulated subject presses no key, and is done when its voice stops.
        if microphone and (phase.until == "voice" or (is_simulated and phase.condition == "speak")):
            stop = VoiceStop(microphone, onset, phase.silence_s)
            press = self.hold(deadline, [GO_ON], stop.has_stopped)
        else:
            press = self.hold(deadline, [GO_ON])
        timed_out = now() >= deadline - 2 * self._equipment.subject_screen.frame_s
        return {"ended_by": "key" if press else "limit" if timed_out else "voice"}

    def _ask(self, trial: Trial, onset: float, deadline: float) -> dict[str, Any]:
        assert trial.question
        right = YES if trial.question.answer_is_yes else NO
        if self._equipment.simulator:
            press: Press | None = self.hold(min(deadline, onset + ANSWER_S), [YES, NO]) or Press(right, now())
        else:
            press = self.hold(deadline, [YES, NO])
        outcome: dict[str, Any] = {
            "question": trial.question.text,
            "correct": "yes" if press and press.key == right else "no",
        }
        if not press:
            return outcome
        outcome["answer"] = "yes" if press.key == YES else "no"
        # A key that came through the operator's page was delayed by an unknown time.
        return (
            outcome
            if press.is_remote
            else outcome | {"response_time": press.time - onset - self._screen_delay_s}
        )
