"""From markers to events, as they come. A phase is told with no duration when it begins, and again with one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from acquisition.importing.mapping_file import Rule, filled, marker_pattern, read_rules
from acquisition.markers import DOUBLED_WITHIN_S, Marker, PhaseEnd, PhaseStart, Remark, TrialEnd, parse_marker
from studyio.audio import read_audio
from studyio.errors import UserError, notes
from studyio.events import JOIN, Event
from studyio.files import locate
from studyio.text import tidy


def _ended(phase: Event, time_s: float) -> Event:
    return replace(phase, duration=round(max(time_s - phase.onset, 0.0), 6))


class PhaseReader:
    """`mapping` is the file with which `import --markers` turns another rig's markers into trials."""

    def __init__(self, mapping: Path | None = None) -> None:
        self._folder = mapping.parent if mapping else Path()
        self._rules = read_rules(mapping) if mapping else []
        if columns := [column for rule in self._rules for column in rule.columns]:
            raise UserError(
                f"{mapping} reads the column '{columns[0]}', and live markers have only a text. Use marker."
            )
        self._last_seen: dict[str, float] = {}
        self._ours: dict[tuple[int, str], Event] = {}
        self._mapped: list[tuple[Event, Rule]] = []
        self._trial, self._status = 0, "ok"
        self._has_phases = self._has_advised = False

    def read(self, time_s: float, text: str) -> list[Event]:
        self._last_seen = {t: at for t, at in self._last_seen.items() if time_s - at <= DOUBLED_WITHIN_S}
        if math.isclose(time_s, self._last_seen.get(text, math.inf), abs_tol=DOUBLED_WITHIN_S):
            return []
        self._last_seen[text] = time_s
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
        matches = ((rule, rule.taken_from(text, {})) for rule in self._rules)
        rule, taken = next(((rule, taken) for rule, taken in matches if taken is not None), (None, {}))
        events, running, self._mapped = [], self._mapped, []
        for phase, own in running:
            if time_s > phase.onset and (own.until is None or marker_pattern(own.until).fullmatch(text)):
                events.append(_ended(phase, time_s))
            elif time_s > phase.onset and rule and rule.shows_lost_end_of(own):
                notes.warning(
                    f"Note: trial {phase.trial} is incomplete: its end marker, '{own.until}', never came."
                )
                events.append(replace(_ended(phase, time_s), status="incomplete"))
            else:
                self._mapped.append((phase, own))
        if rule:
            return [*events, self._begin(time_s, rule, taken)]
        if not (self._has_phases or self._has_advised):
            fix = "No rule of --markers matches it" if self._rules else "--markers FILE says which ones do"
            notes.info(f"Note: the marker {text[:60]!r} starts no trial. {fix}.")
            self._has_advised = True
        return events

    def _begin(self, time_s: float, rule: Rule, taken: Mapping[str, str]) -> Event:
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
        if rule.until is None and (length_s := rule.duration_s or self._sound_s(rule, taken)):
            return replace(phase, duration=round(length_s, 6))
        self._mapped.append((phase, rule))
        return phase

    def _sound_s(self, rule: Rule, taken: Mapping[str, str]) -> float:
        if not rule.audio:
            return 0.0
        name = filled(rule.audio, taken)
        try:
            samples, rate = read_audio(locate(self._folder, name))
        except UserError as error:
            notes.warning(f"Note: the phase lasts until the next marker. {error}")
            return 0.0
        return len(samples) / rate
