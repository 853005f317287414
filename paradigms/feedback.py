"""What a live decoder made of a trial, for the subject to hear or read. A slow or dead decoder stops nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acquisition.live.decoded import DECODED, DECODED_TYPE, FORMAT_VERSION, READY, DecodedInlet, Message
from acquisition.streams import Stream, find_stream
from paradigms.protocol import Protocol
from studyio.errors import UserError, notes
from studyio.files import check_format_version
from studyio.text import tidy

# A decoder that was started a moment ago is still loading.
_FIND_S, _FOLLOW_S = 15.0, 30.0
_LONGEST_SPEECH_S, _LONGEST_TEXT = 30.0, 200
_WITHOUT = "To go on without feedback, add --set feedback.required=false."


@dataclass(frozen=True)
class Answer:
    """`kind` is `timeout` where none came in time, and `empty` where it cannot be played or shown."""

    kind: Literal["speech", "text", "empty", "timeout"]
    text: str = ""
    sound: np.ndarray | None = None


def find_decoder(protocol: Protocol) -> Stream:
    """The decoder's stream, if it gives what the protocol's feedback needs, and in time."""
    notes.info(f"Looking for the decoder '{protocol.feedback.stream}'.")
    try:
        stream = find_stream(protocol.feedback.stream, kind=DECODED_TYPE, wait_s=_FIND_S)
    except UserError as error:
        raise UserError(
            f"Feedback needs one running `eegspeech decode RUN --live`, whose --name is feedback.stream. {error}"
        ) from None
    gives, decoded = stream.declared.get("gives"), stream.declared.get("condition", "").split("+")
    if stream.type != DECODED_TYPE or gives not in ("text", "speech"):
        raise UserError(f"{stream} gives neither text nor speech. Decode with a run that does.")
    if not any(decoded):
        raise UserError(
            "The decoder cuts sliding windows, and feedback needs trials. Leave its --window out."
        )
    before: set[str] = set()
    for name, phase in protocol.phases.items():
        if phase.condition == "feedback" and (phase.show == "text") != (gives == "text"):
            fix = "Set" if gives == "text" else "Remove"
            raise UserError(
                f"The decoder gives {gives}. {fix} show = 'text' in [phases.{name}], or use another run."
            )
        if phase.condition == "feedback" and not before.issuperset(decoded):
            raise UserError(
                f"The decoder reads {' and '.join(decoded)} phases, and [phases.{name}] follows none. "
                "Move it, or use another run."
            )
        before.add(phase.condition)
    return stream


class Feedback:
    """Open it before the session's markers exist, so that the decoder's word that it follows them is heard."""

    def __init__(self, protocol: Protocol) -> None:
        self._is_required, self._inlet = protocol.feedback.required, None
        self._latest: Message | None = None
        try:
            self._inlet = DecodedInlet(find_decoder(protocol))
        except UserError as error:
            self._object(str(error))

    @property
    def rate(self) -> float:
        """Of the speech."""
        return self._inlet.rate if self._inlet else 0.0

    def wait_until_followed(self, markers: Stream) -> None:
        if not self._inlet:
            return
        notes.info(f"Waiting for the decoder '{self._inlet.stream.name}' to follow this session.")
        deadline = time.monotonic() + _FOLLOW_S
        while time.monotonic() < deadline:
            for message in self._inlet.messages():
                check_format_version(message.format_version, FORMAT_VERSION, "The decoder's stream")
                if (message.name, message.markers) == (READY, markers.uid):
                    return
            time.sleep(0.05)
        self._object(
            f"The decoder did not follow this session within {_FOLLOW_S:g} s. Look at its terminal: it must read "
            "the same EEG stream."
        )

    def expect(self, trial: int, since: float) -> Callable[[], Answer | None]:
        """A function that never waits, and gives the answer to the attempt that began at `since` once it is here."""

        def answer() -> Answer | None:
            for message in self._inlet.messages() if self._inlet else ():
                self._latest = message if message.name == DECODED else self._latest
            latest = self._latest
            if not (
                self._inlet and latest and latest.number == trial and (latest.marker_stamp or 0) >= since
            ):
                return None
            if latest.text is not None:
                return (
                    Answer("text", text) if (text := tidy(latest.text)[:_LONGEST_TEXT]) else Answer("empty")
                )
            if (sound := self._inlet.speech(latest)) is None:
                return None
            sound = sound[: round(_LONGEST_SPEECH_S * self.rate)]
            return (
                Answer("speech", sound=sound)
                if np.isfinite(sound).all() and np.ptp(sound)
                else Answer("empty")
            )

        return answer

    def close(self) -> None:
        if self._inlet:
            self._inlet.close()

    def _object(self, problem: str) -> None:
        if self._is_required:
            raise UserError(f"{problem} {_WITHOUT}")
        notes.warning(f"Warning: {problem} Feedback phases will time out.")
