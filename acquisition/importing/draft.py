"""A recording that has been read and checked, but is not in a study yet."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from studyio.study_writer import RecordingData


@dataclass(frozen=True)
class Stimulus:
    """A sound file. One that another study has already named by its content is copied as it is."""

    path: Path
    keep_name: bool = False


@dataclass(frozen=True)
class Draft:
    """The events' `stim_file` and `envelope_file` are keys of `stimuli` and `envelopes` until it lands.

    `assumed` is what had to be guessed; `warnings` is what was lost or is in doubt.
    `sources` are the originals, by the ending of their name under `sourcedata/`.
    `microphone_gaps` are the (start_s, end_s) in which the microphone was not recorded.
    """

    data: RecordingData
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    stimuli: Mapping[str, Stimulus] = field(default_factory=dict)
    envelopes: Mapping[str, np.ndarray] = field(default_factory=dict)
    sources: Mapping[str, Path] = field(default_factory=dict)
    microphone_gaps: list[tuple[float, float]] = field(default_factory=list)

    @property
    def duration_s(self) -> float:
        return self.data.signal.shape[1] / self.data.info["sfreq"]

    def described(self) -> RecordingData:
        """The data, with what was assumed and lost among its details."""
        said = {"assumed": self.assumed, "warnings": self.warnings}
        return replace(self.data, details={**self.data.details, **said})
