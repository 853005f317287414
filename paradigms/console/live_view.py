"""What the page is told several times a second: signals, the run's state, and alarms."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from paradigms.console.live import Live
from paradigms.console.runs import Run, Runs
from paradigms.monitor.signals import Signals

_N_SPOKEN = 3


class Looking(BaseModel, frozen=True):
    """The page draws the traces of `count` channels, from `first` on."""

    at: Literal["cap", "run", "other"] = "other"
    first: int = Field(0, ge=0)
    count: int = Field(16, ge=1, le=64)


def _alarms(run: Run | None, snapshot: dict[str, Any] | None) -> list[str]:
    """What is wrong at this moment."""
    progress = run.status.progress if run else None
    if run and not run.answers:
        return ["The run does not answer. Look at the subject's window."] if progress else []
    alarms, stalled = [], list(progress.stalled) if progress else []
    amplifier = run.setup.amplifier.name if run and run.setup else None
    if (snapshot and snapshot["stalled"]) or amplifier in stalled:
        alarms.append("The amplifier sends no samples. Check its power, its cable and its LSL program.")
    if snapshot and snapshot["microphone_stalled"]:
        alarms.append("The microphone sends no samples. Check the sound card's cable.")
    elif others := [name for name in stalled if name != amplifier]:
        alarms.append(f"No samples from {', '.join(others)}. Check the device.")
    microphone = snapshot and snapshot["microphone"]
    if microphone and microphone["silent"] and run and run.setup and run.setup.needs_voice:
        alarms.append("The microphone gives pure silence. Pause, and unmute it.")
    return alarms


def _run_view(run: Run, signals: Signals | None) -> dict[str, Any]:
    status = run.status
    view = status.model_dump(include={"stage", "messages", "progress"}) | run.name.model_dump()
    view |= {"protocol": run.setup.protocol if run.setup else run.name.task, "markers": [], "spoken": []}
    if not signals:
        return view
    for phase in status.phases:
        if (before_s := signals.seconds_before_end(phase.onset)) is not None:
            view["markers"].append({"label": f"{phase.trial} {phase.phase}", "before_s": before_s})
    for phase in [each for each in status.phases if each.condition == "speak" and each.end][-_N_SPOKEN:]:
        if phase.end and (waveform := signals.waveform(phase.onset, phase.end)):
            view["spoken"].append(phase.model_dump(include={"trial", "text", "status", "onset"}) | waveform)
    return view


def live_view(runs: Runs, live: Live, looking: Looking) -> dict[str, Any]:
    run = runs.current
    if looking.at == "cap":
        live.keep_cap_open()
    signals = live.signals if run or looking.at == "cap" else None
    traced = slice(looking.first, looking.first + looking.count)
    snapshot = signals.snapshot(traced, with_spectra=not run) if signals else None
    return {
        "run": _run_view(run, signals) if run else None,
        "signals": snapshot,
        "alarms": _alarms(run, snapshot),
        "problem": live.problem,
        "faults": sorted(runs.faults),
    }
