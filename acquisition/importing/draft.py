"""A recording on its way into a study: as a reader found it, and then checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from acquisition.importing.identity import Identity
from acquisition.rig.record import RigRecord
from acquisition.streams import Channel
from studyio.events import Event
from studyio.study import Track
from studyio.study_writer import RecordingData, Sound


@dataclass(frozen=True)
class Stimulus:
    """A sound file. One that another study has already named by its content is copied as it is."""

    path: Path
    keep_name: bool = False


@dataclass(frozen=True, kw_only=True)
class _Attached:
    """Until a recording lands, its events name keys of `stimuli` and `features` in place of files.

    `assumed` is what had to be guessed; `warnings` is what was lost or is in doubt.
    `sources` are the originals, by the ending of their name under `sourcedata/`.
    `microphone_gaps` are the (start_s, end_s) in which the microphone was not recorded.
    `loop`, and the channel at `sound_row`, are where the rig records what it plays.
    """

    identity: Identity = field(default_factory=Identity)
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    stimuli: Mapping[str, Stimulus] = field(default_factory=dict)
    features: Mapping[str, np.ndarray] = field(default_factory=dict)
    sources: Mapping[str, Path] = field(default_factory=dict)
    microphone_gaps: list[tuple[float, float]] = field(default_factory=list)
    rig: RigRecord | None = None
    loop: Sound | None = None
    sound_row: int | None = None


@dataclass(frozen=True)
class Draft(_Attached):
    """A recording that has passed the check, but is not in a study yet."""

    data: RecordingData

    @property
    def duration_s(self) -> float:
        return self.data.signal.shape[1] / self.data.info["sfreq"]

    def described(self) -> RecordingData:
        """The data, with what was assumed and lost among its details."""
        said = {"assumed": self.assumed, "warnings": self.warnings}
        return replace(self.data, details={**self.data.details, **said})


@dataclass(frozen=True)
class Unchecked(_Attached):
    """What every reader gives: `signal` is (channels, samples), in the units that `channels` state."""

    signal: np.ndarray
    channels: Sequence[Channel]
    sfreq: float
    events: Sequence[Event]
    details: Mapping[str, Any]
    montage: mne.channels.DigMontage | None = None
    bads: Sequence[str] = ()
    mains_hz: float | None = None
    audio: Mapping[Track, Sound] = field(default_factory=dict)
    simulated: bool = False
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    event_columns: Mapping[str, Any] = field(default_factory=dict)
    # The channels are a table's columns, which may hold anything.
    has_columns: bool = False
    # The events are complete, and a trigger channel would only repeat them.
    lists_all_events: bool = False

    @property
    def is_epoched(self) -> bool:
        return "trial_digests" in self.details

    def as_draft(self, info: mne.Info) -> Draft:
        """Once `signal` is in volts."""
        data = RecordingData(
            self.signal,
            info,
            self.events,
            self.audio,
            self.simulated,
            self.details,
            self.sidecar,
            self.event_columns,
        )
        return Draft(data, **{name: getattr(self, name) for name in _Attached.__dataclass_fields__})

    def noting(self, assumed: Sequence[str] = (), warnings: Sequence[str] = ()) -> "Unchecked":
        return replace(self, assumed=[*self.assumed, *assumed], warnings=[*self.warnings, *warnings])
