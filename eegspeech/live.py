"""`decode --live`: joins the LSL streams of `acquisition.live` to the decoder of `decoding.live`."""

import gc
import math
import re
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from acquisition.importing.opening import recordings_in
from acquisition.importing.options import ImportOptions
from acquisition.live.clock import Samples
from acquisition.live.decoded import READY, DecodedOutlets, Gives, Message
from acquisition.live.inlets import find_eeg
from acquisition.live.intake import MARKER_STAMP, Intake
from acquisition.live.phases import PhaseReader
from acquisition.live.replay import only_recording
from acquisition.live.speaker import Speaker
from acquisition.lsl import DECODED_STREAM, MARKER_STREAM
from acquisition.rig.channel_map import mapped_stream
from acquisition.rig.settings import Eeg, load_rig
from acquisition.streams import Stream
from decoding.live.chain import Chain, Model, chosen_subject, live_chain, subjects_of, training_chain
from decoding.live.continuous import Frames, why_not_continuous
from decoding.live.decoder import StreamDecoder, warm_up
from decoding.live.journal import Journal
from decoding.live.trialwise import WindowOutput
from decoding.live.windows import Windows
from decoding.run import Run
from studyio.errors import UserError, notes
from studyio.files import is_occupied

# Closing an outlet drops what it has not delivered.
_DELIVERY_S = 0.5


@dataclass(frozen=True)
class LiveOptions:
    """One field for each flag of `decode` that belongs to --live."""

    stream: str | None = None
    marker_stream: str | None = None
    markers: Path | None = None
    calibration: Path | None = None
    unit: str | None = None
    trials: int | None = None
    duration: float | None = None
    wait: float = 10.0
    name: str = DECODED_STREAM
    mute: bool = False
    rig: str | None = None

    def __post_init__(self) -> None:
        ImportOptions(unit=self.unit)
        for flag in ("trials", "duration", "wait"):
            if (value := getattr(self, flag)) is not None and not value > 0:
                raise UserError(f"--{flag} is {value:g}. Give a number above 0.")
        if not self.name.strip():
            raise UserError("--name is empty. Give the stream a name.")


def decode_live(
    run: Run,
    options: LiveOptions,
    *,
    subject: str | None = None,
    windows: Windows | None = None,
    folder: Path | None = None,
    as_json: bool = False,
) -> None:
    """Until Ctrl+C, a limit of the options, or the stream's end. Outputs are printed as they come."""
    if folder is None and not run.model.gives_text():
        folder = Path(time.strftime("decoded-%Y%m%d-%H%M%S"))
    if folder and is_occupied(folder):
        raise UserError(f"{folder} exists already. Name a new folder with --out.")
    subject, phases = chosen_subject(run, subject, None), PhaseReader(options.markers)
    described = load_rig(options.rig).eeg if options.rig else Eeg()
    # The outlets come first: a session looks for them before it starts a simulated amplifier.
    outlets, audio_rate = _outlets(run, options.name, windows)
    notes.info(f"The outputs are on offer as '{options.name}'. Looking for the EEG.")
    eeg = find_eeg(options.stream or described.stream, options.wait)
    if not (eeg.is_replay or eeg.simulated):
        eeg = mapped_stream(eeg, described)
    # It names files, and comes from another program.
    recording = re.sub(r"[^\w-]", "", eeg.declared.get("replay", ""))[:150] or "live"
    chain = _chain(run, eeg, recording, subject, options.calibration)
    warm_up(chain)
    decoder = StreamDecoder(chain, recording, windows)
    if decoder.needs_future and not (windows or options.markers):
        _check_replay_has(chain.model.conditions, eeg)
    _announce(run, eeg, chain, decoder, windows)
    intake = Intake(eeg, phases, markers=options.marker_stream, unit=options.unit, patience_s=options.wait)
    with ExitStack() as stack:
        speaker = Speaker(audio_rate) if audio_rate and not options.mute else None
        if speaker:
            stack.callback(speaker.close)
        facts = {"run": run.folder.resolve(), "stream": str(eeg), "simulated": run.simulated or eeg.simulated}
        journal = stack.enter_context(Journal(chain, recording, folder, facts, as_json=as_json))
        is_interrupted = _in_real_time(stack)
        with intake:
            if not (intake.has_markers or windows) and decoder.needs_future:
                notes.warning("Note: there is no marker stream yet. Without markers, --window cuts the EEG.")
            _Loop(decoder, intake, outlets, speaker, journal, options, eeg.sfreq).run(is_interrupted)
        if speaker:
            speaker.close(play_out=not is_interrupted())
        time.sleep(_DELIVERY_S * outlets.have_listeners())
    if intake.failure:
        raise UserError(f"{intake.failure} {journal.summary}")
    notes.info(journal.summary)


def _outlets(run: Run, name: str, windows: Windows | None) -> tuple[DecodedOutlets, float | None]:
    """And the rate of their sound, if they have any."""
    chain = training_chain(run)
    example, shape = warm_up(chain), chain.model.decoder.shape
    shapes: dict[str, tuple[float, int]] = {"frames": (shape.rate, shape.n_outputs)}
    gives: Gives = "text" if isinstance(example.output, str) else "frames"
    audio_rate = shape.target.audio_rate if shape.target and example.sound is not None else None
    if audio_rate:
        gives, shapes["speech"] = "speech", (audio_rate, 1)
    offered: dict[str, tuple[float, int]] = {ending: own for ending, own in shapes.items() if ending == gives}
    if not why_not_continuous(chain):
        offered |= {f"continuous-{ending}": own for ending, own in shapes.items()}
    condition = "" if windows else "+".join(chain.model.conditions)
    return DecodedOutlets(name, gives, condition, offered, simulated=run.simulated), audio_rate


def _chain(run: Run, eeg: Stream, recording: str, subject: str | None, calibration: Path | None) -> Chain:
    known = subjects_of(run)
    presumed = known[0] if len(known) == 1 and not calibration else None
    model = Model(run, subject or chosen_subject(run, None, eeg.declared.get("subject", presumed)))
    if calibration is None:
        return live_chain(model, eeg.labels, eeg.sfreq, recording, None)
    with recordings_in(calibration) as recordings:
        return live_chain(model, eeg.labels, eeg.sfreq, recording, only_recording(recordings, calibration))


def _check_replay_has(conditions: list[str], eeg: Stream) -> None:
    if eeg.is_replay and not set(conditions) <= set(eeg.declared.get("conditions", "").split()):
        raise UserError(
            f"The run decodes {'+'.join(conditions)} trials, and the replayed recording has none. Add --window to "
            "decode sliding windows, or --markers to turn its markers into trials."
        )


def _announce(run: Run, eeg: Stream, chain: Chain, decoder: StreamDecoder, windows: Windows | None) -> None:
    if run.simulated:
        notes.info("Note: this run was trained on simulated data.")
    whose = f"subject {chain.model.subject}" if chain.model.subject else "someone new"
    notes.info(f"Decoding {'the simulated ' * eeg.simulated}{eeg} as {whose}. Ctrl+C stops.")
    window = "window" if windows else f"{'+'.join(chain.model.conditions)} trial"
    after = f"{decoder.wait_s:g} s after its end" if decoder.wait_s else "at its end"
    if reasons := decoder.needs_future:
        notes.info(f"This run needs the future: {'; '.join(reasons)}. So it decodes each {window}, {after}.")
    else:
        notes.info(
            f"This run decodes sample by sample: a frame needs the next {decoder.delay_s:.3g} s of EEG. "
            f"It also decodes each {window}, {after}."
        )


def _in_real_time(stack: ExitStack) -> Callable[[], bool]:
    """Keep the collector's long pauses out, and let Ctrl+C stop between two chunks. Returns whether it came."""
    interrupted = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        stack.callback(signal.signal, number, signal.signal(number, lambda *_: interrupted.set()))
    gc.freeze()
    stack.callback(gc.unfreeze)
    return interrupted.is_set


@dataclass
class _Loop:
    decoder: StreamDecoder
    intake: Intake
    outlets: DecodedOutlets
    speaker: Speaker | None
    journal: Journal
    options: LiveOptions
    sfreq: float

    def run(self, is_interrupted: Callable[[], bool]) -> None:
        n_most = (self.options.duration or math.inf) * self.sfreq
        for arrival in self.intake.arrivals(lambda: is_interrupted() or self._has_enough):
            if isinstance(arrival, Stream):
                self._follow(arrival)
            elif not isinstance(arrival, Samples):
                self.decoder.add_event(arrival)
            elif (n_left := n_most - arrival.start) > arrival.volts.shape[1]:
                self.decoder.add_samples(arrival.start, arrival.volts)
            else:
                self.decoder.add_samples(arrival.start, arrival.volts[:, : max(round(n_left), 0)])
                break
            self._give_outputs()
        self.decoder.finish()
        self._give_outputs()

    @property
    def _has_enough(self) -> bool:
        return self.journal.n_trials >= (self.options.trials or math.inf)

    def _follow(self, markers: Stream) -> None:
        notes.info(f"Following the markers of '{markers.name}'.")
        if self.speaker and (markers.name, markers.hostname) == (MARKER_STREAM, socket.gethostname()):
            notes.info("Note: a session has this computer's loudspeaker now, so the decoder plays nothing.")
            self.speaker.close()
        self.outlets.send(Message(name=READY, markers=markers.uid))

    def _give_outputs(self) -> None:
        for output in self.decoder.outputs():
            if isinstance(output, Frames):
                self._give_frames(output)
            elif self._has_enough:
                return
            else:
                self._give_trial(output)

    def _give_frames(self, output: Frames) -> None:
        stamp = self.intake.stamp_of(output.time_s)
        self.outlets.send_signal("continuous-frames", output.frames, stamp)
        if output.sound is not None:
            self.outlets.send_signal("continuous-speech", output.sound, self.intake.stamp_of(output.sound_s))
            if self.speaker:
                self.speaker.append(output.sound)
        self.journal.add_frames(output)

    def _give_trial(self, decoded: WindowOutput) -> None:
        window, output, sound = decoded.window, decoded.output, decoded.sound
        message = Message(
            text=output if isinstance(output, str) else None,
            trial=window.name,
            number=window.told and window.told.trial,
            marker_stamp=window.told and window.told.extra[MARKER_STAMP],
        )
        frames = None if isinstance(output, str) else output
        self.outlets.send(message, self.intake.stamp_of(window.end_s), frames if sound is None else sound)
        if self.speaker and sound is not None and self.decoder.needs_future:
            self.speaker.play(sound)
        self.journal.add_trial(decoded)
