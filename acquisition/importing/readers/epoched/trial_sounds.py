"""The sounds that a table of trials names. Those of spoken trials make the microphone track."""

from collections.abc import Sequence

import numpy as np

from acquisition.importing.readers.epoched.trial_rows import given
from acquisition.lazy import Spool
from studyio.audio import read_audio, resample
from studyio.errors import UserError
from studyio.events import Event
from studyio.files import locate
from studyio.study_writer import Sound
from studyio.tables import Row


def sound_of(row: Row) -> tuple[np.ndarray, float]:
    try:
        return read_audio(locate(row.path.parent, row["audio"]))
    except UserError as error:
        raise UserError(f"{row.where}: {error}") from None


def microphone_of(trials: Sequence[tuple[Row, Event]], total_s: float, assumed: list[str]) -> Sound | None:
    spoken = [(row, event) for row, event in trials if event.condition == "speak" and given(row, "audio")]
    if not spoken:
        return None
    rate, track, n_cut = round(max(sound_of(row)[1] for row, _ in spoken)), Spool("f4", 1), 0

    def fill_to(position: int) -> None:
        while track.n_rows < position:
            track.append(np.zeros(min(position - track.n_rows, 2**22), np.float32))

    for row, event in spoken:
        fill_to(round(event.onset * rate))
        room = round((event.onset + event.duration) * rate) - track.n_rows
        samples = resample(*sound_of(row), rate)
        n_cut += len(samples) > room + 0.05 * rate
        track.append(samples[:room])
    fill_to(round(total_s * rate))
    if n_cut:
        assumed.append(f"In {n_cut} spoken trials the audio outlasts the EEG, and is cut at the EEG's end.")
    return Sound(track.column(0), rate)
