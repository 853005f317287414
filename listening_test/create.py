"""Make a survey folder from runs, folders of audio or tables."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from listening_test import database
from listening_test.building.inspection import note_changes, note_gaps
from listening_test.building.sounds import common_rate, write_sounds
from listening_test.building.sources import SourceClip, Sources, read_sources
from listening_test.building.tasks import TaskList
from listening_test.design import DESIGN_FILE, SECRET_FILE, Design, write_design
from listening_test.names import find_reference, natural_order
from listening_test.questionnaire import check_questionnaire
from listening_test.rating.schedule import checks, expected_minutes, usual_lengths
from listening_test.settings import MAX_OPTIONS, Method, SurveySettings
from listening_test.survey import Survey
from listening_test.transcripts import normalised
from listening_test.wording import resolve_wording
from studyio.errors import UserError, notes, suggest
from studyio.files import is_occupied, writing_folder
from studyio.text import tidy


def create_survey(
    sources: Sequence[Path | str],
    out: Path | str,
    settings: SurveySettings | None = None,
    *,
    overwrite: bool = False,
) -> Design:
    """Make a survey folder from run folders, folders of audio, or tables."""
    paths, out, settings = [Path(source) for source in sources], Path(out), settings or SurveySettings()
    _check_place(out, paths, overwrite)
    wording = resolve_wording(settings)
    check_questionnaire(settings)
    found = read_sources(paths, settings)
    tested = [clip for clip in found.clips if clip.role == "test"]
    if not tested:
        raise UserError("Every clip is a training, trap or gold clip. Add clips with the role 'test'.")
    method = settings.method or _usual_method(found)
    if method is Method.MUSHRA and settings.max_plays:
        raise UserError("MUSHRA loops and switches freely, so max_plays cannot apply. Remove that setting.")
    if method.needs_text:
        check_texts(tested, method)
    words, n_choices = word_list(found, tested, settings) if method.asks_word else ([], 0)
    reference = find_reference((clip.condition for clip in tested), settings.reference)

    task_list = TaskList(method, settings, reference, n_choices)
    task_list.add_clips(found.clips)
    if settings.check_every:
        task_list.add_checks(found.clips)
    n_trials, n_training, break_every = sitting_lengths(method, task_list, found.clips, settings)
    sounds = list(task_list.sounds)
    rate, target_lufs = common_rate(sounds), settings.loudness_lufs if settings.match_loudness else None
    note_gaps(tested)
    note_changes(found.clips, rate, target_lufs)

    with writing_folder(out) as draft:
        design = Design(
            id=secrets.token_hex(8),
            method=method,
            simulated=found.simulated,
            reference=reference,
            words=tuple(words),
            n_choices=n_choices,
            n_trials=n_trials,
            n_training=n_training,
            break_every=break_every,
            settings=settings,
            wording=wording,
            clips=tuple(write_sounds(sounds, draft, rate, target_lufs)),
            tasks=tuple(task_list.tasks),
        )
        write_design(draft, design)
        (draft / SECRET_FILE).touch(mode=0o600)
        (draft / SECRET_FILE).write_text(secrets.token_hex(16) + "\n", encoding="utf-8")
        _refuse_with_raters(out, close=True)
    return design


def describe(design: Design) -> str:
    """What was made, so that a folder read the wrong way round is noticed before a rater comes."""
    tested = [
        design.clips[clip] for task in design.tasks_by_role["test"] for clip in design.tasks[task].clips
    ]
    conditions = list(dict.fromkeys(clip.condition for clip in tested))
    kinds, n_tasks = checks(design), len(design.tasks_by_role["test"])
    lines = [
        f"Method: {design.method}" + " (clips from simulated EEG)" * design.simulated,
        f"Conditions ({len(conditions)}): {', '.join(conditions[:20])}" + ", ..." * (len(conditions) > 20),
        f"Items: {len({clip.item for clip in tested})}, which make {n_tasks} trials",
        f"Each rater: {design.n_trials} trials, {design.n_training} for training, {kinds.count('trap')} trap "
        f"and {kinds.count('gold')} gold; about {expected_minutes(design)} min",
    ]
    if design.words:
        lines.insert(3, f"Words: {len(design.words)}, of which a page offers {design.n_choices}")
    return "\n".join(lines)


def _check_place(out: Path, sources: Sequence[Path], overwrite: bool) -> None:
    if not is_occupied(out):
        return
    holds_source = any(source.resolve().is_relative_to(out.resolve()) for source in sources)
    if holds_source or not (out / DESIGN_FILE).is_file():
        raise UserError(f"{out} already holds other files. Choose a new folder for --out.")
    _refuse_with_raters(out)
    if not overwrite:
        raise UserError(f"The survey {out} exists. Choose a new folder for --out, or add --overwrite.")


def _refuse_with_raters(out: Path, close: bool = False) -> None:
    """A survey that is being served may gain a rater at any moment, until it is closed."""
    has_raters = (out / database.URL_FILE).is_file()
    if not has_raters and (out / database.SQLITE_FILE).is_file():
        with Survey.open(out) as survey, survey.store.writing() as records:
            has_raters = bool(records.raters(invited=True) or records.steps(position=0))
            if close and not has_raters:
                records.set_closed(True)
    if has_raters:
        raise UserError(
            f"The survey {out} already has raters, so it is kept. Choose a new folder for --out, "
            "or change its clips with `eegspeech survey update`."
        )


def _usual_method(found: Sources) -> Method:
    texts = {normalised(clip.text) for clip in found.clips if clip.role == "test"}
    has_choice = "" not in texts and len(texts | set(map(normalised, found.vocabulary))) > 1
    return Method.WORD_CHOICE_MOS if found.has_run and has_choice else Method.MOS


def check_texts(clips: Sequence[SourceClip], method: Method) -> None:
    for clip in clips:
        if not normalised(clip.text):
            raise UserError(
                f"The method {method} needs to know what each clip says, and {clip.file} has no text. Add a "
                "'text' column to the table, put a .txt file beside the clip, or say where its name holds "
                "the text, such as --set 'file_names={text}_*'."
            )


def word_list(found: Sources, tested: list[SourceClip], settings: SurveySettings) -> tuple[list[str], int]:
    """The closed set, and how many of it a page offers."""
    said = sorted({clip.text for clip in tested}, key=natural_order)
    words = {normalised(word): tidy(word) for word in settings.words or said}
    for text in said:
        if normalised(text) not in words:
            raise UserError(f"A clip says '{text}', which is not in 'words'. {suggest(text, words.values())}")
    if not settings.words and len(words) < (settings.choices or 4):
        # Only as a last resort: raters learn to skip a word that is never said.
        words = {normalised(word): tidy(word) for word in found.vocabulary} | words
    if len(words) < 2:
        raise UserError(f"Every clip says '{said[0]}', which leaves no choice. List others in 'words'.")
    n_choices = settings.choices or (len(words) if len(words) <= MAX_OPTIONS else 4)
    if n_choices > len(words):
        notes.warning(f"Note: there are only {len(words)} words, so a page offers those, not {n_choices}.")
    return list(words.values()), min(n_choices, len(words))


def sitting_lengths(
    method: Method, task_list: TaskList, clips: list[SourceClip], settings: SurveySettings
) -> tuple[int, int, int]:
    """For one rater: trials, training trials, and trials between breaks."""
    roles = [task.role for task in task_list.tasks]
    n_tasks, n_brought = roles.count("test"), roles.count("training")
    trials, training, break_every = usual_lengths(method)
    if method is Method.TRANSCRIPTION:
        n_new = _n_new_sentences(clips)
        trials = min(trials, n_new)
        if settings.trials and min(settings.trials, n_tasks) > n_new:
            notes.warning(
                f"Note: only {n_new} trials can have a sentence that the rater has not heard. The others are easier."
            )
    if settings.trials and settings.trials > n_tasks:
        notes.warning(
            f"Note: these clips make {n_tasks} trials, so a rater gets those, not {settings.trials}."
        )
    training = (n_brought or training) if settings.training_trials is None else settings.training_trials
    return (
        min(settings.trials or trials, n_tasks),
        min(training, n_brought or n_tasks),
        break_every if settings.break_every is None else settings.break_every,
    )


def _n_new_sentences(clips: list[SourceClip]) -> int:
    """The volume and training use up one sentence, unless they have their own."""
    tested = {normalised(clip.text) for clip in clips if clip.role == "test"}
    others = {normalised(clip.text or clip.answer) for clip in clips if clip.role != "test"}
    return max(len(tested - others) - all(clip.role != "training" for clip in clips), 1)
