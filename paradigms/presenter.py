"""One attempt at a trial: its phases on the screen and the loudspeaker, and their markers."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from acquisition.markers import PhaseEnd, PhaseStart
from paradigms.controls import GO_ON, NO, YES, Press
from paradigms.equipment import Equipment
from paradigms.outlets import now
from paradigms.plan import Trial
from paradigms.protocol import QUESTION_PHASE, Phase
from paradigms.screen.stage import Scene
from paradigms.script import Script
from paradigms.simulated_rig import ANSWER_S
from paradigms.triggers import trigger_codes
from paradigms.voice_stop import VoiceStop
from studyio.audio import resample


class Presenter:
    """`attend` is called once a frame. It returns the subject's key presses, or raises to break off."""

    def __init__(
        self,
        script: Script,
        stim_files: Sequence[str],
        equipment: Equipment,
        attend: Callable[[], list[Press]],
    ) -> None:
        self._script, self._stim_files, self._equipment, self._attend = script, stim_files, equipment, attend
        self._codes = trigger_codes(script.protocol)
        question = Phase(condition="cue", duration_s=(script.protocol.questions.limit_s,) * 2)
        self._phases = script.protocol.phases | {QUESTION_PHASE: question}
        self._prepared: Trial | None = None
        self._scenes: dict[str, Scene] = {}
        self._sound = np.zeros(0, np.float32)

    def hold(
        self, deadline: float, keys: Sequence[str] = (), until: Callable[[float], bool] = lambda _: False
    ) -> Press | None:
        """Keep the scene up to the deadline, one of the keys, or a condition on the time."""
        stage = self._equipment.stage
        # The next scene's flip takes a frame, and so lands nearest to the deadline.
        early_s = 1.5 * stage.frame_s if stage.has_vertical_sync else 0.0
        while True:
            if press := next((press for press in self._attend() if press.key in keys), None):
                return press
            if now() >= deadline - early_s or until(now()):
                return None
            stage.next_frame(deadline)

    def prepare(self, trial: Trial) -> None:
        """Do the slow work between trials."""
        if trial is self._prepared:
            return
        stage, self._prepared = self._equipment.stage, trial
        self._scenes = {
            name: stage.scene(phase, trial.text) for name, phase in self._script.protocol.phases.items()
        }
        if trial.question:
            self._scenes[QUESTION_PHASE] = stage.message(
                f"{trial.question.text}\n\n{self._script.protocol.wording.answers}"
            )
        if self._script.stimuli:
            stimulus = self._script.stimuli[trial.prompt]
            samples = resample(stimulus.samples, stimulus.rate, self._equipment.mixer.rate)
            self._sound = self._equipment.levels.speech_gain * samples

    def present(self, trial: Trial) -> dict[str, Any]:
        """Returns the answer to the trial's question, if it has one."""
        self.prepare(trial)
        outcome: dict[str, Any] = {}
        for name in trial.phases_s:
            outcome = self._present_phase(trial, name)
        return outcome

    def _present_phase(self, trial: Trial, name: str) -> dict[str, Any]:
        equipment, phase = self._equipment, self._phases[name]
        dropped, underruns = equipment.stage.dropped_frames, equipment.card.underruns
        is_sound = phase.condition == "listen"
        onset = equipment.stage.show(self._scenes[name], flash=not is_sound)
        if is_sound:
            onset = self._start_sound()
        if equipment.triggers:
            equipment.triggers.send(self._codes[name], onset)
        start = PhaseStart(
            trial=trial.number,
            block=trial.block,
            phase=name,
            condition=phase.condition,
            text=trial.text,
            stim_file=self._stim_files[trial.prompt] if is_sound else None,
            noise_level=trial.noise_db,
            planned_s=trial.phases_s[name],
        )
        equipment.markers.send(start, onset)
        outcome: dict[str, Any] = {}
        deadline, end = onset + trial.phases_s[name], None
        try:
            outcome = (
                self._ask(trial, onset, deadline)
                if name == QUESTION_PHASE
                else self._last(phase, onset, deadline)
            )
            end = deadline if is_sound else None
        finally:
            equipment.mixer.stop_sound()
            timing = {
                "dropped_frames": equipment.stage.dropped_frames - dropped,
                "audio_underruns": equipment.card.underruns - underruns,
            }
            truth = equipment.rig.truth(trial.number, name) if equipment.rig else {}
            ended = PhaseEnd(trial=trial.number, phase=name, extra=outcome | timing | truth)
            equipment.markers.send(ended, end or max(now(), onset))
        return outcome

    def _start_sound(self) -> float:
        playing = self._equipment.mixer.play(self._sound)
        self.hold(math.inf, until=lambda _: playing.onset is not None)
        assert playing.onset
        return playing.onset

    def _last(self, phase: Phase, onset: float, deadline: float) -> dict[str, Any]:
        microphone, is_simulated = self._equipment.microphone, self._equipment.rig is not None
        if phase.until == "time":
            self.hold(deadline)
            if phase.condition == "listen":
                time.sleep(max(0.0, deadline - now()))
            return {}
        # A simulated subject presses no key, and is done when its voice stops.
        if microphone and (phase.until == "voice" or (is_simulated and phase.condition == "speak")):
            stop = VoiceStop(microphone, onset, phase.silence_s)
            press = self.hold(deadline, [GO_ON], stop.has_stopped)
        else:
            press = self.hold(deadline, [GO_ON])
        timed_out = now() >= deadline - 2 * self._equipment.stage.frame_s
        return {"ended_by": "key" if press else "limit" if timed_out else "voice"}

    def _ask(self, trial: Trial, onset: float, deadline: float) -> dict[str, Any]:
        assert trial.question
        right = YES if trial.question.answer_is_yes else NO
        if self._equipment.rig:
            press: Press | None = self.hold(min(deadline, onset + ANSWER_S), [YES, NO]) or Press(right, now())
        else:
            press = self.hold(deadline, [YES, NO])
        outcome = {
            "question": trial.question.text,
            "correct": "yes" if press and press.key == right else "no",
        }
        if not press:
            return outcome
        return outcome | {"answer": "yes" if press.key == YES else "no", "response_time": press.time - onset}
