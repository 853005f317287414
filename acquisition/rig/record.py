"""What a recording says of its rig. A session declares it in its marker stream, so its XDF file needs no other."""

from typing import Literal, Self

from pydantic import BaseModel, Field, ValidationError

from acquisition.rig.settings import Delays, Eeg
from acquisition.streams import Stream
from studyio.errors import UserError

Quantity = Literal[
    "latency_s", "output_to_eeg_s", "microphone_to_eeg_s", "screen_to_eeg_s", "trigger_to_eeg_s"
]
QUANTITIES: dict[Quantity, str] = {
    "output_to_eeg_s": "Output against the EEG",
    "microphone_to_eeg_s": "Microphone against the EEG",
    "screen_to_eeg_s": "Screen against the EEG",
    "trigger_to_eeg_s": "Trigger against the EEG",
    "latency_s": "Output against the microphone",
}
_DEVICES = {"eeg_s": "EEG", "output_s": "output", "microphone_s": "microphone", "screen_s": "screen"}


class Measurement(BaseModel, frozen=True, allow_inf_nan=False):
    """In seconds: `jitter_s` is the SD within an opening of the device, and `spread_s` the range over several.

    `time_source` is that of the sound device at the time. Entries that name none had the driver's times.
    """

    value: float = Field(ge=-1, le=1)
    measured: str = ""
    jitter_s: float | None = None
    spread_s: float | None = None
    time_source: str | None = "driver"

    def __str__(self) -> str:
        parts = [f"SD {1e3 * self.jitter_s:.2f} ms"] if self.jitter_s is not None else []
        parts += [f"range {1e3 * self.spread_s:.2f} ms over openings"] if self.spread_s is not None else []
        return f"{1e3 * self.value:.2f} ms" + (f" ({', '.join(parts)})" if parts else "")


class Timing(BaseModel, frozen=True):
    """`delays` are corrected for. They follow from `measurements`, or else from the rig file."""

    delays: Delays = Delays()
    measurements: dict[Quantity, Measurement] = Field(default_factory=dict)

    @property
    def is_against_eeg(self) -> bool:
        return bool(self.measurements.keys() - {"latency_s"})

    @property
    def last_measured(self) -> str:
        """A sentence."""
        if not self.measurements:
            return "The rig's delays were never measured."
        date = max(each.measured for each in self.measurements.values())[:10] or "an unknown day"
        limit = "" if self.is_against_eeg else ", through a loop-back and never against the EEG"
        return f"The rig's delays were last measured on {date}{limit}."

    @property
    def corrections(self) -> str:
        """A sentence, or nothing."""
        known = [
            f"{_DEVICES[key]} {1e3 * delay_s:.1f} ms" for key, delay_s in self.delays if delay_s is not None
        ]
        return f"Delays corrected for: {', '.join(known)}." if known else ""


class RigRecord(BaseModel, frozen=True):
    """`loop_channel` is the sound card's input that hears the output, from 1."""

    eeg: Eeg = Eeg()
    timing: Timing = Timing()
    loop_channel: int | None = None

    def to_json(self) -> str:
        return self.model_dump_json(exclude_unset=True)

    @classmethod
    def declared_by(cls, stream: Stream) -> Self | None:
        try:
            return cls.model_validate_json(stream.declared["rig"]) if "rig" in stream.declared else None
        except ValidationError:
            raise UserError(
                f"The rig that '{stream.name}' describes cannot be read. If a later eegspeech wrote it, upgrade."
            ) from None
