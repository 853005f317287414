"""Placing each stimulus where the run itself recorded it: on an input of the amplifier, or of the sound card."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from acquisition.alignment.matching import find_sound
from acquisition.importing.draft import Draft
from acquisition.lazy import lazy_array
from studyio.audio import read_audio
from studyio.events import Event
from studyio.phrases import some
from studyio.study_writer import Sound

SHIFT_COLUMN = "onset_shift"
_AROUND_S, _MATCHED_S = 0.5, 4.0
_N_SAMPLED, _NOTABLE_S = 9, 0.015


def _shifts_s(draft: Draft, events: Sequence[Event], heard: np.ndarray, rate: float) -> list[float | None]:
    @cache
    def stimulus(name: str) -> np.ndarray:
        return read_audio(draft.stimuli[name].path, rate)[0][: round(_MATCHED_S * rate)]

    def shift_s(event: Event) -> float | None:
        sound, start = stimulus(str(event.stim_file)), max(round((event.onset - _AROUND_S) * rate), 0)
        found = find_sound(heard[start : start + len(sound) + round(2 * _AROUND_S * rate)], sound, rate)
        return None if found is None else (start + found) / rate - event.onset

    return list(map(shift_s, events))


def _moved(track: Sound, events: Sequence[Event], shifts_s: Sequence[float]) -> Sound:
    """Each stimulus with its event. The cuts lie halfway between two stimuli."""
    middles = [(a.onset + a.duration + b.onset) / 2 for a, b in pairwise(events)]
    cuts = np.maximum.accumulate(np.round(np.array([0, *middles]) * track.rate).clip(0)).astype(int)
    shifts, length = np.round(np.array(shifts_s) * track.rate).astype(int), len(track.samples)

    def read(start: int, stop: int) -> np.ndarray:
        positions = np.arange(start, stop)
        sources = (positions - shifts[np.searchsorted(cuts, positions, "right") - 1]).clip(0, length - 1)
        return track.samples[sources.min() : sources.max() + 1][sources - sources.min()]

    return Sound(lazy_array((length,), read), track.rate)


def _played(draft: Draft) -> list[Event]:
    return sorted((e for e in draft.data.events if e.stim_file in draft.stimuli), key=lambda e: e.onset)


def with_heard_onsets(draft: Draft, heard: np.ndarray, rate: float, source: str) -> Draft:
    """`heard` is on the EEG's clock, and `source` says what it is."""
    played, data = _played(draft), draft.data
    shifts_s = _shifts_s(draft, played, heard, rate)
    found = {
        id(event): shift_s for event, shift_s in zip(played, shifts_s, strict=True) if shift_s is not None
    }
    if missed := [
        e.trial or f"{e.onset:.1f} s" for e in played if id(e) not in found and e.status != "incomplete"
    ]:
        said = f"Stimuli that are not found in {source}, and stay at their markers: {some(missed, 12)}."
        draft = replace(draft, warnings=[*draft.warnings, said])
    if not found:
        return draft
    events = [
        replace(e, onset=e.onset + found[id(e)], extra=e.extra | {SHIFT_COLUMN: found[id(e)]})
        if id(e) in found
        else e
        for e in data.events
    ]
    audio = dict(data.audio)
    if "playback" in audio:
        audio["playback"] = _moved(audio["playback"], played, [shift_s or 0.0 for shift_s in shifts_s])
    placed = (
        f"{len(found)} of {len(played)} stimuli are placed where {source} has them, "
        f"{1e3 * min(found.values()):+.1f} to {1e3 * max(found.values()):+.1f} ms from their markers."
    )
    column = {
        "Description": "How much later than its marker the stimulus was heard; in the onset already",
        "Units": "s",
    }
    described = {**data.event_columns, SHIFT_COLUMN: column}
    details = {**data.details, "heard_onsets": placed}
    return replace(
        draft, data=replace(data, events=events, audio=audio, details=details, event_columns=described)
    )


def with_overheard_offset(draft: Draft, microphone: Sound) -> Draft:
    """A microphone that happens to hear the loudspeaker shows a wrong delay, though not whose it is."""
    played = _played(draft)
    sampled = played[:: len(played) // _N_SAMPLED + 1]
    shifts_s = [s for s in _shifts_s(draft, sampled, microphone.samples, microphone.rate) if s is not None]
    if len(shifts_s) <= len(sampled) / 2 or abs(typical_s := float(np.median(shifts_s))) <= _NOTABLE_S:
        return draft
    said = (
        f"The microphone has the stimuli {1e3 * typical_s:+.0f} ms from their events, so a delay of the output or "
        "the microphone is not corrected. Run `eegspeech calibrate`."
    )
    return replace(draft, warnings=[*draft.warnings, said])
