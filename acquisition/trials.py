"""From a paradigm's markers to the events table: one row for each phase of each attempt at a trial."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from acquisition.markers import Marker, PhaseEnd, PhaseStart, Remark, TrialEnd, parse_marker
from studyio.events import Event


@dataclass
class _Attempt:
    phases: list[Event] = field(default_factory=list)
    running: dict[str, tuple[float, PhaseStart]] = field(default_factory=dict)
    status: str | None = None

    def has_seen(self, phase: str) -> bool:
        return phase in self.running or any(event.trial_type == phase for event in self.phases)

    def end_phase(self, phase: str, time_s: float, extra: dict[str, object]) -> None:
        onset, start = self.running.pop(phase)
        described = start.model_dump(
            include={"trial", "block", "condition", "text", "stim_file", "noise_level"}
        )
        self.phases.append(Event(onset, max(time_s - onset, 0.0), phase, **described, extra=extra))

    def end_running(self, time_s: float) -> None:
        """Phases whose end was never marked last as planned, or until `time_s` if that is sooner."""
        for phase, (onset, start) in list(self.running.items()):
            self.end_phase(phase, min(time_s, onset + start.planned_s) if start.planned_s else time_s, {})


def events_from_markers(markers: Iterable[tuple[float, Marker | str]], end_s: float) -> list[Event]:
    """Markers come in the order sent, with seconds from the first EEG sample; the EEG ends at `end_s`.

    A marker that is not ours becomes an event under its own text.
    """
    events: list[Event] = []
    attempts: list[_Attempt] = []
    latest: dict[int, _Attempt] = {}
    for time_s, sent in markers:
        marker = (parse_marker(sent) or sent) if isinstance(sent, str) else sent
        if isinstance(marker, str):
            events.append(Event(time_s, 0.0, marker))
        elif isinstance(marker, Remark):
            events.append(Event(time_s, 0.0, marker.name, text=marker.text))
        elif isinstance(marker, PhaseStart):
            attempt = latest.get(marker.trial)
            if attempt is None or attempt.status or attempt.has_seen(marker.phase):
                attempts.append(attempt := _Attempt())
                latest[marker.trial] = attempt
            attempt.running[marker.phase] = (time_s, marker)
        elif attempt := latest.get(marker.trial):
            if isinstance(marker, TrialEnd):
                attempt.end_running(time_s)
                attempt.status = marker.status
            elif isinstance(marker, PhaseEnd) and marker.phase in attempt.running:
                attempt.end_phase(marker.phase, time_s, marker.extra)
    for attempt in attempts:
        attempt.end_running(end_s)
        beyond_eeg = any(phase.onset < 0 or phase.onset + phase.duration > end_s for phase in attempt.phases)
        status = "gap" if beyond_eeg and attempt.status == "ok" else attempt.status or "incomplete"
        events += [replace(phase, status=status) for phase in attempt.phases]
    return sorted(events, key=lambda event: event.onset)


def flag_gaps(events: Sequence[Event], gaps: Sequence[tuple[float, float]], only: str = "") -> list[Event]:
    """Give the status `gap` to every usable trial that touches one of the (start_s, end_s) segments.

    With `only`, just the phases of that condition count: a microphone matters while the subject speaks.
    """
    spans: dict[int | None, tuple[float, float]] = {}
    for event in events:
        if event.status == "ok" and only in ("", event.condition):
            start, end = spans.get(event.trial, (event.onset, event.onset))
            spans[event.trial] = (min(start, event.onset), max(end, event.onset + event.duration))
    touched = {trial for trial, (start, end) in spans.items() if any(a < end and start < b for a, b in gaps)}
    return [replace(e, status="gap") if e.status == "ok" and e.trial in touched else e for e in events]
