"""Labels that follow the recording order. Slow drift tells when a trial was recorded, and so its label."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft, stats

from decoding.data.source import Span
from decoding.data.trials import Trial
from evaluation.audit.check import Check, Leak, some
from evaluation.audit.evidence import Evidence, at_even_steps
from evaluation.before_cue import spans_before_cue

_ALPHA, _N_PERMUTATIONS = 0.001, 1999
# How far from chance towards always a neighbour must share a trial's label.
_LEAST_EXCESS = 0.25
_BAND_EDGES_HZ = (1.0, 8.0, 20.0, 45.0)
_MOST_CHANNELS, _MOST_TRIALS, _MOST_S = 32, 600, 4.0
# Trials' offsets that differ by this much of the EEG's own SD are no response to speech.
_LARGE_OFFSET = 0.3


def check_drift(evidence: Evidence) -> Check:
    if evidence.run.split.name == "stretch":
        return Check("label_order", "A split by stretch tests every trial alike, whenever it was recorded.")
    note = "The order of each subject's sentences or words was compared with chance."
    sequences = _in_runs(_sequences(evidence.trials))
    if not sequences:
        return Check("label_order", note)
    who = some(f"sub-{trial.subject}" for trials in sequences for trial in trials)
    n_same, n_pairs = (sum(counts) for counts in zip(*map(_repeats, sequences), strict=True))
    order = (
        f"The labels follow the recording order in {who}: {n_same} of {n_pairs} trials have the same sentence or "
        "word as the trial before."
    )
    mend = (
        "Record the sentences or words in a shuffled order. With this study, hold out whole runs of a label with "
        "--split block or session, where each label has several, or use --split sentence or subject."
    )
    betrayed, share, chance = _named_by_neighbours(evidence, sequences)
    if share < chance + _LEAST_EXCESS * (1 - chance):
        warning = (
            f"{order} The split keeps neighbours on one side, but trials of one run are alike, and a change over "
            "the session that recurs can still name the label. Record the sentences or words in a shuffled order."
        )
        return Check("label_order", note, warnings=[warning])
    order += (
        f" The training trial recorded nearest to a test trial has its label in {share:.0%} of cases "
        f"(chance: {chance:.0%}), as for {some(betrayed, 2)}."
    )
    if not (sign := _sign_of_drift(evidence, sequences)):
        warning = f"{order} No slow drift was found, but any would name the label. {mend}"
        return Check("label_order", note, warnings=[warning])
    text = (
        f"{order} The EEG has slow drift ({sign}), which names the label with no help from the brain. {mend}"
    )
    return Check("label_order", note, leaks=[Leak("label_order_drift", text, betrayed)])


def _sequences(trials: Sequence[Trial]) -> list[list[Trial]]:
    """Each subject's trials. Subjects with a single label each count as one sequence: the subject names it."""
    by_subject: dict[str | None, list[Trial]] = {}
    for trial in trials:
        by_subject.setdefault(trial.subject, []).append(trial)
    single = [name for name, own in by_subject.items() if len({trial.content for trial in own}) == 1]
    by_subject[None] = [trial for name in single for trial in by_subject.pop(name)]
    return [own for own in by_subject.values() if len({trial.content for trial in own}) > 1]


def _repeats(trials: Sequence[Trial]) -> tuple[int, int]:
    return sum(a.content == b.content for a, b in pairwise(trials)), len(trials) - 1


def _chance(trials: Sequence[Trial]) -> float:
    """That two of these trials have one label."""
    counts = np.array(list(Counter(trial.content for trial in trials).values()))
    return float(counts @ (counts - 1) / (len(trials) * (len(trials) - 1)))


def _in_runs(sequences: Sequence[list[Trial]]) -> list[list[Trial]]:
    """Those in which a label repeats far more often than a shuffle would have it, alone or taken together."""
    if not sequences:
        return []
    n_same, n_pairs = np.array(list(map(_repeats, sequences))).T
    chance = np.array(list(map(_chance, sequences)))
    alone = stats.binom.sf(n_same - 1, n_pairs, chance) < _ALPHA / len(sequences)
    together = stats.binom.sf(n_same.sum() - 1, n_pairs.sum(), np.average(chance, weights=n_pairs)) < _ALPHA
    often = n_same / n_pairs >= chance + _LEAST_EXCESS * (1 - chance)
    return [sequences[index] for index in np.flatnonzero(often & (alone | together))]


def _named_by_neighbours(
    evidence: Evidence, sequences: Sequence[list[Trial]]
) -> tuple[list[str], float, float]:
    """The test trials whose nearest training trial has their label, their share, and that share by chance."""
    named, shares, chances = [], [], []
    for trials in sequences:
        place, chance = {trial.id: index for index, trial in enumerate(trials)}, _chance(trials)
        for sides in evidence.models:
            seen = np.array([place[e.trial.id] for e in sides.seen if e.trial.id in place])
            for trial in (e.trial for e in sides.test if e.trial.id in place and len(seen)):
                distances = np.abs(seen - place[trial.id])
                nearest = seen[distances == distances.min()]
                shares.append(np.mean([trials[index].content == trial.content for index in nearest]))
                chances.append(chance)
                named += [trial.id] if shares[-1] else []
    return (sorted(named), float(np.mean(shares)), float(np.mean(chances))) if shares else ([], 0.0, 0.0)


def _sign_of_drift(evidence: Evidence, sequences: Sequence[list[Trial]]) -> str | None:
    """In words. Only what the response to speech cannot explain counts."""
    before, rng = spans_before_cue(evidence.run), np.random.default_rng(0)
    tests: dict[str, list[np.ndarray]] = {}

    def add(sign: str, features: np.ndarray, labels: Sequence[str]) -> None:
        tests.setdefault(sign, []).append(_likeness_of_neighbours(features, labels, rng))

    for trials in (each[:_MOST_TRIALS] for each in sequences):
        spans = {
            t: (t.phases[0].onset, t.phases[0].onset + min(t.phases[0].duration, _MOST_S)) for t in trials
        }
        offsets, spreads, powers = _background(evidence, spans)
        if np.max(offsets.std(axis=0) / (np.median(spreads, axis=0) + 1e-30)) > _LARGE_OFFSET:
            add("neighbouring trials have like offsets", offsets, [""] * len(trials))
        if len(spans := {trial: before[trial.id] for trial in trials if trial.id in before}) > 2:
            add(
                "neighbouring trials are alike before their cue",
                _background(evidence, spans)[2],
                [""] * len(spans),
            )
        for name, features in (("offset", offsets), ("power", powers)):
            add(
                f"among trials of one label, neighbours are more alike in {name}",
                features,
                [t.content for t in trials],
            )
    for sign, each in tests.items():
        for true, *shuffled in (np.sum(each, axis=0), *each):
            if (1 + np.count_nonzero(np.array(shuffled) >= true - 1e-9)) / (1 + _N_PERMUTATIONS) <= _ALPHA:
                return sign
    return None


def _background(evidence: Evidence, spans: dict[Trial, Span]) -> list[np.ndarray]:
    """(trials, features) of each channel's mean, of its SD, and of its log power in each band."""
    channels, rows = at_even_steps(evidence.common_channels, _MOST_CHANNELS), []
    for trial, span in spans.items():
        raw = evidence.raws[trial.recording]
        eeg = raw.read(span, channels)
        offset, n_samples = eeg.mean(axis=1), eeg.shape[1]
        power = np.abs(fft.rfft((eeg - offset[:, None]) * np.hanning(n_samples))) ** 2 / n_samples**2
        band = np.digitize(fft.rfftfreq(n_samples, 1 / raw.sfreq), _BAND_EDGES_HZ)
        powers = [power[:, band == index].sum(axis=1) for index in range(1, len(_BAND_EDGES_HZ))]
        rows.append((offset, eeg.std(axis=1), np.log(np.concatenate(powers) + 1e-30)))
    return [np.array(each) for each in zip(*rows, strict=True)]


def _likeness_of_neighbours(
    features: np.ndarray, labels: Sequence[str], rng: np.random.Generator
) -> np.ndarray:
    """In the true order, and then in shuffles of the trials of each label, with each label's mean taken out."""
    residuals, orders = features.copy(), np.tile(np.arange(len(features)), (1 + _N_PERMUTATIONS, 1))
    for label in dict.fromkeys(labels):
        own = np.flatnonzero([each == label for each in labels])
        residuals[own] -= features[own].mean(axis=0)
        orders[1:, own] = rng.permuted(orders[1:, own], axis=1)
    residuals /= np.where(np.ptp(features, axis=0) > 0, residuals.std(axis=0) + 1e-30, np.inf)
    return (residuals @ residuals.T)[orders[:, 1:], orders[:, :-1]].sum(axis=1)
