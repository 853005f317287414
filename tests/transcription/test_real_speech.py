import numpy as np

from benchmarks.spoken_studies import import_takes
from benchmarks.transcription import digit_takes, onset_errors_s, transcribed


def test_wrong_prompts_of_real_digits_are_flagged(real_data, tmp_path):
    files = sorted((real_data / "digits").glob("*_jackson_10.wav"))
    takes, kinds = zip(*list(digit_takes(files, np.random.default_rng(0)))[: len(files)], strict=True)
    flagged = np.array([not row["matches"] for row in transcribed(import_takes(tmp_path / "study", takes))])
    is_wrong = np.array(kinds) == "wrong prompt"
    assert flagged[is_wrong].all() and flagged[~is_wrong].sum() <= 1


def test_word_onsets_are_those_of_the_montreal_forced_aligner(real_data, tmp_path):
    errors_s, n_words = onset_errors_s(tmp_path / "study", real_data / "aligned-speech" / "cold_corpus.wav")
    assert len(errors_s) > 0.8 * n_words and np.median(errors_s) < 0.04
