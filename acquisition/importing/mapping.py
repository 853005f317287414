"""Turning another lab's markers into trials, by the rules of a mapping file."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from acquisition.importing.draft import Draft, Stimulus
from acquisition.importing.mapping_file import Rule, filled, marker_pattern, read_rules
from studyio.audio import read_audio
from studyio.errors import UserError, suggest
from studyio.events import GAP, JOIN, Event
from studyio.files import locate
from studyio.phrases import some


@dataclass(frozen=True)
class _Match:
    event: Event
    rule: Rule
    taken: dict[str, str]

    @property
    def onset(self) -> float:
        return self.event.onset + self.rule.delay_s


def _name(event: Event) -> str:
    """A row of a BIDS set that is a trial already keeps its marker in a column."""
    return str(event.extra.get("marker", event.trial_type)) if event.trial else event.trial_type


def _columns(event: Event) -> dict[str, str]:
    own = {"trial_type": _name(event), "text": event.text, "block": event.block, "stim_file": event.stim_file}
    given = {name: str(value) for name, value in {**event.extra, **own}.items() if value is not None}
    # A source's column that has the name of one of ours answers to that name too.
    return {name.removeprefix("source_"): value for name, value in given.items()} | given


def _matches(markers: Sequence[Event], rules: Sequence[Rule], column: str = "trial_type") -> list[_Match]:
    matches = []
    for marker in markers:
        columns = _columns(marker)
        tried = ((rule, rule.taken_from(columns.get(column, ""), columns)) for rule in rules)
        matches += [_Match(marker, rule, taken) for rule, taken in tried if taken is not None][:1]
    return matches


def _marker_column(markers: Sequence[Event], rules: Sequence[Rule], path: Path) -> str:
    """The marker's own text, or else the one other column that the rules match."""
    columns = list(dict.fromkeys(name for marker in markers for name in _columns(marker)))
    if markers and (unknown := [name for rule in rules for name in rule.columns if name not in columns]):
        raise UserError(f"{path}: the events have no column '{unknown[0]}'. {suggest(unknown[0], columns)}")
    if _matches(markers, rules):
        return "trial_type"
    others = [name for name in columns if name != "text" and not name.startswith("source_")]
    if len(fitting := [name for name in others if _matches(markers, rules, name)]) == 1:
        return fitting[0]
    names = list(dict.fromkeys(map(_name, markers)))[:30]
    advice = suggest(str(rules[0].marker), names) if names else "The recording has no markers."
    if fitting:
        advice = (
            f"The columns {some(fitting)} hold such values: name one, as in where = {{{fitting[0]} = ...}}."
        )
    elif names and rules[0].marker is None:
        advice = f"Check the values in {rules[0]}."
    raise UserError(f"{path}: no rule matches any marker. {advice}")


def _end_times(
    markers: Sequence[Event], rules: Sequence[Rule], column: str, path: Path
) -> dict[object, list[float]]:
    names = [_columns(marker).get(column, "") for marker in markers]
    ends: dict[object, list[float]] = {}
    for until in (rule.until for rule in rules if rule.until is not None):
        pattern = marker_pattern(until)
        ends[until] = [m.onset for m, name in zip(markers, names, strict=True) if pattern.fullmatch(name)]
        if not ends[until]:
            advice = suggest(str(until), list(dict.fromkeys(names))[:30])
            raise UserError(f"{path}: until = '{until}' matches no marker. {advice}")
    return ends


def _first_after(times: list[float], time_s: float) -> float | None:
    index = bisect_right(times, time_s)
    return times[index] if index < len(times) else None


def _cut_short_at(matches: Sequence[_Match], index: int, end_s: float | None) -> float | None:
    """Where the next trial starts, if the end marker of this phase was lost."""
    own, next_start = matches[index], None
    for later in (matches[i] for i in range(index + 1, len(matches))):
        if own.rule.until is None or (end_s is not None and later.event.onset >= end_s):
            break
        if later.event.onset > own.onset:
            is_lost = later.rule.shows_lost_end_of(own.rule)
            next_start = next_start or (later.event.onset if later.rule.new_trial or is_lost else None)
            if is_lost:
                return next_start
    return next_start if end_s is None else None


def with_mapped_trials(draft: Draft, path: Path) -> Draft:
    """Markers that no rule matches stay as they are."""
    rules, ordered = read_rules(path), sorted(draft.data.events, key=lambda event: event.onset)
    markers = [
        e for e in ordered if e.trial_type not in (GAP, JOIN) and (e.trial is None or "marker" in e.extra)
    ]
    column = _marker_column(markers, rules, path)
    matches, ends = _matches(markers, rules, column), _end_times(markers, rules, column, path)
    matched, onsets, stimuli = (
        {id(match.event) for match in matches},
        [m.onset for m in markers],
        dict(draft.stimuli),
    )

    @cache
    def sound_s(name: str) -> float:
        stimuli[name] = Stimulus(locate(path.parent, name))
        samples, rate = read_audio(stimuli[name].path)
        return len(samples) / rate

    others, phases = [event for event in ordered if id(event) not in matched], []
    trial = first_trial = max((event.trial or 0 for event in others), default=0)
    for index, match in enumerate(matches):
        event, rule, onset = match.event, match.rule, match.onset
        audio = filled(rule.audio, match.taken) if rule.audio else None
        length_s = (sound_s(audio) if audio else 0.0) or _own_duration(event, draft)
        if rule.until is not None:
            end_s = _first_after(ends[rule.until], onset)
        elif length_s := rule.duration_s or length_s:
            end_s = onset + length_s
        else:
            end_s = _first_after(onsets, onset)
        cut_s = _cut_short_at(matches, index, end_s)
        is_whole = cut_s is None and end_s is not None and onset >= 0 and end_s <= draft.duration_s + 1e-6
        trial += rule.new_trial or trial == first_trial
        status = event.status if event.status in ("bad", "practice") else rule.status
        phase = replace(
            event,
            onset=onset,
            duration=max((cut_s or (draft.duration_s if end_s is None else end_s)) - onset, 0.0),
            trial_type=rule.phase or rule.condition,
            trial=trial,
            condition=rule.condition,
            text=(filled(rule.text, match.taken) if rule.text else match.taken.get("text")) or None,
            stim_file=audio or event.stim_file,
            noise_level=event.noise_level if rule.noise_level is None else rule.noise_level,
            status=status if is_whole else "incomplete",
            extra=event.extra | {"marker": _name(event)},
        )
        phases.append(phase)
    used = {id(match.rule) for match in matches}
    idle = [f"The mapping's rule for {rule} matches no marker." for rule in rules if id(rule) not in used]
    said = [] if column == "trial_type" else [f"The mapping's markers are found in the column '{column}'."]
    events = sorted([*others, *_whole_trials(phases)], key=lambda event: event.onset)
    return replace(
        draft,
        data=replace(draft.data, events=events),
        stimuli=stimuli,
        assumed=draft.assumed + said,
        warnings=draft.warnings + idle,
    )


def _own_duration(event: Event, draft: Draft) -> float:
    """BrainVision gives a mere marker the length of one sample."""
    return event.duration if event.duration * draft.data.info["sfreq"] > 1.5 else 0.0


def _whole_trials(phases: list[Event]) -> list[Event]:
    """The phases of a trial share its text, and its status where that of any is not `ok`."""
    texts = {e.trial: e.text for e in reversed(phases) if e.text}
    statuses = {e.trial: e.status for e in phases if e.status != "ok"}
    return [replace(e, text=e.text or texts.get(e.trial), status=statuses.get(e.trial, "ok")) for e in phases]
