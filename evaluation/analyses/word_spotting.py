"""Does the EEG embedding tell whether a sentence holds one of some keywords?"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from decoding.data.example import Example
from decoding.models.fesde import Fesde
from decoding.run import Run
from evaluation.data.models import FittedModel, fitted_models
from evaluation.findings import Findings, Section, Table, as_text
from evaluation.statistics.verdict import ALPHA
from studyio.errors import UserError
from studyio.text import plain_words
from studyio.words import is_unspaced

MAX_KEYWORDS, N_SHUFFLES = 30, 9999
ALL = "all"
# The inverse strength of the classifier's penalty: there are often more inputs than trials.
_PENALTY_C = 0.1
_COLUMNS = {
    "n_trials": "Trials",
    "n_with_keyword": "With a keyword",
    "f1": "F1",
    "chance_f1": "Chance",
    "chance_f1_95": "Chance, 95th percentile",
    "p_value": "p",
    "length_only_f1": "Length alone",
}


@dataclass(frozen=True)
class Spotted:
    """One test trial: whether it holds a keyword, and the guesses from its EEG and from its length."""

    sentence: str
    test_set: str | None
    truth: bool
    from_eeg: bool
    from_length: bool


def holds_keyword(sentence: str, keywords: Iterable[str]) -> bool:
    """Whole words, except in scripts that are written without spaces."""
    return any((word if is_unspaced(word) else f" {word} ") in f" {sentence} " for word in keywords)


def frequent_words(sentences: Iterable[str]) -> list[str]:
    """The content words that most sentences share, for as long as half of the sentences hold none."""
    distinct = sorted(set(sentences))
    counts = Counter(word for sentence in distinct for word in set(sentence.split()) - ENGLISH_STOP_WORDS)
    keywords: list[str] = []
    marked: set[str] = set()
    for word in sorted(counts, key=lambda word: (-counts[word], word)):
        with_word = marked | {sentence for sentence in distinct if holds_keyword(sentence, [word])}
        if len(with_word) <= len(distinct) / 2:
            keywords, marked = [*keywords, word], with_word
        if len(keywords) == MAX_KEYWORDS:
            break
    return keywords


def unweighted_f1(truth: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The mean F1 of 'yes' and of 'no', over the last axis of boolean arrays."""
    n_wrong = (truth != guess).sum(axis=-1)
    n_right = [(truth & guess).sum(axis=-1), (~truth & ~guess).sum(axis=-1)]
    return np.mean([2 * n / np.maximum(2 * n + n_wrong, 1) for n in n_right], axis=0)


def against_chance(trials: Sequence[Spotted], seed: int) -> dict[str, Any]:
    """Chance permutes the answers over whole sentences, since trials of one sentence are alike."""
    truth, from_eeg, from_length = np.array([(t.truth, t.from_eeg, t.from_length) for t in trials]).T
    _, first, sentence = np.unique([t.sentence for t in trials], return_index=True, return_inverse=True)
    rng = np.random.default_rng(seed)
    chance = np.array(
        [unweighted_f1(rng.permutation(truth[first])[sentence], from_eeg) for _ in range(N_SHUFFLES)]
    )
    f1, length_only_f1 = float(unweighted_f1(truth, from_eeg)), float(unweighted_f1(truth, from_length))
    p_value = (1 + int((chance >= f1).sum())) / (1 + N_SHUFFLES)
    return {
        "n_trials": len(trials),
        "n_with_keyword": int(truth.sum()),
        "f1": f1,
        "chance_f1": float(chance.mean()),
        "chance_f1_95": float(np.percentile(chance, 95)),
        "p_value": p_value,
        "length_only_f1": length_only_f1,
        "above_chance": p_value < ALPHA and f1 > length_only_f1,
    }


def _with_text(examples: Sequence[Example]) -> list[Example]:
    """A time segment of a trial has no text of its own."""
    return [example for example in examples if example.trial.words and not example.part.stretch]


def _spot(model: FittedModel, keywords: Sequence[str]) -> list[Spotted]:
    decoder, train, test = model.decoder, _with_text(model.train), _with_text(model.test)
    assert isinstance(decoder, Fesde)
    if not test:
        return []
    labels = [holds_keyword(example.trial.words, keywords) for example in train]
    if len(set(labels)) < 2:
        raise UserError(
            f"Word spotting needs training sentences with a keyword and without, and {sum(labels)} of "
            f"{len(labels)} training trials hold one. Give `eegspeech spot-words` other --keywords."
        )

    def guesses(inputs: list[np.ndarray]) -> list[bool]:
        classifier = make_pipeline(
            StandardScaler(), LogisticRegression(C=_PENALTY_C, class_weight="balanced", max_iter=1000)
        )
        return classifier.fit(inputs[: len(train)], labels).predict(inputs[len(train) :]).tolist()

    embeddings = (decoder.embed(example.eeg) for example in [*train, *test])
    from_eeg = guesses([np.concatenate([each.mean(axis=0), each.std(axis=0)]) for each in embeddings])
    from_length = guesses([np.array([len(example)]) for example in [*train, *test]])
    return [
        Spotted(e.trial.words, e.part.test_set, holds_keyword(e.trial.words, keywords), *both)
        for e, *both in zip(test, from_eeg, from_length, strict=True)
    ]


def word_spotting(models: Sequence[FittedModel], keywords: Sequence[str], seed: int) -> dict[str, Any]:
    """Scores by test set. Without `keywords`, each model takes the frequent words of its training sentences."""
    given = [word for word in map(plain_words, keywords) if word]
    chosen = [given or frequent_words(e.trial.words for e in _with_text(model.train)) for model in models]
    trials = [trial for model, own in zip(models, chosen, strict=True) for trial in _spot(model, own)]
    if not trials:
        raise UserError("Word spotting needs whole test trials with their text, and this run has none.")
    groups = {ALL: trials}
    for name in sorted({trial.test_set for trial in trials if trial.test_set}):
        groups[name] = [trial for trial in trials if trial.test_set == name]
    return {
        "keywords": list(dict.fromkeys(word for own in chosen for word in own)),
        "test_sets": {name: against_chance(own, seed) for name, own in groups.items()},
    }


def spot_words(run_folder: Path, keywords: Sequence[str] = (), study: Path | None = None) -> dict[str, Any]:
    run = Run(run_folder, study)
    if not issubclass(run.model, Fesde):
        raise UserError(
            f"{run_folder} is a run of {run.recipe.name}, which has no EEG embedding. Name a fesde run."
        )
    return word_spotting(fitted_models(run), keywords, run.recipe.seed) | {"simulated": run.simulated}


def _conclusion(result: dict[str, Any]) -> str:
    if result["test_sets"][ALL]["above_chance"]:
        return f"The embedding tells these sentences apart better than chance (p < {ALPHA}) and than length alone."
    return f"There is no sound evidence of word spotting: that needs p < {ALPHA}, and an F1 above that of length alone."


def _table(result: dict[str, Any]) -> Table:
    rows = [[name, *(scores[key] for key in _COLUMNS)] for name, scores in result["test_sets"].items()]
    return Table(["Test set", *_COLUMNS.values()], rows)


def in_short(result: dict[str, Any]) -> str:
    """The result as the terminal shows it."""
    keywords = f"Keywords{' (simulated EEG)' if result['simulated'] else ''}: {', '.join(result['keywords'])}"
    return "\n".join([keywords, as_text(_table(result)), _conclusion(result)])


def word_spotting_findings(models: Sequence[FittedModel], seed: int) -> Findings:
    try:
        result = word_spotting(models, (), seed)
    except UserError as reason:
        return Findings({"word_spotting": None}, [Section("Word spotting", [str(reason)])])
    method = (
        "A linear classifier on the mean and SD of the EEG embedding says whether a sentence holds any of these "
        f"words: {', '.join(result['keywords'])}. F1 is the unweighted mean over yes and no. For chance, the "
        "answers are permuted over the test sentences."
    )
    section = Section("Word spotting", [method, _table(result), _conclusion(result)])
    return Findings({"word_spotting": result}, [section])
