"""Change a survey that may have votes and raters under way: its clips, and some of its settings.

Clips and tasks are only ever added, since stored steps point to them by their place.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from listening_test.building.inspection import note_changes, note_gaps
from listening_test.building.sounds import Sound, write_sounds
from listening_test.building.sources import SourceClip, Sources, read_sources, reconciled
from listening_test.building.tasks import TaskList
from listening_test.create import check_texts, sitting_lengths, word_list
from listening_test.design import Design, Task, anchor_name, clip_path, write_design
from listening_test.questionnaire import check_questionnaire
from listening_test.settings import SurveySettings
from listening_test.signals import faded, is_muted
from listening_test.survey import Survey
from listening_test.wording import reworded
from studyio.audio import loudness_lufs, read_audio
from studyio.clips import DECODED, REFERENCE
from studyio.errors import UserError, notes
from studyio.settings import validate, with_overrides

# The others decide a rater's pages, or what a vote means.
CHANGEABLE = (
    *("access", "max_raters", "participant_parameters", "screening", "stop_early", "wording"),
    *("completion_code", "completion_url", "declined_url", "turned_away_url", "information_url"),
    *("folders", "file_names"),
)

Key = tuple[str, str]


def update_survey(
    survey: Survey,
    sources: Sequence[Path],
    overrides: Sequence[str] = (),
    *,
    condition: str | None = None,
    may_replace: bool = False,
) -> Design:
    if not sources and not overrides:
        raise UserError(
            "There is nothing to change. Name clips to add or replace, or give a setting with --set."
        )
    design = _with_settings(survey.design, overrides)
    if sources:
        found = read_sources(sources, design.settings)
        design = _with_clips(
            design, survey.folder, _renamed(found, condition) if condition else found, may_replace
        )
        with survey.store.reading() as records:
            design = design.model_copy(update={"earlier_votes": records.load(math.inf)})
    write_design(survey.folder, design)
    # Validated anew, so that nothing cached from the old tasks is left.
    return Design.model_validate(design.model_dump())


def _with_settings(design: Design, overrides: Sequence[str]) -> Design:
    before = design.settings.model_dump(mode="json")
    settings = validate(SurveySettings, with_overrides(before, overrides), "Survey settings")
    for key, value in settings.model_dump(mode="json").items():
        if value != before[key] and key not in CHANGEABLE:
            raise UserError(
                f"'{key}' is fixed when a survey is made. Make a new survey for it: `survey results` takes "
                f"several. These can change: {', '.join(CHANGEABLE)}."
            )
    check_questionnaire(settings)
    return design.model_copy(
        update={"settings": settings, "wording": reworded(design.wording, settings.wording)}
    )


def _renamed(found: Sources, name: str) -> Sources:
    def new_name(old: str) -> str:
        if not found.has_run or old == DECODED:
            return name
        return old if old == REFERENCE else f"{name} {old}"

    clips = [replace(clip, condition=new_name(clip.condition)) for clip in found.clips]
    return replace(found, clips=reconciled(clips))


def _key(condition: str, item: str) -> Key:
    return condition.casefold(), item.casefold()


def _clips_in_use(design: Design, folder: Path) -> dict[Key, tuple[int, SourceClip]]:
    """The prepared clips stand in for their sources, which may be on another computer."""
    found = {}
    for index in (clip for task in design.tasks_by_role["test"] for clip in design.tasks[task].clips):
        clip = design.clips[index]
        source = SourceClip(clip_path(folder, index), clip.condition, clip.item, clip.subject, clip.text)
        found[_key(clip.condition, clip.item)] = index, source
    return found


def _is_same(new: SourceClip, old: SourceClip, at_any_level: bool) -> bool:
    prepared, rate = read_audio(old.file)
    samples = faded(read_audio(new.file, rate)[0], rate)
    samples, prepared = (
        np.pad(x, (0, max(len(samples), len(prepared)) - len(x))) for x in (samples, prepared)
    )
    gain = samples @ prepared / max(samples @ samples, 1e-20) if at_any_level else 1
    return new.text in ("", old.text) and bool(
        np.std(prepared - gain * samples) <= 0.003 * prepared.std() + 2**-15
    )


def _changed_clips(
    design: Design, old: dict[Key, tuple[int, SourceClip]], found: Sources
) -> dict[Key, SourceClip]:
    conditions = {condition: clip.condition for (condition, _), (_, clip) in old.items()}
    items = {item: clip.item for (_, item), (_, clip) in old.items()}
    changed = {}
    for clip in found.clips:
        key = _key(clip.condition, clip.item)
        if clip.role != "test":
            continue
        if key in old:
            if _is_same(clip, was := old[key][1], design.settings.match_loudness):
                continue
            # A fixed sound file keeps the text and the subject that its item had.
            clip = replace(clip, text=clip.text or was.text, subject=clip.subject or was.subject)
        condition, item = conditions.get(key[0], clip.condition), items.get(key[1], clip.item)
        changed[key] = replace(clip, condition=condition, item=item)
    if any(clip.role != "test" for clip in found.clips):
        notes.warning(
            "Note: training, trap and gold clips stay as they are. Changing them takes a new survey."
        )
    if not changed:
        raise UserError("The survey already has each of these clips. Check the path.")
    return changed


def _with_clips(design: Design, folder: Path, found: Sources, may_replace: bool) -> Design:
    old = _clips_in_use(design, folder)
    changed = _changed_clips(design, old, found)
    if (clashes := [clip for key, clip in changed.items() if key in old]) and not may_replace:
        raise UserError(
            f"Clips that differ from the survey's: {len(clashes)}, such as {clashes[0].file}, "
            f"item '{clashes[0].item}' of condition '{clashes[0].condition}'. Add --replace, after which votes on "
            "the old clips no longer count, or add them as a new condition with --condition NAME."
        )
    replaced = changed.keys() & old.keys()
    for clip in (clip for clip in clashes if clip.condition == design.reference):
        replaced |= {_key(anchor_name(cutoff_hz), clip.item) for cutoff_hz in design.settings.anchors_hz}
    kept = [clip for key, (_, clip) in old.items() if key not in replaced]
    fresh = list(changed.values())
    clips = reconciled([*kept, *fresh])
    if design.method.needs_text:
        check_texts(clips, design.method)
    words = design.words
    if design.method.asks_word:
        words = tuple(word_list(replace(found, vocabulary=list(words)), clips, design.settings)[0])
    task_list = TaskList(design.method, design.settings, design.reference, design.n_choices)
    task_list.add_clips(clips)
    note_gaps(list({*clips, *(sound.clip for sound in task_list.sounds)}))
    notes.info(f"Clips added: {len(changed) - len(clashes)}. Replaced: {len(clashes)}.")
    return _with_tasks(design, folder, task_list, dict(old.values()), replaced, fresh).model_copy(
        update={
            "words": words,
            "simulated": design.simulated or found.simulated,
            "n_trials": sitting_lengths(design.method, task_list, clips, design.settings)[0],
            "earlier_n_trials": (*design.earlier_n_trials, design.n_trials),
        }
    )


def _level_lufs(design: Design, files: Sequence[Path]) -> float | None:
    """The loudness that the clips came to, which is under the setting where some would have overloaded."""
    if not design.settings.match_loudness:
        return None
    sounds = (read_audio(file) for file in files[:: max(len(files) // 9, 1)])
    levels = [loudness_lufs(samples, rate) for samples, rate in sounds if not is_muted(samples)]
    return float(np.median(levels or [design.settings.loudness_lufs]))


def _with_tasks(
    design: Design,
    folder: Path,
    task_list: TaskList,
    prepared: dict[int, SourceClip],
    replaced: set[Key],
    fresh: Sequence[SourceClip],
) -> Design:
    by_file = {clip.file: index for index, clip in prepared.items()}
    places: list[int] = []
    added: list[Sound] = []
    for sound in task_list.sounds:
        place = None if sound.effect else by_file.get(sound.clip.file)
        if place is None or (sound.length_s and abs(sound.length_s - design.clips[place].duration_s) > 1e-3):
            place = len(design.clips) + len(added)
            added.append(sound)
        places.append(place)
    if not added:
        raise UserError("These clips make no new trial. Give them the item names that the survey has.")
    rate, level = soundfile.info(clip_path(folder, 0)).samplerate, _level_lufs(design, list(by_file))
    note_changes(fresh, rate, level)
    new_clips = write_sounds(added, folder, rate, level, len(design.clips))

    newest = {_key(clip.condition, clip.item): len(design.clips) + n for n, clip in enumerate(new_clips)}
    tested = {clip for task in design.tasks if task.role == "test" for clip in task.clips}
    keys = {index: _key(design.clips[index].condition, design.clips[index].item) for index in tested}
    stale = {index: key for index, key in keys.items() if key in replaced}
    clips = [
        clip.model_copy(update={"replaced": clip.replaced or n in stale})
        for n, clip in enumerate(design.clips)
    ]
    clips += new_clips

    def mended(check: Task) -> Task:
        fixed = tuple(newest.get(stale[clip], clip) if clip in stale else clip for clip in check.clips)
        text = clips[fixed[0]].text if check.expected_text and fixed != check.clips else check.expected_text
        return check.model_copy(update={"clips": fixed, "expected_text": text})

    wanted = [
        task.model_copy(update={"clips": tuple(places[n] for n in task.clips)}) for task in task_list.tasks
    ]
    wanted += [mended(task) for task in design.tasks if task.role != "test" and not task.retired]
    is_wanted, exists = set(wanted), set(design.tasks)
    tasks = [task.model_copy(update={"retired": task not in is_wanted}) for task in design.tasks]
    tasks += [task for task in wanted if task not in exists]
    return design.model_copy(update={"clips": tuple(clips), "tasks": tuple(tasks)})
