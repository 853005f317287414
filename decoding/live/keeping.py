"""Outputs as rows and files: the same from a stream as from a recording."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np
import soundfile

from decoding.decoder import Shape
from decoding.live.continuous import Frames
from decoding.live.trialwise import WindowOutput
from studyio.audio import within_full_scale, write_audio
from studyio.tables import write_csv


def _columns(shape: Shape, n_outputs: int) -> list[str]:
    assert shape.target is not None
    return ["time_s", *(f"{shape.target.kind}_{number}" for number in range(1, n_outputs + 1))]


def keep_trial(decoded: WindowOutput, shape: Shape, folder: Path) -> dict[str, Any]:
    """The trial's row, with its `text`, or the `file` in `folder` that now holds its sound or frames."""
    window, output = decoded.window, decoded.output
    duration = sum(phase.duration for phase in window.phases)
    row = {"trial": window.name, "onset": window.phases[0].onset, "duration": duration}
    if isinstance(output, str):
        return row | {"text": output}
    assert shape.target is not None
    path = folder / f"{window.name}.{'csv' if decoded.sound is None else 'wav'}"
    if decoded.sound is None:
        table = np.column_stack([np.arange(len(output)) / shape.rate, output])
        write_csv(path, _columns(shape, output.shape[1]), table.tolist())
    else:
        write_audio(path, within_full_scale(decoded.sound), shape.target.audio_rate)
    return row | {"file": path}


class ContinuousFiles(ExitStack):
    """`NAME_continuous.csv` and `.wav`, which grow as frames come. In the sound, a gap is silence."""

    def __init__(self, shape: Shape, folder: Path, recording: str) -> None:
        super().__init__()
        self._shape, self._stem = shape, str(folder / f"{recording}_continuous")
        self._table: TextIO | None = None
        self._sound: soundfile.SoundFile | None = None

    def __enter__(self) -> Self:
        return self

    def add(self, output: Frames) -> None:
        target = self._shape.target
        assert target is not None
        if target.kind != "waveform":
            self._add_rows(output)
        if output.sound is not None:
            self._add_sound(output, target.audio_rate)

    def _add_rows(self, output: Frames) -> None:
        n_frames, n_outputs = output.frames.shape
        if self._table is None:
            self._table = self.enter_context(Path(f"{self._stem}.csv").open("x", encoding="utf-8-sig"))  # noqa: SIM115
            print(*_columns(self._shape, n_outputs), sep=",", file=self._table)
        rows = np.column_stack([output.time_s + np.arange(n_frames) / self._shape.rate, output.frames])
        np.savetxt(self._table, rows, ["%.6f"] + ["%.7g"] * n_outputs, delimiter=",")
        self._table.flush()

    def _add_sound(self, output: Frames, rate: int) -> None:
        assert output.sound is not None
        if self._sound is None:
            self._sound = self.enter_context(soundfile.SoundFile(f"{self._stem}.wav", "x", rate, 1, "PCM_16"))
        if output.is_first:
            self._sound.write(np.zeros(max(round(output.time_s * rate) - self._sound.frames, 0), np.int16))
        self._sound.write(np.clip(output.sound, -1, 1))
