"""The course of a session: instructions, blocks and breaks, and all that interrupts them."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, Literal

from acquisition.markers import SESSION_ABORT, Remark, TrialEnd
from acquisition.recorder import Recorder
from paradigms import controls
from paradigms.controls import Controls, Press
from paradigms.equipment import Equipment
from paradigms.outlets import now
from paradigms.plan import PRACTICE_BLOCK, Trial, duration_s, settling_s
from paradigms.presenter import Presenter
from paradigms.remote.messages import Progress
from paradigms.remote.server import ALARM, TERMINAL_ONLY, RemoteControl
from paradigms.screen.view import View
from paradigms.script import Script
from paradigms.sound.converter_clock import LONGEST_SETTLING_S
from paradigms.voice_check import voice_fault
from studyio.errors import notes

Status = Literal["ok", "practice", "bad", "repeated", "incomplete"]

_SIMULATED_READING_S, _END_S = 1.0, 1.5
# The alarm comes this long after a stream's last sample, at the latest.
_STALL_ALARM_S = 2.5


class Stopped(Exception):
    """The run ends early. `failure` is None where the operator asked for it."""

    def __init__(self, failure: str | None = None) -> None:
        self.failure = failure


class _Paused(Exception):
    pass


class _Repeated(Exception):
    pass


class Conductor:
    def __init__(
        self,
        script: Script,
        trials: Sequence[Trial],
        stim_files: Sequence[str],
        equipment: Equipment,
        recorder: Recorder,
        remote: RemoteControl,
    ) -> None:
        self._protocol, self._n_planned = script.protocol, len(script.trials)
        self._equipment, self._recorder = equipment, recorder
        self._presenter = Presenter(script, stim_files, equipment, self._attend)
        self._controls = Controls(equipment.subject_screen, remote.presses)
        self._cross = equipment.subject_screen.scene(View("cross"))
        self._to_do = deque(trials)
        self._finished: list[tuple[Trial, float]] = []
        self._offered_again: set[int] = set()
        self._current: Trial | None = None
        self._block: int | None = None
        self._is_bad = self._is_paused = self._is_stalled = self._is_settled = False
        self._stop_asked = False
        self._count_down(0.0)

    def ask_to_stop(self) -> None:
        """Safe to call from a signal handler."""
        self._stop_asked = True

    def progress(self) -> Progress:
        """Safe to call from another thread."""
        to_do, (left_s, since, most_s) = list(self._to_do), self._time_left
        trial, judged = to_do[0] if to_do else None, self._judged_trial()
        return Progress(
            trial=trial and trial.number,
            block=trial and trial.block,
            text=trial and trial.text,
            judged=judged and judged.number,
            n_done=self._n_planned - len(to_do),
            n_planned=self._n_planned,
            left_s=max(0.0, left_s - min(now() - since, most_s)) if to_do else 0.0,
            is_paused=self._is_paused,
            is_typing=self._controls.is_typing,
            stalled=self._recorder.health().stalled,
            awaited_keys=list(self._presenter.awaited_keys),
            view=self._equipment.subject_screen.view,
        )

    def _count_down(self, most_s: float) -> None:
        """The time left falls with the clock from now, by at most so much."""
        self._time_left = (duration_s(self._protocol, self._to_do), now(), most_s)

    def conduct(self) -> None:
        """Present every trial, or raise Stopped."""
        try:
            while True:
                try:
                    if not self._step():
                        return
                except _Paused:
                    self._pause()
                except _Repeated:
                    self._is_settled = False
        except Stopped as stop:
            self._remark(SESSION_ABORT, stop.failure)
            raise
        finally:
            if note := self._controls.unfinished_note():
                self._remark("note", note.text, note.time)
            self._equipment.mixer.fade_noise_to(0.0)

    def _step(self) -> bool:
        if not self._to_do:
            self._rest(self._protocol.wording.end, max(_END_S, settling_s(self._protocol)))
            self._presenter.hold(math.inf, until=lambda _: not self._controls.is_typing)
            return bool(self._to_do)
        trial = self._to_do[0]
        if trial.block != self._block:
            self._before_block()
            self._block = trial.block
        elif not self._is_settled:
            self._equipment.mixer.fade_noise_to(self._equipment.levels.noise_rms(trial.noise_db))
            self._gap(settling_s(self._protocol))
            self._is_settled = True
        else:
            self._attempt(trial)
            self._gap(trial.gap_s)
            self._check_voice(trial)
        return True

    def _before_block(self) -> None:
        wording, order = self._protocol.wording, self._protocol.order
        if self._block is None:
            self._wait_for_subject(wording.instructions)
        elif self._block == PRACTICE_BLOCK:
            self._wait_for_subject(wording.after_practice)
        elif self._to_do[0].block > self._block:
            self._remark("break")
            notes.info(f"Break of {order.break_s:g} s.")
            self._rest(wording.between_blocks, order.break_s)
            if order.break_until_key:
                self._wait_for_subject(wording.go_on)

    def _rest(self, message: str, length_s: float, keys: Sequence[str] = ()) -> None:
        self._is_settled = False
        self._equipment.mixer.fade_noise_to(0.0)
        self._presenter.hold(
            self._equipment.subject_screen.show(self._equipment.subject_screen.message(message)) + length_s,
            keys,
        )

    def _wait_for_subject(self, message: str) -> None:
        if not self._equipment.simulator:
            notes.info("Waiting for the space bar.")
        self._rest(message, _SIMULATED_READING_S if self._equipment.simulator else math.inf, [controls.GO_ON])

    def _gap(self, length_s: float) -> None:
        deadline = self._equipment.subject_screen.show(self._cross) + length_s
        if self._to_do:
            self._presenter.prepare(self._to_do[0])
        self._presenter.hold(deadline)
        card = self._equipment.card
        if self._to_do and card.restart_if_broken_up():
            notes.info("  The sound broke up, so the sound card starts anew. This takes a few seconds.")
            self._presenter.hold(now() + LONGEST_SETTLING_S, until=lambda _: card.is_steady)
        self._presenter.hold(math.inf, until=lambda _: not self._controls.is_typing)

    def _attempt(self, trial: Trial) -> None:
        equipment = self._equipment
        self._count_down(sum(trial.phases_s.values()) + trial.gap_s)
        notes.info(self._progress_line(trial), extra=TERMINAL_ONLY)
        dropped, underruns = equipment.subject_screen.dropped_frames, equipment.card.underruns
        self._current, self._is_bad = trial, False
        status: Status = "incomplete"
        try:
            outcome = self._presenter.present(trial)
            status = "bad" if self._is_bad else "practice" if trial.is_practice else "ok"
        except _Repeated:
            status = "repeated"
            raise
        finally:
            self._current = None
            self._close(trial, status)
        self._finished.append((self._to_do.popleft(), now()))
        self._tell_trouble(
            outcome, equipment.subject_screen.dropped_frames - dropped, equipment.card.underruns - underruns
        )

    def _check_voice(self, trial: Trial) -> None:
        """After the gap, when the trial's last samples have come. A spoilt trial is offered once more."""
        microphone = self._equipment.microphone if self._equipment.checks_voice else None
        is_judged = self._is_bad or not self._finished or self._finished[-1][0] is not trial
        if is_judged or not microphone:
            return
        (samples,), stamps = microphone.recent()
        fault = voice_fault(samples, stamps, round(microphone.stream.sfreq), self._presenter.phases_shown)
        if not fault:
            return
        self._remark("voice check", f"Trial {trial.number}: {fault.text}")
        said = (
            f"\aALARM: {fault.text}. Press P to pause, and check it."
            if fault.is_microphones
            else f"  {fault.text}."
        )
        is_spoilt = fault.spoils_trial and not trial.is_practice
        if is_spoilt and trial.number in self._offered_again:
            # The microphone's fault is no reason to give the trial up: --resume offers it.
            status: Status = "incomplete" if fault.is_microphones else "bad"
            self._close(trial, status)
            said += f" Trial {trial.number} is marked {status}."
        elif is_spoilt:
            self._offered_again.add(trial.number)
            self._do_again("repeated")
            said += f" Trial {trial.number} comes again."
        notes.warning(said, extra=ALARM if fault.is_microphones else None)

    def _progress_line(self, trial: Trial) -> str:
        minutes, seconds = divmod(round(self._time_left[0]), 60)
        block = "practice" if trial.is_practice else f"block {trial.block}"
        rates = ", ".join(
            f"{health.name.removeprefix('eegspeech-')} {health.rate_hz:.0f} Hz"
            for health, stream in zip(self._recorder.health().streams, self._equipment.streams, strict=False)
            if stream.sfreq
        )
        place = f"Trial {trial.number}/{self._n_planned}, {block}, up to {minutes}:{seconds:02d} left"
        return f"{place} | {rates} | {trial.text}"

    def _tell_trouble(self, outcome: dict[str, Any], dropped: int, underruns: int) -> None:
        if outcome.get("correct") == "no":
            notes.warning("  The question was answered wrongly, or not at all.")
        if outcome.get("ended_by") == "limit":
            notes.warning("  The time limit ended the trial. If the subject spoke, check the microphone.")
        if outcome.get("feedback") == "timeout":
            notes.warning("  No feedback came in time. Look at the decoder's terminal; the session goes on.")
        if underruns:
            notes.warning(f"  The sound broke up (underruns: {underruns}). R repeats the trial.")
        if dropped and self._equipment.subject_screen.has_vertical_sync:
            notes.warning(f"  Dropped frames: {dropped}.")

    def _attend(self) -> list[Press]:
        """Once a frame: watch the recording, obey the operator, and pass on the subject's keys."""
        health = self._recorder.health()
        failure = health.failure or self._equipment.failure
        if failure or self._stop_asked:
            raise Stopped(failure)
        if self._equipment.microphone:
            self._equipment.microphone.pull()
        if health.stalled and not self._is_stalled:
            self._on_stall(health.stalled)
        elif self._is_stalled and not health.stalled:
            self._is_stalled = False
            notes.warning("All streams are back." + ("" if self._resumes_by_itself else " Press P to go on."))
        return [press for press in self._controls.presses() if not self._obey(press)]

    @property
    def _resumes_by_itself(self) -> bool:
        """Nobody may be watching a rehearsal, unless they planted a fault to practise on."""
        return bool(self._equipment.simulator and not self._equipment.simulator.has_had_faults)

    def _on_stall(self, names: Sequence[str]) -> None:
        self._is_stalled = True
        self._remark("stall", ", ".join(names))
        notes.warning(
            f"\aALARM: no samples from {', '.join(names)}. The session is paused; check the device."
        )
        while self._finished and self._finished[-1][1] > now() - _STALL_ALARM_S:
            self._do_again("incomplete")
        if not self._is_paused:
            raise _Paused

    def _obey(self, press: Press) -> bool:
        """Whether the press was the operator's."""
        if press.key == controls.ABORT:
            raise Stopped
        if press.key in (controls.PAUSE, controls.PAUSE_ONLY) and not self._is_paused:
            raise _Paused
        if press.key == controls.NOTE:
            self._remark("note", press.text, press.time)
            if press.is_remote:
                notes.info(f"  Note stored: {press.text}")
        elif press.key in (controls.REPEAT, controls.BAD):
            self._judge_trial(press.trial, repeat=press.key == controls.REPEAT)
        else:
            return False
        return True

    def _judged_trial(self, number: int | None = None) -> Trial | None:
        """The trial under way, or between trials the last one. A click may come just after the next has begun."""
        trials = filter(None, [self._current, *(trial for trial, _ in self._finished[-1:])])
        return next((trial for trial in trials if number in (None, trial.number)), None)

    def _judge_trial(self, number: int | None, *, repeat: bool) -> None:
        if (trial := self._judged_trial(number)) is None:
            if number is not None:
                notes.warning(f"  Trial {number} is neither under way nor the last one. Nothing was changed.")
            return
        notes.info(f"  Trial {trial.number} {'will be repeated' if repeat else 'is marked bad'}.")
        if trial is self._current and repeat:
            raise _Repeated
        if trial is self._current:
            self._is_bad = True
        elif repeat:
            self._do_again("repeated", 1 if self._current else 0)
            self._finished.clear()  # A second press must not reach further back.
        else:
            self._is_bad = self._is_bad or not self._current
            self._close(trial, "bad")

    def _do_again(self, status: Status, place: int = 0) -> None:
        trial, _ = self._finished.pop()
        self._close(trial, status)
        self._to_do.insert(place, trial)

    def _pause(self) -> None:
        subject_screen = self._equipment.subject_screen
        by_itself = self._is_stalled and self._resumes_by_itself
        self._count_down(0.0)
        self._is_paused, self._is_settled = True, False
        self._equipment.mixer.fade_noise_to(0.0)
        self._remark("pause")
        if not self._is_stalled:
            notes.info("Paused. Press P to go on.")
        subject_screen.show(subject_screen.message(self._protocol.wording.paused))
        while True:
            self._presenter.hold(
                math.inf, [controls.PAUSE, controls.RESUME_ONLY], lambda _: by_itself and not self._is_stalled
            )
            if not self._is_stalled:
                break
            notes.warning("A stream is still silent. Fix it, or press Esc and resume later.")
        self._is_paused = False
        self._remark("resume")

    def _close(self, trial: Trial, status: Status) -> None:
        self._equipment.markers.send(TrialEnd(trial=trial.number, status=status))

    def _remark(self, name: str, text: str | None = None, time: float | None = None) -> None:
        self._equipment.markers.send(Remark(name=name, text=text), time)
