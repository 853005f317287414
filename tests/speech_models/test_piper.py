import json
import subprocess
import sys

import numpy as np

from paradigms.simulate import simulate_study
from speech_models.piper import LJSPEECH, piper_voice
from speech_models.whisper import RATE, load_whisper
from studyio.audio import read_audio
from studyio.words import words_of

TEXTS = ["Please open the window.", "Well, is it seven? It is!"]
_PIPER_ITSELF = """
import json, sys, piper
voice = piper.PiperVoice.load(sys.argv[1])
print(json.dumps([["".join(sentence) for sentence in voice.phonemize(text)] for text in sys.argv[2:]]))
"""


def test_the_voice_reads_the_phonemes_that_piper_gives_it():
    voice = piper_voice(LJSPEECH)
    # In a process of its own, since it brings another espeak-ng.
    command = [sys.executable, "-c", _PIPER_ITSELF, voice.files.paths[0], *TEXTS]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert [list(voice.symbols(text)) for text in TEXTS] == theirs


def test_a_seed_fixes_a_take():
    first, again, other = (piper_voice(LJSPEECH).speak("Yes.", seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_protocol_names_the_voice_of_its_stimuli_and_of_the_simulated_subject(tmp_path):
    settings = ["prompts.count=1", "order.repeats=1", "order.practice_trials=0", "eeg.sfreq=250"]

    def sounds(name, *voices):
        (recording,) = simulate_study(
            "listen-speak", tmp_path / name, subjects=1, overrides=[*settings, *voices]
        )
        heard, said = (next(e for e in recording.events() if e.condition == c) for c in ("listen", "speak"))
        stimulus = read_audio(recording.root / "stimuli" / heard.stim_file, RATE)[0]
        track = recording.audio_file("microphone")
        return heard.text, stimulus, read_audio(track, RATE, start_s=said.onset, duration_s=said.duration)[0]

    text, stimulus, speech = sounds("natural", f"speech.voice={LJSPEECH}")
    for sound in (stimulus, speech):
        assert words_of(load_whisper("openai/whisper-base").transcript(sound, "en")) == words_of(text)
    _, by_espeak, by_subject = sounds("subject", f"speech.subject_voice={LJSPEECH}")
    assert len(by_espeak) != len(stimulus) and abs(len(by_subject) - len(speech)) < 0.1 * RATE
