"""The amplifier and the microphone, opened only to be looked at."""

from contextlib import ExitStack
from dataclasses import dataclass

from acquisition.rig.settings import Delays
from acquisition.simulation.live import LiveSimulator
from acquisition.streams import Stream
from paradigms.amplifier import Amplifier, real_amplifier, simulated_amplifier, start_simulator
from paradigms.protocol import Protocol
from paradigms.sound.card import SoundCard
from paradigms.sound.devices import find_device
from studyio.errors import UserError


@dataclass(frozen=True)
class Sources:
    """`microphone_error` says why there is no microphone."""

    amplifier: Stream
    microphone: Stream | None
    microphone_error: str | None = None
    simulator: LiveSimulator | None = None
    card: SoundCard | None = None

    @property
    def failure(self) -> str | None:
        return next((part.failure for part in (self.card, self.simulator) if part and part.failure), None)


def open_sources(protocol: Protocol, stack: ExitStack, *, simulate: bool) -> Sources:
    """They close with `stack`."""
    if simulate:
        simulator = stack.enter_context(start_simulator(protocol, Delays()))
        amplifier = Amplifier(simulated_amplifier(protocol.eeg).eeg, simulator.amplifier).mapped
        return Sources(amplifier, simulator.microphone, simulator=simulator)
    amplifier = real_amplifier(protocol.eeg, replay_will_do=True).mapped
    try:
        card = stack.enter_context(
            SoundCard(protocol.devices, None, None, find_device(protocol.devices, "input"))
        )
    except UserError as error:
        return Sources(amplifier, None, str(error))
    return Sources(amplifier, card.microphone.stream if card.microphone else None, card=card)
