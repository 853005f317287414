"""What both kinds of word decoder share: the rest control, chance and the table of confusions."""

from collections import Counter
from collections.abc import Sequence

from decoding.data.example import Example
from decoding.models.base import Output
from decoding.run import Run
from evaluation.controls import fit_length
from evaluation.sections import Findings, Section, Table
from evaluation.tasks.base import Decoded, Trained
from studyio.errors import UserError

REST = "rest_phase"
REST_DESCRIPTION = "EEG of the same trial's rest phase"
_MOST_COLUMNS = 12


def rest_control(run: Run, model: Trained, example: Example) -> dict[str, Output]:
    """A control needs a score for every trial, so a trial without a usable rest phase borrows a held-out one."""
    if not any(phase.condition == "rest" for trial in run.trials.values() for phase in trial.others):
        return {}
    donors = (
        each for each in [example, *model.test, *model.validation, *model.train] if "rest" in each.companions
    )
    if (donor := next(donors, None)) is None:
        raise UserError(
            f"Subject {example.trial.subject} has no rest phase, and others do. Train them apart."
        )
    eeg = fit_length(donor.companions["rest"].eeg, len(example))
    return {REST: model.decoder.predict(eeg, example.trial.subject)}


def confusion_findings(decoded: Sequence[Decoded], answers: Sequence[str], explanation: str) -> Findings:
    """`answers` has the word that each trial was taken for."""
    truths = [one.example.trial.words for one in decoded]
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
    known = {id(one.model): {example.trial.words for example in one.model.train} for one in decoded}
    if n_new := sum(truth not in known[id(one.model)] for one, truth in zip(decoded, truths, strict=True)):
        findings.warnings.append(
            f"{n_new} of {len(decoded)} test trials have a word that training lacked, and cannot be right. "
            "This score needs several trials of each word, on both sides of the split."
        )
    return findings
