"""Any importable file as recordings, for commands that read EEG and keep none."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquisition.importing.landing import land
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.bids import bids_root
from acquisition.importing.reading import read_path
from studyio.errors import UserError
from studyio.study import FORMAT_FILE, Recording, Study
from studyio.study_writer import ensure_study

UNNAMED_SUBJECT = "unnamed"


def study_recordings_at(path: Path) -> list[Recording] | None:
    """Those that a folder or file of a study stands for. None where the path lies in no study."""
    if not (path.exists() and (root := bids_root(path)) and (root / FORMAT_FILE).exists()):
        return None
    return [
        recording
        for recording in Study(root).recordings()
        if recording.file("").is_relative_to(path.absolute()) or path.name.startswith(recording.name + "_")
    ]


@contextmanager
def recordings_in(path: Path) -> Iterator[list[Recording]]:
    """A study's own files are read in place. Anything else is imported into a study that lasts for the block."""
    if inside := study_recordings_at(path):
        yield inside
        return
    try:
        everything = read_path(path, ImportOptions())
    except UserError as error:
        if " --" not in str(error):
            raise
        raise UserError(
            f"{error} (Give that to `eegspeech import`, then name the study's .vhdr file here.)"
        ) from None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        root = ensure_study(Path(folder)).root
        recordings = []
        for run, draft in enumerate(everything, start=1):
            own = draft.identity
            recordings.append(
                Recording(root, own.subject or UNNAMED_SUBJECT, own.session or "01", "speech", run)
            )
            land(draft, recordings[-1])
        yield recordings
