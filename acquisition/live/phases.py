"""From markers to events, as they come. A phase is told with no duration when it begins, and again with one."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from acquisition.importing.arrays import locate
from acquisition.importing.mapping import Rule, marker_pattern, read_rules
from acquisition.markers import Marker, PhaseEnd, PhaseStart, Remark, TrialEnd, parse_marker
from studyio.audio import read_audio
from studyio.errors import UserError, notes
from studyio.events import JOIN, Event
from studyio.text import tidy


def _ended(phase: Event, time_s: float) -> Event:
    return replace(phase, duration=round(max(time_s - phase.onset, 0.0), 6))


class PhaseReader:
    """`mapping` is the file with which `import --markers` turns another rig's markers into trials."""

    def __init__(self, mapping: Path | None = None) -> None:
        self._folder = mapping.parent if mapping else Path()
        self._rules = [(rule, marker_pattern(rule.marker)) for rule in read_rules(mapping)] if mapping else []
        self._ours: dict[tuple[int, str], Event] = {}
        self._mapped: list[tuple[Event, Callable[[str], object]]] = []
        self._trial, self._status = 0, "ok"
        self._has_phases = self._has_advised = False

    def read(self, time_s: float, text: str) -> list[Event]:
        if marker := parse_marker(text):
            return self._read_ours(time_s, marker)
        if (text := tidy(text)) == JOIN:
            return [Event(time_s, 0.0, JOIN)]
        return self._read_plain(time_s, text) if text else []

    def _read_ours(self, time_s: float, marker: Marker) -> list[Event]:
        match marker:
            case PhaseStart():
                begun = Event(
                    time_s, 0.0, marker.phase, marker.trial, marker.block, marker.condition, status="ok"
                )
                self._ours[marker.trial, marker.phase], self._has_phases = begun, True
                return [begun]
            case PhaseEnd() if phase := self._ours.pop((marker.trial, marker.phase), None):
                # A replay knows already what became of the trial.
                return [replace(_ended(phase, time_s), status=str(marker.extra.get("status", "ok")))]
            case TrialEnd():
                unended = [self._ours.pop(key) for key in list(self._ours) if key[0] == marker.trial]
                return [replace(_ended(phase, time_s), status=marker.status) for phase in unended]
            case Remark():
                return [Event(time_s, 0.0, marker.name, text=marker.text)]
        return []

    def _read_plain(self, time_s: float, text: str) -> list[Event]:
        ending = [entry for entry in self._mapped if time_s > entry[0].onset and entry[1](text)]
        self._mapped = [entry for entry in self._mapped if entry not in ending]
        events = [_ended(phase, time_s) for phase, _ in ending]
        for rule, pattern in self._rules:
            if match := pattern.fullmatch(text):
                return [*events, self._begin(time_s, rule, match)]
        if not (self._has_phases or self._has_advised):
            mend = "No rule of --markers matches it" if self._rules else "--markers FILE says which ones do"
            notes.info(f"Note: the marker {text[:60]!r} starts no trial. {mend}.")
            self._has_advised = True
        return events

    def _begin(self, time_s: float, rule: Rule, match: re.Match[str]) -> Event:
        if rule.new_trial or not self._trial:
            self._trial, self._status = self._trial + 1, "ok"
        self._status, self._has_phases = self._status if rule.status == "ok" else rule.status, True
        phase = Event(
            round(time_s + rule.delay_s, 6),
            0.0,
            rule.phase or rule.condition,
            trial=self._trial,
            condition=rule.condition,
            status=self._status,
        )
        if rule.until is not None:
            self._mapped.append((phase, marker_pattern(rule.until).fullmatch))
        elif length_s := rule.duration_s or self._sound_s(rule, match):
            return replace(phase, duration=round(length_s, 6))
        else:
            self._mapped.append((phase, lambda _: True))
        return phase

    def _sound_s(self, rule: Rule, match: re.Match[str]) -> float:
        if not rule.audio:
            return 0.0
        name = rule.audio.replace("{text}", match.groupdict().get("text") or "")
        try:
            samples, rate = read_audio(locate(self._folder, name))
        except UserError as error:
            notes.warning(f"Note: the phase lasts until the next marker. {error}")
            return 0.0
        return len(samples) / rate
