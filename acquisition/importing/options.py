"""What the user can say about a file that the file does not say itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

from acquisition.units import volts_per_unit
from studyio.errors import UserError, suggest

LAYOUTS = tuple(
    "-by-".join(order)
    for axes in (("samples", "channels"), ("trials", "channels", "samples"))
    for order in permutations(axes)
)
TRIAL_CONDITIONS = ("listen", "speak", "imagine", "rest", "cue")

_FOR_SOME_KINDS = (
    *("sfreq", "layout", "stream", "audio_stream", "cnt_bits", "markers", "stimuli", "audio", "labels"),
    "condition",
)


@dataclass(frozen=True)
class ImportOptions:
    """One field for each flag of `eegspeech import`."""

    subject: str | None = None
    session: str | None = None
    task: str | None = None
    replace: bool = False
    unit: str | None = None
    sfreq: float | None = None
    mains: float | None = None
    channels: str | None = None
    channel_type: Sequence[str] | None = None
    montage: str | None = None
    layout: str | None = None
    stream: str | None = None
    audio_stream: str | None = None
    cnt_bits: int | None = None
    markers: Path | None = None
    stimuli: Path | None = None
    audio: Path | None = None
    sync_channel: str | None = None
    sync_marker: str | None = None
    run: int | None = None
    labels: str | None = None
    condition: str | None = None
    dry_run: bool = False
    rig: str | Path | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and volts_per_unit(self.unit) is None:
            raise UserError(f"--unit {self.unit} is no unit of voltage. Choose from: V, mV, uV, nV.")
        for flag, hz in (("--sfreq", self.sfreq), ("--mains", self.mains)):
            if hz is not None and not (math.isfinite(hz) and 1 <= hz <= 1e6):
                raise UserError(f"{flag} {hz:g} is no usable frequency. Give it in hertz, from 1 to 1000000.")
        if self.layout not in (None, *LAYOUTS):
            raise UserError(f"--layout {self.layout} is unknown. {suggest(str(self.layout), LAYOUTS)}")
        if self.condition not in (None, *TRIAL_CONDITIONS):
            raise UserError(
                f"--condition {self.condition} is unknown. {suggest(str(self.condition), TRIAL_CONDITIONS)}"
            )
        if self.run is not None and not 0 <= self.run < 10**6:
            raise UserError(f"--run {self.run} is no number of a run. Give one such as 1.")
        if self.cnt_bits not in (None, 16, 32):
            raise UserError(f"--cnt-bits {self.cnt_bits} is unknown. Choose from: 16, 32.")
        if bool(self.audio) != bool(self.sync_channel or self.sync_marker) or (
            self.sync_channel and self.sync_marker
        ):
            raise UserError(
                "--audio needs one way to align it with the EEG: --sync-channel NAME (an EEG channel that "
                "carries the sound or its pulses) or --sync-marker TEXT (a marker sent with each pulse)."
            )
        if self.stimuli and not self.stimuli.is_dir():
            raise UserError(f"--stimuli {self.stimuli} is not a folder. Check the path.")

    def allow_only(self, flags: Sequence[str], kind: str) -> None:
        """Of the flags that only some kinds of file take, refuse all but these. One that would do nothing is
        a misunderstanding, and is better said than skipped."""
        for flag in _FOR_SOME_KINDS:
            if getattr(self, flag) and flag not in flags:
                raise UserError(f"--{flag.replace('_', '-')} does not apply to {kind}. Leave it out.")
