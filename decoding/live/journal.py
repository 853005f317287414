"""Live outputs on the terminal and on disk, each as it comes, so that a crash loses none."""

import json
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from decoding.live.chain import Chain
from decoding.live.continuous import Frames
from decoding.live.keeping import ContinuousFiles, keep_trial
from decoding.live.trialwise import WindowOutput
from studyio.files import write_json
from studyio.phrases import counted

FORMAT_VERSION = 1
_BARS, _BARS_A_SECOND, _LINE_S = " .:-=+*#", 16, 2


class Journal(ExitStack):
    """`folder` is None only for text. `facts` say where the outputs came from."""

    def __init__(
        self, chain: Chain, recording: str, folder: Path | None, facts: Mapping[str, Any], *, as_json: bool
    ) -> None:
        super().__init__()
        self._shape, self._folder, self._as_json = chain.model.decoder.shape, folder, as_json
        self._facts = {"format_version": FORMAT_VERSION, "subject": chain.model.subject, **facts}
        self._facts["started"] = time.strftime("%Y-%m-%dT%H:%M:%S%z")
        self._continuous = self.enter_context(ContinuousFiles(self._shape, folder or Path(), recording))
        self._levels: list[float] = []
        self._line_s, self._range = 0.0, (np.inf, -np.inf)
        self.n_trials = self._n_frames = 0

    def __enter__(self) -> Self:
        if self._folder:
            write_json(self._folder / "live.json", self._facts)
        return self

    @property
    def summary(self) -> str:
        continuous = f" and {self._n_frames / self._shape.rate:.1f} s of frames" if self._n_frames else ""
        kept = f" They are in {self._folder}." if self._folder and (self.n_trials or continuous) else ""
        return f"Decoded {counted(self.n_trials, 'trial')}{continuous}.{kept}"

    def add_trial(self, decoded: WindowOutput) -> None:
        row = keep_trial(decoded, self._shape, self._folder or Path())
        self.n_trials += 1
        line = json.dumps(row, ensure_ascii=False, default=Path.as_posix)
        if self._folder:
            with (self._folder / "trials.jsonl").open("a", encoding="utf-8") as rows:
                print(line, file=rows)
        print(
            line if self._as_json else f"{row['onset']:.2f} s\t{row.get('text', row.get('file'))}", flush=True
        )

    def add_frames(self, output: Frames) -> None:
        self._continuous.add(output)
        self._n_frames += len(output.frames)
        if self._as_json:
            frames = [[float(f"{value:.7g}") for value in frame] for frame in output.frames.tolist()]
            print(json.dumps({"time_s": round(output.time_s, 6), "frames": frames}), flush=True)
        else:
            self._show(output)

    def _show(self, output: Frames) -> None:
        """A line for every few seconds, in which louder speech is denser."""
        if output.is_first:
            self._levels, self._line_s = [], output.time_s
        is_waveform = self._shape.target is not None and self._shape.target.kind == "waveform"
        self._levels += (np.abs(output.frames) if is_waveform else output.frames).mean(axis=1).tolist()
        n_frames = max(round(_LINE_S * self._shape.rate), _LINE_S * _BARS_A_SECOND)
        while len(self._levels) >= n_frames:
            line, self._levels = self._levels[:n_frames], self._levels[n_frames:]
            levels = [part.mean() for part in np.array_split(np.array(line), _LINE_S * _BARS_A_SECOND)]
            self._range = min(*levels, self._range[0]), max(*levels, self._range[1])
            bars = np.rint(np.interp(np.nan_to_num(levels), self._range, (0, len(_BARS) - 1))).astype(int)
            print(f"{self._line_s:.2f} s\t|{''.join(_BARS[bar] for bar in bars)}|", flush=True)
            self._line_s += n_frames / self._shape.rate
