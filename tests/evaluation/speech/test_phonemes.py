"""The automatic listener, alignments and phoneme groups."""

import numpy as np
import pytest
from praatio import textgrid

from evaluation.analyses.speech.comparison import Comparer, Utterance
from evaluation.analyses.speech.textgrids import read_phones
from evaluation.metrics.identification import Candidate
from evaluation.metrics.listener import Listener, align
from evaluation.metrics.phonemes import GROUPS, PHONEMES, Phone, by_group, score_phones
from evaluation.metrics.sound import RATE, Sound
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.text import plain_words


def write_grid(path, labels, tier="phones", encoding="utf-8"):
    grid = textgrid.Textgrid()
    grid.addTier(
        textgrid.IntervalTier(tier, [(n / 10, (n + 1) / 10, label) for n, label in enumerate(labels)])
    )
    grid.save(str(path), "long_textgrid", includeBlankSpaces=True)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    return path


@pytest.fixture(scope="module")
def aligned(real_data):
    path = real_data / "aligned-speech" / "cold_corpus.wav"
    sound = Sound.of(*read_audio(path))
    return sound, read_phones(path.with_suffix(".TextGrid"), len(sound) / RATE)


def test_the_listener_names_speech_and_not_silence(spoken):
    listener = Listener([*spoken, "Zxqv blorft."])
    assert len(listener.sentences) == len(spoken)
    assert [listener.hear(sound) for sound in spoken.values()] == [plain_words(text) for text in spoken]
    assert listener.hear(Sound(np.zeros(RATE, np.float32))) is None


def test_the_listener_stands_aside_for_other_languages():
    assert "English only" in Comparer([], ["你好", "谢谢", "hello"]).listener_note


def test_a_large_vocabulary_is_dealt_into_panels_and_noise_still_gets_an_answer(spoken):
    text, sound = next(iter(spoken.items()))
    comparer = Comparer(
        [], [text, *(f"{a} {b}" for a in ("red", "blue", "green", "black", "old") for b in "abcdefghi")]
    )
    noise = Sound(np.random.default_rng(0).normal(0, 0.1, len(sound)))
    compared = comparer.compare(
        Utterance("a", Candidate(sound, text), {"decoded": sound, "noise": noise}, text)
    )
    assert compared.n_choices["listener"] in (15, 16) and compared.heard["noise"] is not None
    assert compared.scores["decoded"]["listener"] == 1


def test_each_phoneme_stands_once_under_each_criterion():
    assert len(PHONEMES) == 39
    for criterion, size in {
        "consonant_manner": 24,
        "consonant_place": 24,
        "vowel_height": 15,
        "vowel_backness": 15,
    }.items():
        members = [phoneme for (own, _), group in GROUPS.items() if own == criterion for phoneme in group]
        assert len(members) == len(set(members)) == size


def test_damage_to_the_nasals_shows_in_the_nasals(aligned):
    sound, phones = aligned
    damaged, rng = sound.samples.copy(), np.random.default_rng(0)
    nasals = [phone for phone in phones if phone.phoneme in ("M", "N", "NG")]
    for phone in nasals:
        span = damaged[round(phone.start_s * RATE) : round(phone.stop_s * RATE)]
        span[:] = rng.normal(0, span.std(), len(span))
    groups = by_group(score_phones(sound, Sound(damaged), phones))
    nasal, plosive = groups["consonant_manner", "nasal"], groups["consonant_manner", "plosive"]
    assert nasal["n"] == len(nasals) > 20
    assert nasal["mcd"] > 5 * plosive["mcd"] and nasal["mel_corr"] < 0.3 < 0.8 < plosive["mel_corr"]


def test_pocketsphinx_aligns_much_as_mfa_does(aligned):
    sound, by_mfa = aligned
    ours = align(Sound(sound.samples[: round(3.9 * RATE)]), "uh so this is the sick corpus")
    middles = [(phone.phoneme, (phone.start_s + phone.stop_s) / 2) for phone in by_mfa if phone.stop_s < 3.9]
    agreed = [
        any(p.phoneme == phoneme and p.start_s <= at <= p.stop_s for p in ours) for phoneme, at in middles
    ]
    assert len(agreed) > 15 and np.mean(agreed) > 0.7


def test_words_that_cannot_be_aligned_give_no_phones(spoken):
    sound = spoken["Bring me water."]
    assert (
        align(sound, "zxqv")
        == align(Sound(sound.samples[:800]), "seven children played in the garden " * 3)
        == []
    )


@pytest.mark.parametrize(
    ("labels", "tier", "encoding"),
    [
        (["K", "AE1", "sil", "CH"], "phones", "utf-8"),
        (["k", "ae", "sp", "ch"], "Ann - Phones", "utf-8-sig"),
        (["kʰ", "æ", "spn", "tʃ"], "phone", "utf-16"),
    ],
)
def test_textgrids_are_read_in_arpabet_and_ipa(tmp_path, labels, tier, encoding):
    phones = read_phones(write_grid(tmp_path / "a.TextGrid", labels, tier, encoding), 0.4)
    assert phones == [Phone("K", 0, 0.1), Phone("AE", 0.1, 0.2), Phone("CH", 0.3, 0.4)]


def test_a_textgrid_that_does_not_fit_is_refused(tmp_path):
    path = tmp_path / "a.TextGrid"
    for labels, tier, duration_s, message in [
        (["K"], "words", 1, "no interval tier named 'phones'"),
        (["zh1", "ang4"], "phones", 1, "not English"),
        (["K"] * 9, "phones", 0.5, "its sound lasts"),
    ]:
        with pytest.raises(UserError, match=message):
            read_phones(write_grid(path, labels, tier), duration_s)
    path.write_text("hello")
    with pytest.raises(UserError, match="TextGrid"):
        read_phones(path, 1)
