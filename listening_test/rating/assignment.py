"""Assign a rater's next page: choose its task, and draw the order of its sounds and options.

Trials are assigned one ahead, so that their sounds can load. Each takes a task with the fewest votes at that
moment, so a rater who leaves holds back two tasks at most, and only for `HOLD_S`.
"""

import hashlib
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from listening_test.design import Design
from listening_test.rating.answers import are_digits
from listening_test.rating.schedule import TRIALS, can_still_count, failed_headphones, pages_left
from listening_test.settings import Method
from listening_test.signals import N_BURSTS
from listening_test.store import UPCOMING, Rater, Records, Step
from listening_test.transcripts import normalised

HOLD_S = 600
# Every draw ranks all tasks by their text, while other raters wait to write.
_sentence = cache(normalised)


def assign(design: Design, records: Records, rater: Rater, history: Sequence[Step], now: float) -> Step:
    """Store and return the page that follows `history`, in which every step is answered."""
    kind, *later = pages_left(design, rater, history)
    if design.settings.stop_early and kind not in ("comment", "done"):
        is_out = rater.number in records.exclusions() or not can_still_count(design, history)
        kind, later = ("turned_away", []) if is_out else (kind, later)
    found = records.steps(rater=rater.number, position=UPCOMING)
    upcoming = next((step for step in found if not design.tasks[step.task or 0].retired), None)
    records.drop_upcoming(rater)
    if upcoming and upcoming.kind == kind:
        step, upcoming = replace(upcoming, position=len(history), issued_at=now), None
    else:
        step = _drawn(design, records, rater, kind, history, now)
    if next_trial := next((one for one in later if one in TRIALS), None):
        upcoming = upcoming or _drawn(design, records, rater, next_trial, [*history, step], now)
        records.add_step(replace(upcoming, position=UPCOMING))
        step = replace(step, layout=step.layout | {"ahead": [upcoming.key, len(upcoming.plays)]})
    records.add_step(step)
    return step


def _drawn(
    design: Design, records: Records, rater: Rater, kind: str, history: Sequence[Step], now: float
) -> Step:
    generator = random.Random()
    task = None
    layout: dict[str, Any] = {}
    if kind == "headphones":
        rounds = range(design.settings.headphone_rounds)
        layout["rounds"] = [[generator.randrange(N_BURSTS), generator.getrandbits(32)] for _ in rounds]
    elif kind == "volume":
        layout["clips"] = [_volume_clip(design, generator)]
    elif kind in TRIALS:
        load = Counter(records.load(now - HOLD_S) if kind == "test" else {})
        # Otherwise the raters after an update would hear nothing but its new clips.
        load.subtract(design.earlier_votes)
        task = _choose_task(design, kind, history, load, generator)
        layout = _trial_layout(design, rater, task, generator)
    n_sounds = len(layout.get("clips") or layout.get("rounds") or ())
    return Step(
        rater=rater.number,
        position=len(history),
        kind=kind,
        issued_at=now,
        task=task,
        counts=kind == "test" and not failed_headphones(design, history),
        layout=layout,
        plays=[0] * n_sounds,
        heard=[False] * n_sounds,
    )


def _pool(design: Design, role: str) -> list[int]:
    """Training borrows test tasks where the researcher brought none."""
    return design.tasks_by_role.get(role) or design.tasks_by_role["test"]


def _volume_clip(design: Design, generator: random.Random) -> int:
    clips = [clip for task in _pool(design, "training") for clip in design.tasks[task].clips]
    recordings = [clip for clip in clips if design.clips[clip].condition == design.reference]
    return generator.choice(recordings or clips)


def _choose_task(
    design: Design, kind: str, history: Sequence[Step], load: dict[int, int], generator: random.Random
) -> int:
    met = Counter(step.task for step in history if step.kind == kind and step.task is not None)
    conditions_met = {design.first_clip(task).condition for task in met}
    # Typing a sentence is easier once it has been heard: tests seek new ones, and the rest reuse old ones.
    known = set()
    if design.method is Method.TRANSCRIPTION:
        heard = (design.clips[clip] for step in history for clip in step.layout.get("clips", ()))
        known = {_sentence(clip.text) for clip in heard}

    def rank(task: int) -> tuple[float, ...]:
        clip = design.first_clip(task)
        is_known = bool(known) and _sentence(clip.text) in known
        if kind == "test":
            return met.get(task, 0), is_known, load.get(task, 0), generator.random()
        return not is_known, met.get(task, 0), clip.condition in conditions_met, generator.random()

    return min(_pool(design, kind), key=rank)


def _trial_layout(design: Design, rater: Rater, task: int, generator: random.Random) -> dict[str, Any]:
    clips = list(design.tasks[task].clips)
    shown = generator.sample(clips, len(clips))
    if design.method is Method.MUSHRA:
        return {"clips": [clips[0], *shown]}
    if design.method.follows_reference:
        return {"clips": clips[::-1]}
    if design.method is Method.ABX:
        return {"clips": [*shown, generator.choice(shown)]}
    if not design.method.asks_word:
        return {"clips": shown}
    return {"clips": shown, "options": _options(design, rater, task, generator)}


def _options(design: Design, rater: Rater, task: int, generator: random.Random) -> list[str]:
    beeps, is_digits = design.tasks[task].beeps, are_digits(design.words)
    said = design.tasks[task].expected_text or design.first_clip(task).text
    if beeps and is_digits:
        said = str(beeps)
    right = [word for word in design.words if normalised(word) == normalised(said)] or [said] * bool(said)
    others = [word for word in design.words if word not in right]
    options = right + generator.sample(others, design.n_choices - len(right))
    if is_digits:
        return sorted(options)
    # Each rater has an order of their own, which stays the same from page to page.
    return sorted(options, key=lambda word: hashlib.sha256(f"{rater.code} {word}".encode()).digest())
