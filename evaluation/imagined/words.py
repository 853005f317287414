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


def has_rest(run: Run) -> bool:
    """Whether the model asks for rest phases, and every subject has some."""
    trials = run.trials.values()
    resting = {trial.subject for trial in trials for phase in trial.others if phase.condition == "rest"}
    return "rest" in run.model.companions and resting == {trial.subject for trial in trials}


def rest_output(model: Trained, example: Example) -> Output:
    """A control needs a score for every trial, so a trial without a usable rest phase borrows another's."""
    examples = [example, *model.test, *model.validation, *model.train]
    if (donor := next((each for each in examples if "rest" in each.companions), None)) is None:
        raise UserError(
            f"Every rest phase of subject {example.trial.subject} has missing EEG samples. "
            "Set their status to bad in the events.tsv, and train again."
        )
    return model.decoder.predict(
        fit_length(donor.companions["rest"].eeg, len(example)), example.trial.subject
    )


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
