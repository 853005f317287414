"""`doctor`: every check of a run, each reported whatever the others found."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from acquisition.rig.settings import Delays
from acquisition.simulation.faults import Fault
from acquisition.simulation.live import LiveSimulator
from paradigms.amplifier import Amplifier, real_amplifier, simulated_amplifier, start_simulator
from paradigms.calibration.delays import timing_of
from paradigms.calibration.store import Setup, read_calibration
from paradigms.checks import check_amplifier, check_disk, check_fonts, check_own_sound, find_companions
from paradigms.equipment import check_sound_timing, sound_devices
from paradigms.feedback import find_decoder
from paradigms.plan import make_plan
from paradigms.prompts import read_prompts
from paradigms.protocol import Protocol
from paradigms.protocol_files import load_rig_protocol
from paradigms.screen.display import ensure_display
from paradigms.screen.fonts import FontChoice
from paradigms.screen.subject_screen import SubjectScreen
from paradigms.script import Script, make_script
from paradigms.simulator import simulated_cap
from paradigms.sound.card import SoundCard
from paradigms.sound.chirps import chirp_rms
from paradigms.sound.levels import playable_levels
from paradigms.sound.mixer import Mixer
from paradigms.sound.noise import noise_loop
from paradigms.triggers import TriggerPort
from paradigms.voice_check import check_microphone
from studyio.errors import UserError
from studyio.progress import progress

Found = tuple[str, list[str]]


@dataclass(frozen=True)
class Finding:
    """`calibration` belongs to the check of the sound, and says when the rig was last measured."""

    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    calibration: str | None = None

    def __str__(self) -> str:
        status = self.status.upper() if self.status == "failed" else self.status
        return f"{status:<8} {self.check:<9} {self.detail}"


def examine(
    protocol: str | None,
    study: Path,
    overrides: Sequence[str] = (),
    rig_file: str | None = None,
    *,
    simulate: bool = False,
    faults: frozenset[Fault] = frozenset(),
) -> list[Finding]:
    """With `simulate`, what a rehearsal needs, and a simulated amplifier that has these `faults`."""
    settings = load_rig_protocol(protocol, overrides, rig_file)
    if faults and not simulate:
        raise UserError("--fault plants a fault in the simulated amplifier. Add --simulate.")
    with ExitStack() as stack:
        simulator = stack.enter_context(start_simulator(settings, Delays())) if simulate else None
        if simulator:
            simulator.plant(faults)
        return _findings(_Examination(settings, study, simulator))


def _findings(rig: "_Examination") -> list[Finding]:
    checks: dict[str, Callable[[], Found]] = {
        "display": rig.display,
        "stimuli": rig.stimuli,
        "fonts": rig.fonts,
        "sound": rig.sound,
        "eeg": rig.eeg,
        "disk": rig.disk,
    }
    if rig.protocol.devices.trigger_port:
        checks["triggers"] = rig.triggers
    if rig.protocol.has("feedback"):
        checks["decoder"] = rig.decoder
    findings = []
    for name in progress(list(checks), "Checking"):
        try:
            detail, warnings = checks[name]()
            findings.append(
                Finding(name, "warning" if warnings else "ok", " ".join([f"{detail}.", *warnings]))
            )
        except UserError as error:
            findings.append(Finding(name, "failed", str(error)))
    return [
        replace(each, calibration=rig.calibration) if each.check == "sound" else each for each in findings
    ]


class _Examination:
    """Each check returns what it found, and warnings."""

    def __init__(self, protocol: Protocol, study: Path, simulator: LiveSimulator | None) -> None:
        self.protocol, self._study, self._simulator = protocol, study, simulator
        self.calibration: str | None = None

    @cached_property
    def _script(self) -> Script:
        """Without stimuli where they are at fault, so that the other checks can still be made."""
        try:
            return make_script(self.protocol, "01")
        except UserError:
            prompts = read_prompts(self.protocol.prompts)
            return Script(self.protocol, make_plan(self.protocol, prompts, [0.0] * len(prompts), "01"), [])

    @cached_property
    def _amplifier(self) -> Amplifier | UserError:
        if self._simulator:
            return replace(simulated_amplifier(self.protocol.eeg), stream=self._simulator.amplifier)
        try:
            return real_amplifier(self.protocol.eeg)
        except UserError as error:
            return error

    def display(self) -> Found:
        ensure_display(virtual_will_do=bool(self._simulator))
        with SubjectScreen(
            self.protocol.screen, FontChoice(), in_window=bool(self._simulator)
        ) as subject_screen:
            return str(subject_screen), [] if subject_screen.has_vertical_sync else [
                "Visual markers may be a frame off. Turn vertical sync on in the graphics driver."
            ]

    def stimuli(self) -> Found:
        self._script = script = make_script(self.protocol, "01")
        noise_loop(self.protocol.noise, self.protocol.devices.rate)
        n_prompts = len({trial.prompt for trial in script.trials})
        drafts = any(stimulus.is_draft for stimulus in script.stimuli)
        return f"{n_prompts} prompts, {len(script.stimuli)} sounds", [
            f"They are drafts by {self.protocol.speech.voice or 'espeak-ng'}. "
            "A list's 'sound' column names your own recordings."
        ] * drafts

    def fonts(self) -> Found:
        return ", ".join(sorted(check_fonts(self._script)[1])), []

    def sound(self) -> Found:
        devices, warnings = self.protocol.devices, []
        output, microphone = sound_devices(self.protocol, simulated=bool(self._simulator))
        amplifier = self._amplifier if isinstance(self._amplifier, Amplifier) else None
        setup = Setup(self.protocol, output, microphone, amplifier.identity if amplifier else None)
        calibration = read_calibration(setup)
        timing = timing_of(calibration.measurements, self.protocol.delays)
        self.calibration = f"{timing.last_measured} {calibration.level_last_measured}"
        playable_levels(self._script, noise_loop(self.protocol.noise, devices.rate), calibration)
        mixer = Mixer(devices.rate) if output else None
        with SoundCard(devices, mixer, output, microphone) as card:
            if not self._simulator or microphone or timing.measurements:
                check_sound_timing(setup, timing, card)
            if (
                mixer
                and not self._simulator
                and self.protocol.records_own_sound
                and (amplifier or not self.protocol.eeg.sound_channel)
            ):
                check_own_sound(self.protocol, card, mixer, amplifier, chirp_rms(calibration.reference_db))
            try:
                if card.microphone:
                    check_microphone(card.microphone.stream, mixer)
                elif self._simulator and self._simulator.microphone:
                    check_microphone(self._simulator.microphone, None)
            except UserError as error:
                if self.protocol.needs_voice_check:
                    raise
                warnings.append(str(error))
        if output and timing.delays.output_s is None:
            warnings.append("The latency is not calibrated. Run `eegspeech calibrate --only latency`.")
        if output and calibration.full_scale_db is None:
            warnings.append(
                "The level is not calibrated, so levels are not dB SPL. Run `eegspeech calibrate --only level`."
            )
        found = {way: f"{own['device']} ({own['time_source']} times)" for way, own in card.facts.items()}
        heard = found.get("input", "simulated" if self._simulator else "none")
        named = f"Output: {found.get('output', 'none')}. Microphone: {heard}."
        return f"{named} {timing.last_measured} {timing.corrections}".rstrip(". "), warnings

    def eeg(self) -> Found:
        if isinstance(amplifier := self._amplifier, UserError):
            raise amplifier
        stream, warnings = amplifier.mapped, check_amplifier(amplifier)
        if not (stream.simulated or (amplifier.eeg.reference and amplifier.eeg.ground)):
            warnings.append(
                "The rig's eeg.reference and eeg.ground are not both given, so the study will say n/a."
            )
        streams = [stream, *find_companions(amplifier.eeg, stream)]
        return ", ".join(map(str, streams)), ["It is simulated."] * stream.simulated + warnings

    def disk(self) -> Found:
        channels, sfreq = simulated_cap(self.protocol.eeg)
        return check_disk(self._study, self._script, len(channels), sfreq), []

    def decoder(self) -> Found:
        stream = find_decoder(self.protocol)
        found = f"'{stream.name}' gives {stream.declared['gives']}"
        return found, ["It was trained on simulated data."] * stream.simulated

    def triggers(self) -> Found:
        with TriggerPort(self.protocol.devices):
            return f"{self.protocol.devices.trigger_port} opens", []
