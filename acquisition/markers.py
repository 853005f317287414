"""The markers that a paradigm sends: one JSON object for each sample of an LSL string stream.

They say all that the events table needs, so an XDF file imports without its protocol.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

# The names of a session's last remark, and of the one before it in a session that ends early.
SESSION_END, SESSION_ABORT = "end", "abort"
# A marker that comes again this soon was sent twice, or over two routes.
DOUBLED_WITHIN_S = 0.05


class _Marker(BaseModel, frozen=True):
    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


class PhaseStart(_Marker, frozen=True):
    """Stamped at the flip, or at the converter's time where the phase starts with a sound."""

    event: Literal["phase_start"] = "phase_start"
    trial: int
    block: int
    phase: str
    condition: str
    text: str | None = None
    stim_file: str | None = None
    noise_level: float | None = None
    planned_s: float | None = None


class PhaseEnd(_Marker, frozen=True):
    """`extra` becomes further columns of the phase's row, such as an answer or dropped frames."""

    event: Literal["phase_end"] = "phase_end"
    trial: int
    phase: str
    extra: dict[str, Any] = Field(default_factory=dict)


class TrialEnd(_Marker, frozen=True):
    """Closes an attempt at a trial; one that is never closed is `incomplete`.

    Sent again for a closed trial, it changes the status of that trial's last attempt.
    """

    event: Literal["trial_end"] = "trial_end"
    trial: int
    status: Literal["ok", "practice", "bad", "repeated", "incomplete"] = "ok"


class Remark(_Marker, frozen=True):
    """Something outside the trial phases, such as `pause` or the operator's `note`."""

    event: Literal["remark"] = "remark"
    name: str
    text: str | None = None


Marker = PhaseStart | PhaseEnd | TrialEnd | Remark
_PARSER: TypeAdapter[Marker] = TypeAdapter(Annotated[Marker, Field(discriminator="event")])


def parse_marker(text: str) -> Marker | None:
    """None for a marker that is not ours."""
    try:
        return _PARSER.validate_json(text)
    except ValidationError:
        return None
