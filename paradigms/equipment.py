"""Everything that a session uses, checked and opened before the subject sees anything."""

from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace

from acquisition.rig.record import RigRecord, Timing
from acquisition.simulation.live import AMPLIFIER_STREAM, LiveSimulator
from acquisition.streams import Stream
from paradigms.amplifier import Amplifier, real_amplifier, simulated_amplifier, start_simulator
from paradigms.calibration.delays import check_microphone_timing, check_output_timing, timing_of
from paradigms.calibration.store import Setup, read_calibration
from paradigms.checks import check_amplifier, check_disk, check_fonts, check_own_sound, find_companions
from paradigms.feedback import Feedback
from paradigms.outlets import MarkerOutlet
from paradigms.protocol import Protocol
from paradigms.screen.display import ensure_display
from paradigms.screen.subject_screen import SubjectScreen
from paradigms.script import Script
from paradigms.simulator import check_only_simulated
from paradigms.sound.card import SoundCard
from paradigms.sound.chirps import chirp_rms
from paradigms.sound.devices import Device, Direction, find_device
from paradigms.sound.levels import Levels, playable_levels
from paradigms.sound.mixer import Mixer
from paradigms.sound.noise import noise_loop
from paradigms.tap import Tap
from paradigms.triggers import TriggerPort
from paradigms.voice_check import check_microphone
from studyio.errors import UserError, notes
from studyio.study import Recording

# Of the microphone, kept beyond a trial's planned length.
_SPARE_S = 5.0


@dataclass(frozen=True)
class Simulation:
    signal: float = 1.0
    seed: int = 0


@dataclass(frozen=True)
class Equipment:
    """`microphone` is there only where speaking may end before its limit, or where the voice may be checked."""

    subject_screen: SubjectScreen
    mixer: Mixer
    card: SoundCard
    levels: Levels
    markers: MarkerOutlet
    streams: list[Stream]
    mapped_amplifier: Stream
    microphone_stream: Stream | None
    microphone: Tap | None
    needs_voice: bool
    triggers: TriggerPort | None
    timing: Timing
    simulator: LiveSimulator | None
    feedback: Feedback | None

    @property
    def checks_voice(self) -> bool:
        """A simulated subject's voice is checked only while a fault is planted in the microphone."""
        return self.needs_voice and (not self.simulator or "microphone" in self.simulator.faults)

    @property
    def amplifier(self) -> Stream:
        return self.streams[0]

    @property
    def failure(self) -> str | None:
        return next(
            (part.failure for part in (self.card, self.triggers, self.simulator) if part and part.failure),
            None,
        )


def sound_devices(
    protocol: Protocol, *, simulated: bool, for_calibration: bool = False
) -> tuple[Device | None, Device | None]:
    """The output and the microphone. A simulation opens a real microphone only if one is named."""

    def find(direction: Direction, *, needed: bool) -> Device | None:
        try:
            return find_device(protocol.devices, direction)
        except UserError:
            if needed:
                raise
            return None

    named, plays = protocol.devices, protocol.plays_sound or for_calibration
    records = protocol.has("speak") or protocol.has("imagine") or (plays and named.loop_channel)
    microphone = output = None
    if named.microphone or not simulated:
        microphone = find("input", needed=bool(named.microphone or (records and not for_calibration)))
    if plays:
        output = find("output", needed=bool(named.output or microphone) or not simulated)
    return output, microphone


def check_sound_timing(setup: Setup, timing: Timing, card: SoundCard) -> None:
    """A run that records what it plays needs no steady output."""
    if setup.output and not setup.protocol.records_own_sound:
        check_output_timing(timing, setup.output, card.time_sources["output"])
    if setup.microphone:
        check_microphone_timing(timing, setup.microphone, card.time_sources["input"])


def open_equipment(
    script: Script, recording: Recording, simulation: Simulation | None, stack: ExitStack
) -> Equipment:
    """All of it closes with `stack`."""
    protocol, devices = script.protocol, script.protocol.devices
    fonts, _ = check_fonts(script)
    noise = noise_loop(protocol.noise, devices.rate)
    amplifier = simulated_amplifier(protocol.eeg) if simulation else _checked_amplifier(protocol)
    real = amplifier.stream
    if real is None or real.simulated:
        check_only_simulated(recording.root)
    n_channels = real.n_channels if real else len(amplifier.eeg.channels)
    check_disk(recording.root, script, n_channels, amplifier.identity[1])
    others = find_companions(protocol.eeg, real)
    output, microphone = sound_devices(protocol, simulated=bool(simulation))
    setup = Setup(protocol, output, microphone, amplifier.identity)
    levels = playable_levels(script, noise, read_calibration(setup))
    timing = timing_of(levels.calibration.measurements, protocol.delays)
    triggers = stack.enter_context(TriggerPort(devices)) if devices.trigger_port else None
    ensure_display(virtual_will_do=bool(simulation))

    feedback = stack.enter_context(closing(Feedback(protocol))) if protocol.has("feedback") else None
    rig = RigRecord(eeg=amplifier.eeg, timing=timing, loop_channel=devices.loop_channel)
    markers = MarkerOutlet((real.source_id or real.name) if real else AMPLIFIER_STREAM, rig)
    mixer = Mixer(devices.rate, noise, protocol.noise.fade_s)
    card = SoundCard(devices, mixer if protocol.plays_sound else None, output, microphone, timing.delays)
    playback, heard, loop = (
        outlet.stream if outlet else None for outlet in (card.playback, card.microphone, card.loop)
    )
    simulator = None
    if simulation:
        stimuli = str((recording.root / "stimuli").resolve())
        who = asdict(simulation) | {"subject": recording.subject, "run": recording.name}
        if protocol.speech.simulated_voice and (protocol.has("speak") or protocol.has("imagine")):
            who["texts"] = sorted({trial.text for trial in script.trials})
        simulator = stack.enter_context(
            start_simulator(protocol, timing.delays, card, markers=markers.stream, stimuli=stimuli, **who)
        )
        amplifier, heard = replace(amplifier, stream=simulator.amplifier), heard or simulator.microphone
    if feedback:
        feedback.wait_until_followed(markers.stream)
    subject_screen = stack.enter_context(SubjectScreen(protocol.screen, fonts, in_window=bool(simulation)))
    stack.enter_context(card)
    # A rehearsal that takes nothing from the rig need not be in time.
    if not simulation or microphone or timing.measurements:
        check_sound_timing(setup, timing, card)
    if protocol.plays_sound and (protocol.eeg.sound_channel or (devices.loop_channel and microphone)):
        check_own_sound(protocol, card, mixer, amplifier, chirp_rms(levels.calibration.reference_db))
    if protocol.needs_voice_check and not simulation:
        assert heard
        check_microphone(heard, mixer if output else None)
    tap = None
    if heard and (
        protocol.needs_voice_check
        or any(p.condition == "speak" and p.until != "time" for p in protocol.phases.values())
    ):
        longest_s = max(sum(trial.phases_s.values()) + trial.gap_s for trial in script.trials)
        tap = stack.enter_context(closing(Tap(heard, longest_s + _SPARE_S)))
    # Import takes the first stream for the amplifier.
    streams = [
        stream for stream in (amplifier.stream, markers.stream, heard, playback, loop, *others) if stream
    ]
    return Equipment(
        subject_screen,
        mixer,
        card,
        levels,
        markers,
        streams,
        amplifier.mapped,
        heard,
        tap,
        protocol.needs_voice_check,
        triggers,
        timing,
        simulator,
        feedback,
    )


def _checked_amplifier(protocol: Protocol) -> Amplifier:
    amplifier = real_amplifier(protocol.eeg)
    warnings, stream = check_amplifier(amplifier), amplifier.mapped
    if stream.is_replay:
        warnings.append(f"{stream} is a replay of an earlier recording, and not this subject's EEG.")
    if stream.simulated:
        warnings.append(f"{stream} is simulated, and the study will say so.")
    for warning in warnings:
        notes.warning(f"Warning: {warning}")
    return amplifier
