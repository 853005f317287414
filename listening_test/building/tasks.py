"""Arrange clips into tasks for one method, and add the anchors, traps and gold clips that it needs."""

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from listening_test.building.sounds import Sound, rate_and_duration
from listening_test.building.sources import SourceClip
from listening_test.design import Role, Task, anchor_name, scale_points
from listening_test.settings import Method, SurveySettings
from listening_test.signals import drowned, low_passed, with_beeps
from studyio.errors import UserError, notes

MAX_MUSHRA_CONDITIONS = 12
MAX_TASKS = 50_000
_N_GENERATED = 5


class TaskList:
    """The tasks of a survey, and the sounds that they point to."""

    def __init__(
        self, method: Method, settings: SurveySettings, reference: str | None, n_choices: int
    ) -> None:
        self.sounds: dict[Sound, int] = {}
        self.tasks: list[Task] = []
        self._method, self._settings = method, settings
        self._reference, self._n_choices = reference, n_choices
        self._anchors_left_out: set[int] = set()
        self._recordings: dict[tuple[str, str], list[SourceClip]] = {}

    def add_clips(self, clips: Sequence[SourceClip]) -> None:
        if self._method is not Method.MUSHRA and not self._method.is_pairwise:
            for clip in (clip for clip in clips if clip.condition == self._reference):
                for key in (("item", clip.item), ("subject", clip.subject)):
                    self._recordings.setdefault(key, []).append(clip)
            for clip in clips:
                self._add_single(clip)
            return
        by_item: dict[tuple[Role, str], list[SourceClip]] = {}
        for clip in clips:
            by_item.setdefault((clip.role, clip.item), []).append(clip)
        if self._method.is_pairwise:
            self._add_pairs(list(by_item.values()))
        else:
            for versions in by_item.values():
                self._add_mushra(versions)
            for cutoff_hz in sorted(self._anchors_left_out):
                notes.warning(
                    f"Note: a reference that ends at {cutoff_hz} Hz or below gets no anchor at that cutoff."
                )

    def add_checks(self, clips: Sequence[SourceClip]) -> None:
        """Make traps and gold clips, unless the researcher brought them. MUSHRA has its hidden reference."""
        if self._method is Method.MUSHRA:
            return
        tested = [clip for clip in clips if clip.role == "test"]
        recordings = [clip for clip in tested if clip.condition == self._reference]
        pool = recordings or tested
        spread = pool[:: max(len(pool) // _N_GENERATED, 1)][:_N_GENERATED]
        brought = {clip.role for clip in clips}
        if "trap" not in brought:
            self._add_traps(spread)
        if "gold" in brought:
            return
        if self._method.needs_text and recordings:
            for clip in recordings:
                self._add("gold", [Sound(clip)], expected_text=clip.text)
        elif self._method is Method.SIMILARITY:
            for clip in spread:
                self._add("gold", [Sound(clip)] * 2, expected_score=scale_points(self._settings))
        elif not self._method.needs_text:
            for clip in spread:
                ruined = Sound(replace(clip, condition="gold"), lambda speech, _: drowned(speech, seed=0))
                if self._method.is_pairwise:
                    self._add("gold", [Sound(clip), ruined])
                else:
                    self._add("gold", [ruined, *self._before(clip)], expected_score=1)

    def _before(self, clip: SourceClip) -> list[Sound]:
        """The reference that plays before a clip, where the method has one."""
        if not self._method.follows_reference:
            return []
        if self._method is Method.SIMILARITY and clip.subject:
            # Another utterance, so that raters judge the voice and not the likeness of two recordings.
            others = [
                one for one in self._recordings.get(("subject", clip.subject), ()) if one.item != clip.item
            ]
            if others:
                return [Sound(max(others, key=lambda one: zlib.crc32(f"{clip.item} {one.item}".encode())))]
        if not (own := self._recordings.get(("item", clip.item))):
            raise _no_reference(self._method, clip.item)
        return [Sound(own[0])]

    def _add(self, role: Role, sounds: Sequence[Sound], **expected: str | int | None) -> None:
        if len(self.tasks) == MAX_TASKS:
            raise UserError(f"These clips make more than {MAX_TASKS:,} trials, the limit. Choose fewer.")
        clips = tuple(self.sounds.setdefault(sound, len(self.sounds)) for sound in sounds)
        self.tasks.append(Task.model_validate({"role": role, "clips": clips, **expected}))

    def _add_single(self, clip: SourceClip) -> None:
        if clip.role in ("test", "training"):
            self._add(clip.role, [Sound(clip), *self._before(clip)])
            return
        points = scale_points(self._settings)
        score, text = None, clip.text if self._method.needs_text else ""
        if self._method.has_scale and clip.answer:
            score = {f"{n}{end}": n for n in range(1, points + 1) for end in ("", ".0")}.get(clip.answer)
            is_usable = score is not None
        else:
            is_usable = bool(text := clip.answer or text)
        if not is_usable:
            wanted = f"a score from 1 to {points}" if self._method.has_scale else "the right words"
            raise UserError(f"{clip.file} is a {clip.role} clip. Put {wanted} in its 'answer' column.")
        self._add(
            clip.role, [Sound(clip), *self._before(clip)], expected_score=score, expected_text=text or None
        )

    def _add_pairs(self, items: list[list[SourceClip]]) -> None:
        for versions in items:
            role = versions[0].role
            if role in ("test", "training"):
                # In ABX, a clip's length must not say which one X is.
                length_s = _longest_s(versions) if self._method is Method.ABX else None
                for pair in itertools.combinations(sorted(versions, key=lambda clip: clip.condition), 2):
                    self._add(role, [Sound(clip, None, length_s) for clip in pair])
            elif len(versions) == 2 and sum(bool(clip.answer) for clip in versions) == 1:
                self._add(role, [Sound(clip) for clip in sorted(versions, key=lambda clip: not clip.answer)])
            else:
                raise UserError(
                    f"{versions[0].file}: in {self._method}, a {role} is two rows with the same item. "
                    "Write 'better' in the 'answer' column of one of them."
                )
        if not any(task.role == "test" for task in self.tasks):
            raise UserError(
                f"The method {self._method} needs the same item in two conditions, and no item is in two. Give "
                "matching files the same name in each folder, or the same 'item' in a table."
            )
        if alone := [versions[0].file for versions in items if len(versions) == 1]:
            notes.warning(f"Note: {len(alone)} clips have no partner and are left out; one is {alone[0]}.")

    def _add_mushra(self, versions: list[SourceClip]) -> None:
        item, role = versions[0].item, versions[0].role
        if role in ("trap", "gold"):
            raise UserError(
                f"{versions[0].file} is a {role} clip, but MUSHRA checks raters by its hidden reference. "
                "Remove the row."
            )
        reference = next((clip for clip in versions if clip.condition == self._reference), None)
        if reference is None:
            raise _no_reference(self._method, item)
        length_s = _longest_s(versions)
        sounds = [Sound(clip, None, length_s) for clip in (reference, *versions)]
        conditions = {clip.condition for clip in versions}
        for cutoff_hz in self._settings.anchors_hz:
            has_band_to_lose = cutoff_hz < min(rate_and_duration(reference.file)[0], 48_000) / 2 - 100
            if not has_band_to_lose:
                self._anchors_left_out.add(cutoff_hz)
            elif anchor_name(cutoff_hz) not in conditions:
                anchor = replace(reference, condition=anchor_name(cutoff_hz))
                sounds.append(Sound(anchor, partial(low_passed, cutoff_hz=cutoff_hz), length_s))
        sounds = list(dict.fromkeys(sounds))
        if len(sounds) > MAX_MUSHRA_CONDITIONS:
            raise UserError(
                f"'{item}' has {len(sounds)} conditions with the hidden reference and anchors, and MUSHRA "
                f"allows {MAX_MUSHRA_CONDITIONS}. Leave some out, or make one anchor: --set anchors_hz=3500"
            )
        self._add(role, sounds)

    def _add_traps(self, clips: list[SourceClip]) -> None:
        most = _N_GENERATED
        if self._method.has_scale:
            most = min(most, scale_points(self._settings))
        if self._method.asks_word:
            most = min(most, self._n_choices)
        for n_beeps, clip in zip(range(1, most + 1), itertools.cycle(clips)):
            # Played forwards, its start would give away a sentence that is yet to be typed.
            effect = partial(with_beeps, n_beeps=n_beeps, backwards=self._method is Method.TRANSCRIPTION)
            trap = Sound(replace(clip, condition="trap", text=""), effect)
            sounds = [Sound(clip), trap] if self._method.is_pairwise else [trap, *self._before(clip)]
            self._add("trap", sounds, beeps=n_beeps)


def _no_reference(method: Method, item: str) -> UserError:
    return UserError(
        f"The method {method} needs a reference for each item, and '{item}' has none. Name that file, folder "
        "or condition 'reference', or give its name with --set reference=NAME."
    )


def _longest_s(versions: Sequence[SourceClip]) -> float:
    durations = [rate_and_duration(clip.file)[1] for clip in versions]
    if min(durations) < 0.9 * max(durations):
        notes.warning(
            f"Note: the clips of '{versions[0].item}' last from {min(durations):.2f} to {max(durations):.2f} s. "
            "The shorter ones are padded with silence, which raters may notice."
        )
    return max(durations)
