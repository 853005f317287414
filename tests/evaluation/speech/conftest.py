import numpy as np
import pytest

from acquisition.simulation.voice import VOICE_RATE, EspeakVoice
from evaluation.metrics.sound import Sound

SENTENCES = (
    "Open the window.",
    "Bring me water.",
    "I need some help.",
    "Turn off the light.",
    "Call my brother.",
    "The tea is hot.",
    "Seven children played.",
    "Good music, please!",
)


@pytest.fixture(scope="session")
def spoken():
    """Synthetic speech, by its text."""
    voice, rng = EspeakVoice("en", 50), np.random.default_rng(0)
    takes = {text: voice.take(text, rng) for text in SENTENCES}
    return {text: Sound.of(0.5 * take / np.abs(take).max(), VOICE_RATE) for text, take in takes.items()}
