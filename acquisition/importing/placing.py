"""Where in a study each recording goes, and that none goes in twice."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from acquisition.importing.draft import Draft
from acquisition.importing.options import ImportOptions
from acquisition.importing.reading import read_path
from studyio.errors import UserError
from studyio.files import content_hash
from studyio.phrases import some
from studyio.progress import progress
from studyio.study import Recording, find_recordings, task_label
from studyio.study_writer import check_study, is_taken, next_recording


@dataclass(frozen=True)
class Addition:
    """A draft, its place in the study, and the earlier imports of the same data that it `replaces`."""

    draft: Draft
    recording: Recording
    replaces: list[Recording]
    remarks: list[str]


def with_digest(draft: Draft) -> Draft:
    """A file is known by its content, so a renamed copy is the same recording."""
    details = draft.data.details
    if "trial_digests" in details:
        return draft
    hashes = {content_hash(path) for ending, path in draft.sources.items() if not ending.startswith("audio")}
    part = details.get("eeg_stream", details.get("rows"))
    digest = hashlib.sha256(f"{sorted(hashes)} {part}".encode()).hexdigest()[:16]
    return replace(draft, data=replace(draft.data, details={**details, "source_digest": digest}))


def _digests(details: Mapping[str, Any]) -> set[str]:
    return set(details.get("trial_digests", [details.get("source_digest")])) - {None}


def _new_subject(study: Path, planned: Sequence[Draft]) -> str:
    names = [path.name[4:] for path in [*study.glob("sub-*"), *study.glob("sourcedata/sub-*")]]
    taken = {name.lstrip("0") for name in [*names, *(draft.identity.subject or "" for draft in planned)]}
    return next(f"{number:02d}" for number in count(1) if str(number) not in taken)


def _place(
    draft: Draft,
    subject: str,
    study: Path,
    earlier: list[Recording],
    planned: list[Recording],
    options: ImportOptions,
) -> tuple[Recording, list[str]]:
    """The run that the data names, or that its earlier import had, or else the next free one."""
    own = draft.identity
    free = next_recording(
        study, subject, own.session or "01", task_label(own.task or ""), own.acquisition or "", planned
    )
    freed = [place for place in earlier if replace(place, run=free.run) == free and place not in planned]
    if own.run is None:
        return next(iter(freed), free), []
    wanted = replace(free, run=own.run)
    # A session that was recorded into this study's `sourcedata/` has taken its name itself.
    is_own = not wanted.exists() and any(
        wanted.source_file(ending).resolve() == path.resolve() for ending, path in draft.sources.items()
    )
    if wanted in freed or (wanted not in planned and (is_own or not is_taken(wanted))):
        return wanted, []
    if options.run is not None:
        raise UserError(
            f"{study} has other data as {wanted.name}. Give another --run, --session or --subject."
        )
    place = next(iter(freed), free)
    return place, [
        f"The study has other data as {wanted.name}, so this is run {place.run}; --run or --session sets another."
    ]


def _read_all(
    paths: Sequence[Path], study: Path, options: ImportOptions, held: Mapping[Recording, set[str]]
) -> list[Draft]:
    def known_trials(subject: str | None) -> dict[str, str]:
        own = (
            []
            if options.replace
            else [recording for recording in held if subject in (None, recording.subject)]
        )
        return {digest: recording.subject for recording in own for digest in held[recording]}

    if len(paths) > 1 and (options.audio or options.run is not None or options.labels):
        raise UserError("--audio, --labels and --run are for one file. Import the files one by one.")
    drafts: list[Draft] = []
    for path in progress(paths, "Reading the files") if len(paths) > 1 else paths:
        drafts += map(with_digest, read_path(path, options, study, known_trials))
        if len(paths) > 1 and not all(draft.identity.subject for draft in drafts):
            raise UserError(f"{path} names no subject. Give --subject, or import each subject's files apart.")
    return drafts


def planned_additions(
    paths: Sequence[Path], study: Path, options: ImportOptions
) -> tuple[list[Addition], list[Recording]]:
    """What is to be added, and the recordings that hold the rest already. Nothing is written."""
    check_study(study)
    held = {recording: _digests(recording.details) for recording in find_recordings(study)}
    drafts = _read_all(paths, study, options, held)
    digests = [_digests(draft.data.details) for draft in drafts]
    unnamed = set().union(
        *(own for draft, own in zip(drafts, digests, strict=True) if not draft.identity.subject)
    )
    # All that names no subject is one subject's: theirs who has a part of it already, or a new one's.
    holder = next((recording.subject for recording in held if held[recording] & unnamed), None)
    nobody, additions, skipped = holder or _new_subject(study, drafts), list[Addition](), []
    # A run that is named keeps its number, so those come first.
    for draft, own in sorted(
        zip(drafts, digests, strict=True), key=lambda item: item[0].identity.run is None
    ):
        subject = draft.identity.subject or nobody
        twins = [recording for recording in held if held[recording] & own]
        earlier = [recording for recording in twins if recording.subject == subject]
        again = [
            a.recording
            for a in additions
            if a.recording.subject == subject and _digests(a.draft.data.details) == own
        ]
        if again or (earlier and not options.replace):
            skipped += again or earlier
            continue
        if partly := [recording for recording in earlier if held[recording].difference(*digests)]:
            raise UserError(
                f"{partly[0].name} also holds trials that {some(paths)} does not. List them all to replace it."
            )
        recording, remarks = _place(draft, subject, study, earlier, [a.recording for a in additions], options)
        remarks += [f"The same EEG is also in {twin.name}." for twin in twins if twin not in earlier]
        if not (draft.identity.subject or holder):
            remarks.append(f"No subject is named, so this is a new one, '{subject}'; --subject names one.")
        gone = [old for addition in additions for old in addition.replaces]
        additions.append(Addition(draft, recording, [old for old in earlier if old not in gone], remarks))
    if not additions:
        place = f", as {skipped[0].name}" if len(skipped) == 1 else ""
        raise UserError(f"{some(paths)} is in {study} already{place}. To import it afresh, add --replace.")
    return additions, skipped
