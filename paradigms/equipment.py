"""Everything that a session uses, checked and opened before the subject sees anything."""

from contextlib import ExitStack, closing
from dataclasses import dataclass

from acquisition.simulation.live import AMPLIFIER_STREAM, LiveRig, RigSettings
from acquisition.streams import Stream
from paradigms.checks import (
    check_cap,
    check_disk,
    check_fonts,
    check_samples,
    find_amplifier,
    find_companions,
)
from paradigms.feedback import Feedback
from paradigms.outlets import MarkerOutlet
from paradigms.protocol import Protocol
from paradigms.screen.display import ensure_display
from paradigms.screen.stage import Stage
from paradigms.script import Script
from paradigms.simulated_rig import check_only_simulated, simulated_cap
from paradigms.sound.calibration import check_timing, read_calibration
from paradigms.sound.card import SoundCard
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
    """`microphone` is there only where speaking may end before its limit, or where `checks_voice`."""

    stage: Stage
    mixer: Mixer
    card: SoundCard
    levels: Levels
    markers: MarkerOutlet
    streams: list[Stream]
    microphone: Tap | None
    checks_voice: bool
    triggers: TriggerPort | None
    rig: LiveRig | None
    feedback: Feedback | None

    @property
    def amplifier(self) -> Stream:
        return self.streams[0]

    @property
    def failure(self) -> str | None:
        return next(
            (part.failure for part in (self.card, self.triggers, self.rig) if part and part.failure), None
        )


def sound_devices(protocol: Protocol, *, simulated: bool) -> tuple[Device | None, Device | None]:
    """The output and the microphone. A simulation opens a real microphone only if one is named."""

    def find(direction: Direction, *, needed: bool) -> Device | None:
        try:
            return find_device(protocol.devices, direction)
        except UserError:
            if needed:
                raise
            return None

    named = protocol.devices
    microphone = None
    if named.microphone or not simulated:
        microphone = find(
            "input", needed=bool(named.microphone) or protocol.has("speak") or protocol.has("imagine")
        )
    output = None
    if protocol.plays_sound:
        output = find("output", needed=bool(named.output or microphone) or not simulated)
    return output, microphone


def open_equipment(
    script: Script, recording: Recording, simulation: Simulation | None, stack: ExitStack
) -> Equipment:
    """All of it closes with `stack`."""
    protocol, devices = script.protocol, script.protocol.devices
    fonts, _ = check_fonts(script)
    noise = noise_loop(protocol.noise, devices.rate)
    amplifier = None if simulation else _real_amplifier(protocol)
    if amplifier is None or amplifier.simulated:
        check_only_simulated(recording.root)
    channels, sfreq = (amplifier.labels, amplifier.sfreq) if amplifier else simulated_cap(protocol.eeg)
    check_disk(recording.root, script, len(channels), sfreq)
    others = find_companions(protocol.eeg, amplifier)
    output, microphone = sound_devices(protocol, simulated=bool(simulation))
    levels = playable_levels(script, noise, read_calibration(output, devices))
    triggers = stack.enter_context(TriggerPort(devices)) if devices.trigger_port else None
    ensure_display(virtual_will_do=bool(simulation))

    feedback = stack.enter_context(closing(Feedback(protocol))) if protocol.has("feedback") else None
    markers = MarkerOutlet((amplifier.source_id or amplifier.name) if amplifier else AMPLIFIER_STREAM)
    mixer = Mixer(devices.rate, noise, protocol.noise.fade_s)
    latency_s = levels.calibration.latency_s or 0.0
    card = SoundCard(devices, mixer if protocol.plays_sound else None, output, microphone, latency_s)
    playback, heard = (outlet.stream if outlet else None for outlet in (card.playback, card.microphone))
    rig = None
    if simulation:
        settings = _rig_settings(protocol, recording, simulation)
        wiring = {"markers": markers.stream, "playback": playback, "microphone": heard is None}
        rig = stack.enter_context(LiveRig(settings.model_copy(update=wiring)))
        amplifier, heard = rig.amplifier, heard or rig.microphone
    if feedback:
        feedback.wait_until_followed(markers.stream)
    # A rehearsal leaves the rest of the screen to the person who watches it.
    screen = protocol.screen.model_copy(update={"full_screen": False}) if simulation else protocol.screen
    stage = stack.enter_context(Stage(screen, fonts))
    stack.enter_context(card)
    if output and not (simulation and levels.calibration.latency_s is None):
        check_timing(levels.calibration, output, card.time_sources["output"])
    checks_voice = protocol.needs_voice_check and not simulation
    if checks_voice:
        check_microphone(card, mixer if output else None)
    tap = None
    if heard and (
        checks_voice or any(p.condition == "speak" and p.until != "time" for p in protocol.phases.values())
    ):
        longest_s = max(sum(trial.phases_s.values()) + trial.gap_s for trial in script.trials)
        tap = stack.enter_context(closing(Tap(heard, longest_s + _SPARE_S)))
    # Import takes the first stream for the amplifier.
    streams = [stream for stream in (amplifier, markers.stream, heard, playback, *others) if stream]
    return Equipment(stage, mixer, card, levels, markers, streams, tap, checks_voice, triggers, rig, feedback)


def _real_amplifier(protocol: Protocol) -> Stream:
    amplifier = find_amplifier(protocol.eeg.stream)
    for warning in [*check_cap(amplifier, protocol.eeg), *check_samples(amplifier, protocol.eeg.mains_hz)]:
        notes.warning(f"Warning: {warning}")
    if amplifier.is_replay:
        notes.warning(
            f"Warning: {amplifier} is a replay of an earlier recording, and not this subject's EEG."
        )
    if amplifier.simulated:
        notes.warning(f"Warning: {amplifier} is simulated, and the study will say so.")
    return amplifier


def _rig_settings(protocol: Protocol, recording: Recording, simulation: Simulation) -> RigSettings:
    channels, sfreq = simulated_cap(protocol.eeg)
    return RigSettings(
        subject=recording.subject,
        seed=simulation.seed,
        run=recording.name,
        signal=simulation.signal,
        channels=channels,
        sfreq=sfreq,
        mains_hz=protocol.eeg.mains_hz,
        language=protocol.prompts.language,
        stimuli=str((recording.root / "stimuli").resolve()),
    )
