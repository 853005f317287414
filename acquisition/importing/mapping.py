"""A small TOML file that turns another lab's markers into trials."""

import re
from bisect import bisect_right
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from acquisition.importing.arrays import locate
from acquisition.importing.draft import Draft, Stimulus
from studyio.audio import read_audio
from studyio.errors import UserError, suggest
from studyio.events import GAP, JOIN, Event
from studyio.files import check_format_version
from studyio.settings import Settings, read_toml, validate
from studyio.text import tidy

FORMAT_VERSION = 1
_MOST_WILDCARDS = 3


class Rule(Settings):
    """`{text}` in `marker` takes that part of the marker, for use in `text` and `audio`."""

    marker: str | int
    condition: Literal["listen", "speak", "imagine", "rest", "cue"]
    phase: str | None = None
    text: str | None = None
    audio: str | None = None
    delay_s: float = 0.0
    duration_s: float | None = Field(default=None, gt=0)
    until: str | int | None = None
    new_trial: bool = True
    status: Literal["ok", "practice", "bad"] = "ok"
    noise_level: float | None = None


class MarkerMapping(Settings):
    format_version: int = FORMAT_VERSION
    phase: list[Rule] = Field(min_length=1)


def marker_pattern(written: str | int) -> re.Pattern[str]:
    """Letter case and spacing do not matter, nor does BrainVision's prefix such as `Stimulus/`."""
    text = tidy(str(written))
    if text.count("*") > _MOST_WILDCARDS or text.count("{text}") > 1:
        raise UserError(
            f"The marker '{text}' may hold {{text}} once and * {_MOST_WILDCARDS} times. Simplify it."
        )
    special = {"*": ".*", "{text}": "(?P<text>.+)", " ": " ?"}
    parts = (special.get(part) or re.escape(part) for part in re.split(r"(\*|\{text\}| )", text))
    return re.compile(r"(?:(?:Stimulus|Response|Comment)/)?" + "".join(parts), re.IGNORECASE)


def read_rules(path: Path) -> list[Rule]:
    values = read_toml(path)
    check_format_version(values.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    return validate(MarkerMapping, values, path).phase


def _first_after(times: list[float], time_s: float) -> float | None:
    index = bisect_right(times, time_s)
    return times[index] if index < len(times) else None


def with_mapped_trials(draft: Draft, path: Path) -> Draft:
    """Markers that no rule matches stay as they are."""
    rules = [(rule, marker_pattern(rule.marker)) for rule in read_rules(path)]
    ordered = sorted(draft.data.events, key=lambda event: event.onset)
    markers = [e for e in ordered if e.trial is None and e.trial_type not in (GAP, JOIN)]
    matched = {}
    for marker in markers:
        found = ((rule, pattern.fullmatch(marker.trial_type)) for rule, pattern in rules)
        if hit := next(((rule, match) for rule, match in found if match), None):
            matched[id(marker)] = hit
    names = list(dict.fromkeys(marker.trial_type for marker in markers))[:30]
    if not matched:
        advice = suggest(str(rules[0][0].marker), names) if names else "The recording has no markers."
        raise UserError(f"{path}: no rule matches any marker. {advice}")
    ends = {
        until: [m.onset for m in markers if pattern.fullmatch(m.trial_type)]
        for until, pattern in ((r.until, marker_pattern(r.until)) for r, _ in rules if r.until is not None)
    }
    if unknown := [until for until, times in ends.items() if not times]:
        raise UserError(
            f"{path}: until = '{unknown[0]}' matches no marker. {suggest(str(unknown[0]), names)}"
        )
    onsets = [marker.onset for marker in markers]
    stimuli, sound_s, events = dict(draft.stimuli), {}, []
    trial = first_trial = max((event.trial or 0 for event in ordered), default=0)
    for event in ordered:
        if id(event) not in matched:
            events.append(event)
            continue
        rule, match = matched[id(event)]
        taken, onset = match.groupdict().get("text"), event.onset + rule.delay_s
        audio = rule.audio.replace("{text}", taken or "") if rule.audio else None
        if audio and audio not in sound_s:
            stimuli[audio] = Stimulus(locate(path.parent, audio))
            samples, rate = read_audio(stimuli[audio].path)
            sound_s[audio] = len(samples) / rate
        if rule.until is not None:
            end_s = _first_after(ends[rule.until], onset)
        elif length_s := rule.duration_s or sound_s.get(audio or "") or _own_duration(event, draft):
            end_s = onset + length_s
        else:
            end_s = _first_after(onsets, onset)
        trial += rule.new_trial or trial == first_trial
        is_whole = end_s is not None and onset >= 0 and end_s <= draft.duration_s
        phase = Event(
            onset,
            max((draft.duration_s if end_s is None else end_s) - onset, 0.0),
            rule.phase or rule.condition,
            trial=trial,
            condition=rule.condition,
            text=rule.text.replace("{text}", taken or "") if rule.text else taken,
            stim_file=audio,
            noise_level=rule.noise_level,
            status=rule.status if is_whole else "incomplete",
            extra={"marker": event.trial_type},
        )
        events.append(phase)
    used = {id(rule) for rule, _ in matched.values()}
    idle = [f"The mapping's rule for '{r.marker}' matches no marker." for r, _ in rules if id(r) not in used]
    data = replace(draft.data, events=_whole_trials(events, first_trial))
    return replace(draft, data=data, stimuli=stimuli, warnings=draft.warnings + idle)


def _own_duration(event: Event, draft: Draft) -> float:
    """BrainVision gives a mere marker the length of one sample."""
    return event.duration if event.duration * draft.data.info["sfreq"] > 1.5 else 0.0


def _whole_trials(events: list[Event], after: int) -> list[Event]:
    """The phases of a mapped trial share its text, and its status where that of any is not `ok`."""
    texts = {e.trial: e.text for e in reversed(events) if e.text}
    statuses = {e.trial: e.status for e in events if e.status != "ok"}
    return [
        replace(e, text=e.text or texts.get(e.trial), status=statuses.get(e.trial, "ok"))
        if (e.trial or 0) > after
        else e
        for e in events
    ]
