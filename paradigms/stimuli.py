"""The sound of each prompt: the lab's recording or a draft by espeak-ng or Piper, matched in loudness."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.simulation.voice import VOICE_RATE, synthesize, synthesize_naturally
from paradigms.prompts import Prompt
from paradigms.protocol import Protocol
from studyio.audio import AUDIO_SUFFIXES, match_loudness, read_audio
from studyio.errors import UserError, suggest
from studyio.progress import progress
from studyio.text import plain_words

# Low enough that the peaks of speech stay within full scale.
STORED_LUFS = -30.0
_DRAFT_WORDS_A_MINUTE = 130


@dataclass(frozen=True)
class Stimulus:
    samples: np.ndarray
    rate: float
    is_draft: bool = False

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate


def matched(samples: np.ndarray, rate: float, where: str, *, is_draft: bool = False) -> Stimulus:
    if np.ptp(samples) < 1e-4:
        raise UserError(f"{where} is silent. Replace it.")
    samples = match_loudness(samples - samples.mean(), rate, STORED_LUFS)
    if np.abs(samples).max() >= 1:
        raise UserError(f"{where} has a peak that would clip at the others' loudness. Edit the click out.")
    return Stimulus(samples, rate, is_draft)


def load_stimuli(protocol: Protocol, prompts: Sequence[Prompt]) -> list[Stimulus]:
    """One for each prompt, or none if the protocol plays no speech."""
    if not protocol.has("listen"):
        return []
    if not protocol.prompts.sounds and not any(prompt.sound for prompt in prompts):
        return [_draft(prompt, protocol) for prompt in progress(prompts, "Speaking drafts")]
    by_text = _files_by_text(protocol.prompts.sounds) if protocol.prompts.sounds else {}
    paths = [_find_sound(prompt, by_text, protocol.prompts.sounds) for prompt in prompts]
    return [matched(*read_audio(path), str(path)) for path in progress(paths, "Reading stimuli")]


def speech_gain(stimuli: Sequence[Stimulus], rms: float) -> float:
    """The gain that brings the stimuli, on average, to an RMS. One gain for all keeps them matched."""
    powers = [np.mean(np.square(stimulus.samples)) for stimulus in stimuli]
    return rms / float(np.sqrt(np.mean(powers))) if powers else 0.0


def _draft(prompt: Prompt, protocol: Protocol) -> Stimulus:
    if protocol.speech.voice:
        speech = synthesize_naturally(prompt.text, protocol.speech.voice)
    else:
        speech = synthesize(prompt.text, protocol.prompts.language, speed=_DRAFT_WORDS_A_MINUTE)
    return matched(speech, VOICE_RATE, prompt.where, is_draft=True)


def _files_by_text(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise UserError(f"prompts.sounds names {folder}, which is not a folder. Check the path.")
    files = [path for path in sorted(folder.glob("[!.]*")) if path.suffix.casefold() in AUDIO_SUFFIXES]
    return {plain_words(path.stem): path for path in files}


def _find_sound(prompt: Prompt, by_text: dict[str, Path], folder: Path | None) -> Path:
    if prompt.sound is None:
        if plain_words(prompt.text) not in by_text:
            advice = f", or put a file named after the prompt in {folder}" if folder else ""
            raise UserError(
                f"{prompt.where}: '{prompt.text}' has no sound. Name one in a 'sound' column{advice}."
            )
        return by_text[plain_words(prompt.text)]
    if prompt.sound.is_file():
        return prompt.sound
    # A list made on Windows need not have the files' letter case.
    beside = {path.name: path for path in prompt.sound.parent.glob("*") if path.is_file()}
    wanted = prompt.sound.name.casefold()
    if (
        len(alike := [name for name in beside if unicodedata.normalize("NFC", name).casefold() == wanted])
        == 1
    ):
        return beside[alike[0]]
    sounds = [name for name in beside if Path(name).suffix.casefold() in AUDIO_SUFFIXES]
    advice = suggest(prompt.sound.name, sounds)[:200] if sounds else "Check the path."
    raise UserError(f"{prompt.where}: the sound file {prompt.sound} does not exist. {advice}")
