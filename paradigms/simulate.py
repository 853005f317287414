"""A protocol played to the simulated subject with no window and no clock, straight into a study."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from acquisition.simulation.caps import montage_name
from acquisition.simulation.live_subject import true_timing
from acquisition.simulation.recorded_background import read_background
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.voice import VOICE_RATE, RecordedVoice, restart_espeak
from acquisition.simulation.wiring import LOUDSPEAKER_LEAK
from paradigms.plan import LEAD_IN_S, Trial, make_plan, settling_s
from paradigms.prompts import read_prompts
from paradigms.protocol import QUESTION_PHASE, Protocol
from paradigms.protocol_files import load_protocol
from paradigms.script import Script, store_script, store_stimuli
from paradigms.simulator import (
    ANSWER_S,
    background_recordings,
    check_only_simulated,
    check_signal,
    profile_named,
    simulated_cap,
)
from paradigms.sound.mixer import NOMINAL_FULL_SCALE_DB, Mixer, rms_at
from paradigms.sound.noise import noise_loop
from paradigms.stimuli import Stimulus, load_stimuli, matched, speech_gain
from speech_models.piper import names_a_voice
from studyio.audio import resample
from studyio.errors import UserError
from studyio.events import Event
from studyio.progress import progress
from studyio.study import Recording
from studyio.study_writer import RecordingData, Sound, add_recording, ensure_study, next_recording

MAX_SUBJECTS = 200
_TRACKS = ("eeg", "microphone", "playback")


def simulate_study(
    protocol: str | Path,
    study: Path | str,
    *,
    subjects: int = 3,
    signal: float = 1.0,
    seed: int = 0,
    voice: Path | None = None,
    overrides: Sequence[str] = (),
    profile: str = "linear",
    background: Path | str | None = None,
) -> list[Recording]:
    """Add one run for each of the subjects 01, 02, ... The words of a `voice` folder replace the prompts.

    `background` is a study, whose recordings lend the subjects their cap and their background in turn.
    """
    if not 1 <= subjects <= MAX_SUBJECTS:
        raise UserError(f"--subjects is {subjects}. Give a number from 1 to {MAX_SUBJECTS}.")
    restart_espeak()  # So that a seed gives the same study, whatever was spoken before.
    check_signal(signal, seed)
    study = Path(study)
    if voice and not Path(voice).is_dir() and names_a_voice(str(voice)):
        raise UserError(
            f"--voice takes a folder of recordings. For a Piper voice, give --set speech.voice={voice}."
        )
    settings = load_protocol(protocol, overrides, texts=RecordedVoice(voice).texts if voice else ())
    prompts = read_prompts(settings.prompts)
    stimuli = [] if voice else load_stimuli(settings, prompts)
    channels, sfreq = simulated_cap(settings.eeg)
    known_profile, sources = (
        profile_named(profile),
        background_recordings(Path(background)) if background else [],
    )
    noise = noise_loop(settings.noise, VOICE_RATE)
    check_only_simulated(study)
    recordings = []
    for index in progress(range(subjects), f"Simulating subjects of {settings.name}"):
        recording = next_recording(study, f"{index + 1:02d}", "01", settings.task)
        sound_s = [stimulus.duration_s for stimulus in stimuli] or [0.0] * len(prompts)
        trials = make_plan(settings, prompts, sound_s, recording.subject, f"{seed}/{recording.run}")
        script = Script(settings, trials, stimuli)
        if voice and settings.has("listen"):
            script = _heard_from_takes(script, voice, np.random.default_rng([seed, index, recording.run]))
        details: dict[str, object] = {"signal": signal, "seed": seed} | (
            {"profile": known_profile} if known_profile != "linear" else {}
        )
        if spectra := read_background(sources[index % len(sources)]) if sources else None:
            channels, sfreq = spectra.channels, spectra.sfreq
            details["background"] = sources[index % len(sources)].name
        subject = SimulatedSubject(
            recording.subject,
            seed=seed,
            run=f"{recording.task}/{recording.run}",
            signal=signal,
            channels=channels,
            sfreq=sfreq,
            mains_hz=settings.eeg.mains_hz,
            voice=RecordedVoice(voice, index) if voice else None,
            language=settings.prompts.language,
            piper_voice=settings.speech.simulated_voice,
            profile=known_profile,
            background=spectra,
        )
        _write_run(script, subject, noise, recording, details)
        recordings.append(recording)
    return recordings


def _heard_from_takes(script: Script, folder: Path, rng: np.random.Generator) -> Script:
    """Each trial hears a take of its own, by the folder's first speaker."""
    voice = RecordedVoice(folder)
    stimuli = [matched(voice.take(t.text, rng), VOICE_RATE, f"'{t.text}' in {folder}") for t in script.trials]
    heard = [name for name, phase in script.protocol.phases.items() if phase.condition == "listen"]
    trials = [
        replace(
            trial, prompt=index, phases_s=trial.phases_s | dict.fromkeys(heard, stimuli[index].duration_s)
        )
        for index, trial in enumerate(script.trials)
    ]
    return Script(script.protocol, trials, stimuli)


def _write_run(
    script: Script, subject: SimulatedSubject, noise: np.ndarray | None, recording: Recording, details: dict
) -> None:
    ensure_study(recording.root)
    stim_files = store_stimuli(script, recording.root)
    mixer = Mixer(VOICE_RATE, noise, script.protocol.noise.fade_s)
    with tempfile.TemporaryDirectory(dir=recording.root, prefix=".simulating-") as folder:
        with ExitStack() as files:
            events = _play_session(script, stim_files, _Tape(subject, mixer, Path(folder), files))
        info = _cap_info(subject, script.protocol.eeg.mains_hz)
        add_recording(recording, _from_disk(Path(folder), info, events, details))
    store_script(script, recording, stim_files, first_run=recording.run, simulation=details)


def _cap_info(subject: SimulatedSubject, mains_hz: float) -> mne.Info:
    info = mne.create_info(list(subject.channels), subject.sfreq, "eeg")
    info.set_montage(montage_name(subject.channels), match_case=False, verbose="error")
    info["line_freq"] = mains_hz
    return info


def _from_disk(folder: Path, info: mne.Info, events: list[Event], details: dict) -> RecordingData:
    eeg, microphone, playback = (np.memmap(folder / name, np.float32, "r") for name in _TRACKS)
    return RecordingData(
        eeg.reshape(-1, info["nchan"]).T,
        info,
        events,
        {"microphone": Sound(microphone, VOICE_RATE), "playback": Sound(playback, VOICE_RATE)},
        simulated=True,
        details=details,
    )


class _Tape:
    """Runs time forward, and keeps what the electrodes, microphone and loudspeaker give on disk."""

    def __init__(self, subject: SimulatedSubject, mixer: Mixer, folder: Path, files: ExitStack) -> None:
        self.subject, self.mixer = subject, mixer
        self._files = [files.enter_context((folder / name).open("wb")) for name in _TRACKS]
        self._n_eeg = self._n_sound = 0

    @property
    def now_s(self) -> float:
        return self._n_sound / VOICE_RATE

    def run(self, duration_s: float) -> None:
        n_left = round(duration_s * VOICE_RATE)
        while n_sound := min(n_left, 5 * VOICE_RATE):
            played = self.mixer.render(n_sound, self.now_s)
            self._n_sound, n_left = self._n_sound + n_sound, n_left - n_sound
            # The EEG stays behind, because muscles tense a moment before a cue's response is laid.
            n_eeg = max(0, int((self.now_s - 0.2) * self.subject.sfreq) - self._n_eeg)
            self._write(n_eeg, self.subject.microphone(n_sound) + LOUDSPEAKER_LEAK * played, played)

    def finish(self) -> None:
        self._write(round(self.now_s * self.subject.sfreq) - self._n_eeg, np.zeros(0), np.zeros(0))

    def _write(self, n_eeg: int, microphone: np.ndarray, played: np.ndarray) -> None:
        self._n_eeg += n_eeg
        for file, block in zip(self._files, (self.subject.eeg(n_eeg).T, microphone, played), strict=True):
            file.write(block.astype(np.float32).tobytes())


def _play_session(script: Script, stim_files: Sequence[str], tape: _Tape) -> list[Event]:
    protocol, events, block = script.protocol, [], None
    gain = speech_gain(script.stimuli, rms_at(protocol.speech.level_db, NOMINAL_FULL_SCALE_DB))
    for trial in script.trials:
        if trial.block != block:
            tape.mixer.fade_noise_to(0.0)
            tape.run(protocol.order.break_s if block else LEAD_IN_S)
            tape.mixer.fade_noise_to(rms_at(trial.noise_db, NOMINAL_FULL_SCALE_DB))
            tape.run(settling_s(protocol))
            block = trial.block
        for name in trial.phases_s:
            event = _phase_event(protocol, trial, name, tape.now_s)
            if event.condition == "listen":
                _hear(tape, script.stimuli[trial.prompt], gain)
                event = replace(event, stim_file=stim_files[trial.prompt])
            else:
                event = _act(protocol, trial, event, tape.subject)
            events.append(event)
            tape.run(event.duration)
        tape.run(trial.gap_s)
    tape.run(LEAD_IN_S)
    tape.finish()
    return events


def _phase_event(protocol: Protocol, trial: Trial, name: str, onset_s: float) -> Event:
    condition = "cue" if name == QUESTION_PHASE else protocol.phases[name].condition
    event = Event(onset_s, trial.phases_s[name], name, trial.number, trial.block, condition, trial.text)
    return replace(event, noise_level=trial.noise_db, status="practice" if trial.is_practice else "ok")


def _hear(tape: _Tape, stimulus: Stimulus, gain: float) -> None:
    tape.subject.hear(tape.now_s, stimulus.samples, stimulus.rate)
    tape.mixer.play(gain * resample(stimulus.samples, stimulus.rate, VOICE_RATE))


def _act(protocol: Protocol, trial: Trial, event: Event, subject: SimulatedSubject) -> Event:
    """Have the subject do what a phase without a sound asks, and say how it went."""
    if trial.question and event.trial_type == QUESTION_PHASE:
        answer = "yes" if trial.question.answer_is_yes else "no"
        extra = {"question": trial.question.text, "answer": answer, "correct": "yes"}
        return replace(event, duration=min(ANSWER_S, event.duration), extra=extra)
    if event.condition == "feedback":  # There is no decoder.
        return replace(event, extra={"feedback": "timeout"})
    if event.condition == "imagine":
        return replace(event, extra=true_timing(subject.imagine(event.onset, trial.text, event.duration)))
    if event.condition == "speak":
        timing, phase = (
            subject.speak(event.onset, trial.text, event.duration).timing,
            protocol.phases[event.trial_type],
        )
        end_s = (
            event.duration
            if phase.until == "time"
            else min(event.duration, timing.knots_s[-1] + phase.silence_s)
        )
        voiced = replace(event, voice_onset=timing.knots_s[0], voice_offset=timing.knots_s[-1])
        return replace(voiced, duration=end_s, extra=true_timing(timing))
    return event
