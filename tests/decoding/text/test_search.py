"""Each search against exhaustive search, in which every text is scored by the training loss."""

import math
from itertools import product

import numpy as np
import pytest
import torch
from torch.nn import functional

from decoding.text.ctc_prefixes import CtcPrefixes
from decoding.text.fusion import Fusion
from decoding.text.ngrams import STOP, fit_ngrams
from decoding.text.search import beam_search
from decoding.text.transducer_loss import transducer_loss

LONGEST, WIDE = 4, 1000


def ctc_log_prob(network, eeg, lengths, labels):
    log_probs = network(eeg, lengths).log_softmax(-1).transpose(0, 1)
    return -functional.ctc_loss(log_probs, labels, lengths, torch.tensor([labels.shape[1]]), reduction="sum")


def attention_log_prob(network, eeg, lengths, labels):
    logits = network.forced(network.encode(eeg, lengths), labels)[0]
    return -functional.cross_entropy(logits, functional.pad(labels[0], (0, 1)), reduction="sum")


def transducer_log_prob(network, eeg, lengths, labels):
    heard, n_steps = network.pool(network.encode(eeg, lengths), lengths)
    logits = network.join(heard, network.predict(functional.pad(labels, (1, 0)))[0])
    return -transducer_loss(logits, labels, n_steps, torch.tensor([labels.shape[1]]))


def language_log_prob(model, tokens):
    tokens = ["<s>", *tokens, STOP]
    return sum(model.log_prob(tuple(tokens[:place]), tokens[place]) for place in range(1, len(tokens)))


@pytest.mark.parametrize(
    ("name", "texts", "log_prob"),
    [
        ("ctc", ["abc", "bba"], ctc_log_prob),
        ("attention", ["go on up", "on go"], attention_log_prob),
        ("rnnt", ["abc", "bba"], transducer_log_prob),
    ],
)
@torch.no_grad()
def test_a_wide_beam_equals_exhaustive_search(examples, recogniser, name, texts, log_prob):
    winners, greedy_misses = set(), 0
    for seed in range(6):
        decoder = recogniser(name, examples(texts), seed=seed, units=6, bidirectional=bool(seed % 2))
        decoder.network.dense.weight *= 6
        eeg, alphabet = 2 * torch.randn(5, 6), decoder.alphabet
        every_text = [text for n in range(LONGEST + 1) for text in product((1, 2, 3), repeat=n)]
        inputs = decoder.network, eeg[None], torch.tensor([5])
        alone = np.array([log_prob(*inputs, torch.tensor([t], dtype=torch.long)).item() for t in every_text])
        ngrams = fit_ngrams(texts, alphabet.unit, 3)
        prior = [
            0.7 * language_log_prob(ngrams, [alphabet.tokens[label - 1] for label in text]) + 1.5 * len(text)
            for text in every_text
        ]
        for fusion, scores in [(None, alone), (Fusion(ngrams, alphabet, 0.7, 1.5), alone + prior)]:
            found = beam_search(decoder.prefixes(eeg), WIDE, LONGEST, fusion)
            assert found.labels == every_text[scores.argmax()]
            assert found.score == pytest.approx(scores.max(), abs=1e-4)
            winners.add(found.labels)
            greedy_misses += beam_search(decoder.prefixes(eeg), 1, LONGEST, fusion).labels != found.labels
    assert len(winners) > 3 and greedy_misses, "the cases are too easy to tell searches apart"


def test_ctc_sums_the_paths_of_a_text():
    # The best single path is two blanks, but three paths spell "a".
    found = beam_search(CtcPrefixes(np.log([[0.6, 0.4], [0.6, 0.4]])), 2, 2)
    assert (found.labels, found.score) == ((1,), pytest.approx(math.log(0.64)))


def test_ctc_reads_a_long_and_certain_trial():
    text = np.random.default_rng(0).integers(1, 5, 300)
    path = np.column_stack([text, text, 0 * text]).ravel()
    log_probs = torch.tensor(200.0 * np.eye(5)[path]).log_softmax(-1).numpy()
    assert beam_search(CtcPrefixes(log_probs), 4, len(path)).labels == tuple(text)
