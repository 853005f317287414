"""The amplifier of a run or a calibration: the lab's own as its rig describes it, or a simulated one."""

from dataclasses import dataclass
from typing import Any

from acquisition.rig.channel_map import auxiliary_rows, mapped_stream
from acquisition.rig.settings import Delays, Eeg
from acquisition.simulation.live import AMPLIFIER_STREAM, LiveSimulator, SimulatorSettings
from acquisition.streams import NO_STREAM_ADVICE, Stream, find_stream, find_streams
from paradigms.protocol import Protocol
from paradigms.simulator import simulated_cap
from paradigms.sound.card import SoundCard
from studyio.errors import UserError

_EXPECTED = {"cap", "channels", "sfreq", "mains_hz"}


@dataclass(frozen=True)
class Amplifier:
    """`stream` is as it is sent, and None for a simulated one that is not started yet. `eeg` describes it."""

    eeg: Eeg
    stream: Stream | None = None

    @property
    def identity(self) -> tuple[str, float]:
        """What its delays are stored under."""
        return (
            (self.stream.name, self.stream.sfreq)
            if self.stream
            else (AMPLIFIER_STREAM, simulated_cap(self.eeg)[1])
        )

    @property
    def mapped(self) -> Stream:
        assert self.stream
        return mapped_stream(self.stream, self.eeg)

    @property
    def auxiliary_rows(self) -> dict[str, int]:
        assert self.stream
        return auxiliary_rows(self.stream.channels, self.eeg)


def find_amplifier(wanted: str | None, *, replay_will_do: bool = False) -> Stream:
    """A simulated amplifier or a replay is taken only when it is asked for."""
    if wanted:
        return find_stream(wanted)
    seen = find_streams()
    eeg = [stream for stream in seen if stream.type.casefold() == "eeg"]
    replays = [stream for stream in eeg if stream.is_replay and replay_will_do]
    amplifiers = [stream for stream in eeg if not (stream.simulated or stream.is_replay)] or replays
    if len(amplifiers) == 1:
        return amplifiers[0]
    if amplifiers:
        choices = "; ".join(f"{stream} with source id '{stream.source_id}'" for stream in amplifiers)
        raise UserError(
            f"Several LSL streams are of type EEG: {choices}. Stop all but one, or name one in eeg.stream, "
            "by its source id where the names are the same."
        )
    others = ", ".join(f"{'simulated ' * stream.simulated}{stream}" for stream in seen)
    raise UserError(
        f"No LSL stream from a real EEG amplifier was found{f' (found: {others})' if others else ''}. "
        f"{NO_STREAM_ADVICE} To rehearse without one, add --simulate."
    )


def real_amplifier(eeg: Eeg, *, replay_will_do: bool = False) -> Amplifier:
    stream = find_amplifier(eeg.stream, replay_will_do=replay_will_do)
    if not stream.sfreq or stream.channel_format == "string":
        raise UserError(f"{stream} is not a regular stream of numbers. Name the EEG stream in eeg.stream.")
    # A replay's channels were mapped on import.
    return Amplifier(Eeg(**eeg.model_dump(include=_EXPECTED)) if stream.is_replay else eeg, stream)


def simulated_amplifier(eeg: Eeg) -> Amplifier:
    """It has the rig's cap and auxiliary inputs, under their own names and from no maker."""
    wanted = eeg.model_dump(include={"sfreq", "mains_hz", *eeg.auxiliary})
    return Amplifier(Eeg(**wanted, channels=simulated_cap(eeg)[0]))


def start_simulator(
    protocol: Protocol, corrected: Delays, card: SoundCard | None = None, **settings: Any
) -> LiveSimulator:
    """A context. Unless delays are planted, its devices are as late as the `corrected` delays say."""
    channels, sfreq = simulated_cap(protocol.eeg)
    return LiveSimulator(
        SimulatorSettings(
            channels=channels,
            sfreq=sfreq,
            mains_hz=protocol.eeg.mains_hz,
            language=protocol.prompts.language,
            piper_voice=protocol.speech.simulated_voice,
            auxiliary=protocol.eeg.auxiliary,
            delays=protocol.simulated_delays or corrected,
            corrected=corrected,
            playback=card.playback.stream if card and card.playback else None,
            microphone=not (card and card.microphone),
            **settings,
        )
    )
