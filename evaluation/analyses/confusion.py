"""The confusion matrix of a decoder that names words, and its chance level."""

from collections import Counter
from collections.abc import Sequence

from evaluation.data.predictions import Prediction, models_of
from evaluation.findings import Findings, Section, Table

_MOST_COLUMNS = 12


def confusion_findings(
    predictions: Sequence[Prediction], answers: Sequence[str], explanation: str
) -> Findings:
    """`answers` has the word that each trial was taken for."""
    truths = [one.example.trial.words for one in predictions]
    words, pairs = sorted({*truths, *answers}), Counter(zip(truths, answers, strict=True))
    confusion = {word: {other: pairs[word, other] for other in words} for word in sorted(set(truths))}
    wide = len(words) > _MOST_COLUMNS
    rows: list[list[str | int | float]] = []
    for word, counts in confusion.items():
        mistakes = Counter({other: n for other, n in counts.items() if n and other != word})
        taken_for = (
            [", ".join(f"{other} ({n})" for other, n in mistakes.most_common(2))] if wide else counts.values()
        )
        rows.append([word, sum(counts.values()), counts[word] / sum(counts.values()), *taken_for])
    table = Table(
        ["Word", "Trials", "Right", *(["Mostly taken for"] if wide else (f"as {w}" for w in words))], rows
    )
    chance = 1 / len(confusion)
    findings = Findings({"chance": chance, "confusion": confusion})
    findings.sections.append(Section("By word", [f"{explanation} Chance is {chance:.3f}.", table]))
    known = {model: {example.trial.words for example in model.train} for model in models_of(predictions)}
    if n_new := sum(truth not in known[one.model] for one, truth in zip(predictions, truths, strict=True)):
        findings.warnings.append(
            f"{n_new} of {len(predictions)} test trials have a word that training lacked, and cannot be right. "
            "This score needs several trials of each word, on both sides of the split."
        )
    return findings
