"""`run`: present and record a session, then add it to the study."""

import gc
import signal as signals
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from acquisition.markers import SESSION_END, Remark
from acquisition.recorder import Recorder
from paradigms.conductor import Conductor, Stopped
from paradigms.controls import KEY_HELP
from paradigms.equipment import Equipment, Simulation, open_equipment
from paradigms.history import XDF_FILE, import_left_over, import_run, runs_of_latest_plan, trials_done
from paradigms.plan import Trial
from paradigms.protocol import Protocol
from paradigms.protocol_files import load_protocol
from paradigms.remote.messages import SessionName
from paradigms.remote.server import TERMINAL_ONLY, RemoteControl, remote_control
from paradigms.script import Script, make_script, read_plan_file, read_script, store_script, store_stimuli
from paradigms.simulator import check_signal
from studyio.errors import UserError, notes
from studyio.study import Recording, bids_label
from studyio.study_writer import ensure_study, next_recording

# What may change between the runs of one session. The rest would change the plan.
_CHANGEABLE = {"screen", "eeg", "devices", "delays", "wording", "feedback"}
_TAIL_S = 0.6
# A console holds a session's lock for a moment, to see whether a run is alive.
_PROBED_S = 0.5


@dataclass(frozen=True)
class Outcome:
    """`recording` is the session's last run. The counts cover all its runs, practice included."""

    recording: Recording
    n_done: int
    n_planned: int

    def __str__(self) -> str:
        run = self.recording
        lines = [f"{self.n_done} of {self.n_planned} trials are done."]
        if run.exists():
            lines.append(f"{run.name}{' (simulated)' if run.simulated else ''} is in {run.root}.")
        if run.quality_report().exists():
            lines.append(f"Quality report: {run.quality_report()}")
        if self.n_done < self.n_planned:
            lines.append("To go on at the first unfinished trial, run the same command with --resume.")
        return "\n".join(lines)


def run_session(
    protocol: str | Path,
    study: Path | str,
    subject: str,
    *,
    session: str = "01",
    simulate: bool = False,
    resume: bool = False,
    repeat_bad: bool = False,
    signal: float = 1.0,
    seed: int = 0,
    overrides: Sequence[str] = (),
    rig: str | Path | None = None,
) -> Outcome:
    """Call it from the main thread, which the window needs. `signal` and `seed` belong to `simulate`.

    `repeat_bad` resumes, and also presents the trials that were marked bad.
    """
    settings, study = load_protocol(protocol, overrides, rig=rig), Path(study)
    subject, session = bids_label(subject, "subject"), bids_label(session, "session")
    check_signal(signal, seed)
    simulation = Simulation(signal, seed) if simulate else None
    name = SessionName(subject=subject, session=session, task=settings.task)
    with _alone_in(study, name), remote_control(study, name) as remote:
        recording = next_recording(study, subject, session, settings.task)
        runs = runs_of_latest_plan(recording)
        for run in runs:
            import_left_over(run)
        done = trials_done(runs).not_to_present(repeat_bad=repeat_bad)
        if resume or repeat_bad:
            script, simulation = _resumed(recording, runs, settings, overrides, rig, simulate)
        elif done:
            raise UserError(
                f"Subject {subject} already has {len(done)} trials of {settings.name} in session {session} "
                f"of {study}. Add --resume to go on with them, or name another --session or --subject."
            )
        else:
            script, runs = make_script(settings, subject, session), []
        if to_do := [trial for trial in script.trials if trial.number not in done]:
            runs.append(recording)
            failure = _record(script, to_do, runs, simulation, remote)
            import_run(recording)
            failure = failure or _lost_voice(recording)
        outcome = Outcome(runs[-1], len(trials_done(runs).finished), len(script.trials))
    if to_do and failure:
        raise UserError(f"{failure}\n{outcome}")
    return outcome


def _lost_voice(recording: Recording) -> str | None:
    was_recorded = "input" in read_plan_file(recording)["sound"]
    if not (was_recorded and recording.exists()) or recording.audio_file("microphone").exists():
        return None
    return (
        f"The microphone could not be aligned, and is only in {recording.source_file(XDF_FILE)}. "
        "The quality report says why. Run `eegspeech doctor` before the next subject."
    )


@contextmanager
def _alone_in(study: Path, name: SessionName) -> Iterator[None]:
    lock = FileLock(name.lock_file(ensure_study(study).root))
    try:
        lock.acquire(_PROBED_S)
    except Timeout:
        raise UserError(f"This session is already running in {study}. End it first, with Esc.") from None
    try:
        yield
    finally:
        lock.release()


def _resumed(
    recording: Recording,
    runs: list[Recording],
    given: Protocol,
    overrides: Sequence[str],
    rig: str | Path | None,
    simulate: bool,
) -> tuple[Script, Simulation | None]:
    """The session goes on as it was stored, whatever has become of the protocol's files."""
    if not runs:
        raise UserError(
            f"{recording.root} has no {given.name} session {recording.session} of subject "
            f"{recording.subject} to resume. Check the labels, or leave --resume out."
        )
    simulation = read_plan_file(runs[-1])["simulation"]
    if bool(simulation) != simulate:
        raise UserError(
            f"This session began {'with' if simulation else 'without'} --simulate. Resume it the same way."
        )
    changes = [item for item in overrides if item.split(".")[0].strip().casefold() in _CHANGEABLE]
    script = read_script(runs[-1], changes, rig)
    if differing := [
        key for key in Protocol.model_fields if getattr(given, key) != getattr(script.protocol, key)
    ]:
        notes.warning(
            f"Note: the session goes on with the settings it began with, which differ in "
            f"[{'], ['.join(differing)}]. Only the rig and --set of {', '.join(sorted(_CHANGEABLE))} change them."
        )
    return script, Simulation(**simulation) if simulation else None


def _record(
    script: Script,
    to_do: list[Trial],
    runs: list[Recording],
    simulation: Simulation | None,
    remote: RemoteControl,
) -> str | None:
    """Record the last of the runs. Returns the failure that ended it early, if one did."""
    recording, failure = runs[-1], None
    with ExitStack() as stack:
        equipment = open_equipment(script, recording, simulation, stack)
        _announce(script, equipment)
        stim_files = store_stimuli(script, recording.root)
        calibration = equipment.levels.calibration
        store_script(
            script,
            recording,
            stim_files,
            first_run=runs[0].run,
            simulation=simulation and asdict(simulation),
            calibration={
                "latency_s": equipment.timing.delays.output_s,
                "full_scale_db": calibration.full_scale_db,
            },
            timing=equipment.timing.model_dump(),
            display=str(equipment.subject_screen),
            sound=equipment.card.facts,
        )
        recorder = stack.enter_context(Recorder(recording.source_file(XDF_FILE), equipment.streams))
        conductor = Conductor(script, to_do, stim_files, equipment, recorder, remote)
        try:
            with (
                remote.recording(script.protocol, equipment, conductor.progress),
                _in_real_time(conductor.ask_to_stop),
            ):
                conductor.conduct()
        except Stopped as stop:
            failure = stop.failure
        equipment.markers.send(Remark(name=SESSION_END, text=f"Levels are {calibration.unit}"))
        # The EEG under the last marker is still on its way, and the noise is still fading.
        time.sleep(_TAIL_S)
        return failure or recorder.stop().failure


def _announce(script: Script, equipment: Equipment) -> None:
    notes.info(f"Recording {', '.join(map(str, equipment.streams))}.")
    if not equipment.simulator:
        calibration = equipment.levels.calibration
        is_corrected = equipment.timing.delays.output_s is not None or script.protocol.records_own_sound
        if script.protocol.plays_sound and not (is_corrected and calibration.full_scale_db):
            notes.warning(
                f"Warning: this rig is not fully calibrated: levels are {calibration.unit}, and the sound's "
                f"latency is {'' if is_corrected else 'not '}corrected. Run `eegspeech calibrate`."
            )
        notes.info(f"{equipment.timing.last_measured} {equipment.timing.corrections}".strip())
        if any(stimulus.is_draft for stimulus in script.stimuli):
            notes.warning("Note: the sentences are synthetic drafts. A list's 'sound' column names your own.")
        if not equipment.subject_screen.has_vertical_sync:
            notes.warning("Warning: the display has no vertical sync, so visual markers may be a frame off.")
    notes.info(KEY_HELP, extra=TERMINAL_ONLY)


@contextmanager
def _in_real_time(ask_to_stop: Callable[[], None]) -> Iterator[None]:
    """Keep long pauses out of the audio thread, and let Ctrl+C end the run between two frames."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signals.SIGINT, signals.SIGTERM) if is_main else ()
    handlers = {number: signals.signal(number, lambda *_: ask_to_stop()) for number in numbers}
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(0.001)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
        for number, handler in handlers.items():
            signals.signal(number, handler)
