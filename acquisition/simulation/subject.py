"""The forward model: a subject who hears, speaks and imagines, pulled block by block."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal as dsp

from acquisition.simulation.background import Background
from acquisition.simulation.caps import CAPS, electrode_directions
from acquisition.simulation.head import surface_patterns
from acquisition.simulation.realistic import Articulators, Contacts, Cortex, Profile
from acquisition.simulation.recorded_background import BackgroundSpectra, RecordedBackground
from acquisition.simulation.response import Area, band_levels
from acquisition.simulation.timing import Timing, draw_timing, warp_speech
from acquisition.simulation.voice import VOICE_RATE, EspeakVoice, PiperVoice, Voice
from studyio.audio import resample

_SPEECH_RMS, _ROOM_RMS, _MUSCLE_V = 0.05, 2e-4, 14e-6
_OWN_VOICE_GAIN, _IMAGINED_GAIN = 0.5, 0.6
_SPOKEN_SPREAD, _IMAGINED_SPREAD = 0.08, 0.18
_JAW_AND_NECK = np.array([[-1, 0.3, -0.4], [1, 0.3, -0.4], [-0.8, -0.6, -0.5], [0.8, -0.6, -0.5]])


@dataclass(frozen=True)
class Utterance:
    """`samples`, at `VOICE_RATE`, begin `timing.knots_s[0]` seconds after the cue."""

    samples: np.ndarray
    timing: Timing


class _Timeline:
    """Waveforms laid at sample positions and read off in order. What is already past is dropped."""

    def __init__(self, rate: float) -> None:
        self._rate, self._position = rate, 0
        self._laid: list[tuple[int, np.ndarray]] = []

    def lay(self, onset_s: float, waveform: np.ndarray) -> None:
        self._laid.append((round(onset_s * self._rate), waveform))

    def add_next_to(self, block: np.ndarray) -> np.ndarray:
        first, last = self._position, self._position + block.shape[-1]
        for start, waveform in self._laid:
            low, high = max(first, start), min(last, start + waveform.shape[-1])
            if low < high:
                block[..., low - first : high - first] += waveform[..., low - start : high - start]
        self._laid = [
            (start, waveform) for start, waveform in self._laid if start + waveform.shape[-1] > last
        ]
        self._position = last
        return block


class SimulatedSubject:
    """Times are seconds from the first sample. Say what happens before pulling the samples it touches.

    `label` and `seed` fix the head and the voice; `run` varies all that is left to chance.
    `signal` scales the response to speech: 0 is none, 1 weak, 10 strong.
    A `background` has these `channels` and this `sfreq`, and takes the place of the simulated one.
    `without` leaves sources out: brain, amplifier, alpha, blinks, drift, mains, muscle, movement.
    """

    def __init__(
        self,
        label: str,
        *,
        seed: int = 0,
        run: int | str = 0,
        signal: float = 1.0,
        channels: Sequence[str] = CAPS["32"],
        sfreq: float = 1000.0,
        mains_hz: float = 50.0,
        voice: Voice | None = None,
        language: str | None = None,
        piper_voice: str | None = None,
        without: Collection[str] = (),
        profile: Profile = "linear",
        background: BackgroundSpectra | None = None,
    ) -> None:
        self.channels, self.sfreq = tuple(channels), sfreq
        self._signal, self._without = signal, without
        identity = [seed, zlib.crc32(label.encode())]
        anatomy = np.random.default_rng(identity)
        chance = np.random.default_rng([*identity, 1, zlib.crc32(str(run).encode())])
        noise, self._behaviour, self._muscle_chance, self._room = chance.spawn(4)
        pitch = int(anatomy.integers(35, 70))
        self._voice = voice or (
            PiperVoice(piper_voice, pitch) if piper_voice else EspeakVoice(language, pitch)
        )
        electrodes = electrode_directions(channels)
        self._auditory = Area("auditory", electrodes, sfreq, anatomy)
        self._motor = Area("motor", electrodes, sfreq, anatomy)
        self._muscle_mix = surface_patterns(electrodes, _JAW_AND_NECK + anatomy.normal(0, 0.1, (4, 3)), 0.5)
        cortex, contact, self._movement_chance = chance.spawn(3)
        contacts = Contacts(len(channels), sfreq, contact) if profile == "realistic" else None
        self._background = (
            RecordedBackground(background, noise)
            if background
            else Background(electrodes, sfreq, mains_hz, anatomy, noise, without, contacts)
        )
        self._cortex = Cortex(sfreq, signal, cortex) if contacts else None
        self._articulators = Articulators(electrodes, sfreq, anatomy) if contacts else None
        self._unread = np.zeros((len(channels), 0))
        self._eeg, self._sound = _Timeline(sfreq), _Timeline(VOICE_RATE)
        self._last_takes: dict[str, np.ndarray] = {}

    def rehearse(self, texts: Collection[str]) -> None:
        """A natural voice is too slow to find its words while a live session waits."""
        for text in texts if isinstance(self._voice, PiperVoice) else ():
            self._voice.take(text, self._behaviour)

    def hear(self, onset_s: float, samples: np.ndarray, rate: float) -> None:
        levels = band_levels(resample(samples, rate, VOICE_RATE), self.sfreq)
        self._eeg.lay(onset_s, self._signal * self._auditory.respond(self._drive(onset_s, levels)))

    def speak(self, cue_s: float, text: str, max_s: float | None = None) -> Utterance:
        """Say the text after a reaction time, hurrying if it would not end within `max_s` of the cue."""
        take = self._last_takes[text] = self._voice.take(text, self._behaviour)
        timing = draw_timing(self._behaviour, len(take) / VOICE_RATE, max_s, _SPOKEN_SPREAD)
        speech = warp_speech(take, timing)
        speech *= _SPEECH_RMS * self._behaviour.uniform(0.8, 1.25) / speech.std()
        onset_s = cue_s + timing.knots_s[0]
        self._sound.lay(onset_s, speech)
        self._produce(onset_s, speech, 1.0)
        self._tense_muscles(cue_s, timing, max_s)
        self._move(cue_s, timing, speech, max_s)
        return Utterance(speech, timing)

    def imagine(self, cue_s: float, text: str, max_s: float | None = None) -> Timing:
        """The response to speaking, weaker and on a timing of its own, with no sound and no muscle noise."""
        take = self._last_takes[text] if text in self._last_takes else self._voice.take(text, self._behaviour)
        timing = draw_timing(self._behaviour, len(take) / VOICE_RATE, max_s, _IMAGINED_SPREAD)
        self._produce(cue_s + timing.knots_s[0], warp_speech(take, timing), _IMAGINED_GAIN)
        return timing

    def eeg(self, n_samples: int) -> np.ndarray:
        """The next (channels, samples) in volts. Block sizes do not change the result."""
        blocks = [self._unread]
        n_ready = self._unread.shape[1]
        while n_ready < n_samples:
            blocks.append(self._background.next_block())
            n_ready += blocks[-1].shape[1]
        ready = np.hstack(blocks) if len(blocks) > 1 else self._unread
        self._unread = ready[:, n_samples:].copy()
        return self._eeg.add_next_to(ready[:, :n_samples]).astype(np.float32)

    def microphone(self, n_samples: int) -> np.ndarray:
        """The next samples at `VOICE_RATE`: the voice in a quiet room."""
        return self._sound.add_next_to(self._room.normal(0, _ROOM_RMS, n_samples)).astype(np.float32)

    def _drive(self, onset_s: float, levels: np.ndarray) -> np.ndarray:
        return self._cortex.drive(onset_s, levels) if self._cortex else levels

    def _move(self, cue_s: float, timing: Timing, speech: np.ndarray, max_s: float | None) -> None:
        if self._articulators is None or "movement" in self._without:
            return
        # As with the muscles, at signal 0 the movements are left to chance.
        rng, truth = self._movement_chance, min(self._signal, 1.0)
        unrelated = draw_timing(rng, rng.uniform(0.8, 3.0), max_s, _SPOKEN_SPREAD)
        levels = band_levels(speech, self.sfreq)
        syllables = rng.exponential(1.0, (len(levels), 1 + int(5 * unrelated.duration_s)))
        for share, start_s, each in (
            (truth, timing.knots_s[0], levels),
            (1 - truth, unrelated.knots_s[0], np.repeat(syllables, round(self.sfreq / 5), axis=1)),
        ):
            lead_s = min(self._articulators.lead_samples / self.sfreq, start_s)
            self._eeg.lay(cue_s + start_s - lead_s, share * self._articulators.artefact(each))

    def _produce(self, onset_s: float, speech: np.ndarray, gain: float) -> None:
        levels = self._drive(onset_s, band_levels(speech, self.sfreq))
        response = self._motor.respond(levels) + _OWN_VOICE_GAIN * self._auditory.respond(levels)
        self._eeg.lay(onset_s, self._signal * gain * response)

    def _tense_muscles(self, cue_s: float, timing: Timing, max_s: float | None) -> None:
        # When the muscles work tells of the sentence too, so at signal 0 it must be left to chance.
        rng, truth = self._muscle_chance, min(self._signal, 1.0)
        unrelated = draw_timing(rng, rng.uniform(0.8, 3.0), max_s, _SPOKEN_SPREAD)
        knots = truth * np.array(timing.knots_s) + (1 - truth) * np.array(unrelated.knots_s)
        n_samples = round((knots[-1] - knots[0] + 0.2) * self.sfreq)
        high_pass = dsp.butter(2, min(25.0, self.sfreq / 4), "high", fs=self.sfreq, output="sos")
        firing = dsp.sosfilt(high_pass, rng.standard_normal((len(_JAW_AND_NECK), n_samples)))
        heights = rng.lognormal(0, 0.5, 2 + int(6 * n_samples / self.sfreq))
        bursts = np.interp(np.linspace(0, len(heights) - 1, n_samples), np.arange(len(heights)), heights)
        noise = self._muscle_mix @ (firing * bursts * dsp.windows.tukey(n_samples, 0.2))
        if "muscle" not in self._without:
            self._eeg.lay(cue_s + knots[0] - 0.1, _MUSCLE_V * noise)
