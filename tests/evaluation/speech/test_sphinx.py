"""Our search against pocketsphinx's own, which the first release used."""

import numpy as np
import pytest

from evaluation.metrics import listener
from evaluation.metrics.sound import RATE, Sound
from evaluation.metrics.sphinx.features import N_CEPSTRA, cepstra
from speech_models import aligner
from studyio.audio import read_audio

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def pocketsphinx_hears(sentences, sounds):
    recogniser, arcs, n_states = (
        aligner.recogniser_of(" ".join(sentences).split(), aligner.english_lexicon(), 1e-300),
        [],
        2,
    )
    for words in map(str.split, sentences):
        states = [0, *range(n_states, n_states + len(words) - 1), 1]
        n_states += len(words) - 1
        arcs += [(states[place], states[place + 1], 1.0, word) for place, word in enumerate(words)]
    recogniser.add_fsg("sentences", recogniser.create_fsg("sentences", 0, 1, arcs))
    recogniser.activate_search("sentences")
    for sound in sounds:
        aligner.play(recogniser, sound.samples)
        yield recogniser.hyp().hypstr if recogniser.hyp() else None


def assert_same_answers(texts, sounds):
    ours = listener.Listener(texts)
    heard = [ours.hear(sound) for sound in sounds]
    # Rounding may settle a tie either way.
    assert sum(a != b for a, b in zip(heard, pocketsphinx_hears(ours.sentences, sounds), strict=True)) <= 1
    return heard


@pytest.mark.parametrize("n_samples", [8000, 8010, 8169])
def test_the_cepstra_are_pocketsphinxs(n_samples, spoken, tmp_path):
    from pocketsphinx import Decoder

    samples = aligner.as_played(next(iter(spoken.values())).samples)[:n_samples]
    recogniser = Decoder(lm=None, dict=None, mfclogdir=str(tmp_path), loglevel="FATAL")
    recogniser.add_word("a", "AH")
    recogniser.set_align_text("a")
    recogniser.start_utt()
    recogniser.process_raw(samples.tobytes(), full_utt=True)
    recogniser.end_utt()
    expected = np.fromfile(next(tmp_path.glob("*.mfc")), ">f4", offset=4).reshape(-1, N_CEPSTRA)
    np.testing.assert_allclose(cepstra(samples), expected, atol=0.01)


def test_the_answers_are_pocketsphinxs_even_for_sounds_that_say_nothing(spoken):
    rng, sounds = np.random.default_rng(0), []
    for sound in spoken.values():
        noise = rng.normal(0, 0.15, len(sound))
        sounds += [Sound(sound.samples[::-1]), Sound(sound.samples + noise), Sound(noise)]
    heard = assert_same_answers([*spoken, "A cat or a dog."], sounds)
    assert len(set(heard)) > 2


def test_the_answers_are_pocketsphinxs_for_real_voices(real_data):
    files = sorted((real_data / "digits").glob("*.wav"))[::7]
    assert set(assert_same_answers(DIGITS, [Sound.of(*read_audio(file)) for file in files])) > set(DIGITS[:5])


def test_a_sound_too_short_for_any_sentence_gets_no_answer():
    sentences = [
        "the doctor will call you again on monday evening",
        "my brother keeps his old boat near the river",
    ]
    assert assert_same_answers(sentences, [Sound(np.hanning(RATE // 20))]) == [None]
