"""Putting a draft into a study: its sounds, its originals, and then the recording itself."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from acquisition.importing.draft import Draft, Stimulus
from studyio.audio import read_audio
from studyio.events import Event
from studyio.files import writing_file
from studyio.study import Recording
from studyio.study_writer import add_feature, add_recording, add_source, add_stimulus, ensure_study


def _stored(root: Path, stimulus: Stimulus) -> str:
    if not stimulus.keep_name:
        return add_stimulus(root, stimulus.path.stem, *read_audio(stimulus.path))
    if not (target := root / "stimuli" / stimulus.path.name).exists():
        with writing_file(target) as copy:
            shutil.copyfile(stimulus.path, copy)
    return target.name


@contextmanager
def replacing(recordings: list[Recording]) -> Iterator[None]:
    """Take recordings out of their study, and put them back if the block fails. Originals stay."""
    if not recordings:
        yield
        return
    with tempfile.TemporaryDirectory(dir=recordings[0].root, prefix=".replacing-") as folder:
        places = [
            (r, p) for r in recordings for p in (r.file(""), r.audio_file("microphone"), r.quality_report())
        ]
        files = [path for recording, place in places for path in place.parent.glob(f"{recording.name}_*")]
        moved = {path: path.replace(Path(folder) / path.name) for path in files}
        try:
            yield
        except BaseException:
            for path, aside in moved.items():
                aside.replace(path)
            raise


def land(draft: Draft, recording: Recording) -> None:
    root = ensure_study(recording.root).root
    sounds = {key: _stored(root, stimulus) for key, stimulus in draft.stimuli.items()}

    @cache
    def stored_feature(column: str, key: str) -> str:
        return add_feature(root, column.removesuffix("_file"), draft.features[key])

    def with_files(event: Event) -> Event:
        features = {
            column: stored_feature(column, key)
            for column, key in {**event.extra, "envelope_file": event.envelope_file}.items()
            if column.endswith("_file") and key in draft.features
        }
        envelope, sound = features.pop("envelope_file", None), sounds.get(event.stim_file or "")
        return replace(event, stim_file=sound, envelope_file=envelope, extra=event.extra | features)

    data = draft.described()
    events = [with_files(event) for event in data.events]
    for ending, original in draft.sources.items():
        if original.resolve() != recording.source_file(ending).resolve():
            add_source(recording, original, ending)
    add_recording(recording, replace(data, events=events))
