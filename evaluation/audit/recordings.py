"""Words that were recorded apart, whatever the table says: the EEG itself shows which trials belong together.

Windows of one recording continue one another, and share the state of the electrodes. Where they also share the word,
a decoder need only recognise the recording.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median, mode

import numpy as np
from scipy import stats

from decoding.data.trials import Trial, grouped
from evaluation.audit.detectors import electrode_state, seams
from evaluation.audit.detectors.shared_labels import Agreement, agreement, is_beyond_chance, nearest_pairs
from evaluation.audit.split import GROUP_OF
from evaluation.data.evidence import Evidence, at_even_steps
from evaluation.data.label_order import LabelOrder
from evaluation.findings import Check, Leak
from studyio.events import JOIN
from studyio.phrases import counted, some
from studyio.progress import progress

_checked = partial(Check, "recordings", "Recording or word", "words that can be told from their recording")
_MOST_SUBJECTS, _MOST_CHANNELS, _MOST_JOINED, _MOST_MEASURED, _MEASURED_S = 24, 32, 3000, 500, 4.0
_FEWEST_TRIALS, _FEWEST_SEAMS, _LEAST_JOINED = 12, 6, 0.1
_NEAR, _FAR, _ORDER_ALPHA = 1, range(5, 11), 0.001
_SEAMS = "seams"
_REASON = "a word cannot be told apart from the recording that it comes from"
_FIX = (
    "If each word was recorded several times, give each recording its own block and train with --split block. If "
    "once, no split can settle it: record the words mixed, in a new random order in each block."
)


@dataclass(frozen=True)
class _Subject:
    """`agreements` say, for the seams and by sign, how often trials that belong together share their word."""

    trials: Sequence[Trial]
    agreements: dict[str, list[Agreement]]
    n_seams: int
    n_joined: int
    is_in_order: bool


def check_recordings(evidence: Evidence) -> Check:
    repeats = median(Counter((trial.subject, trial.content) for trial in evidence.trials).values())
    if repeats < 2 or evidence.run.split.name in ("stretch", "sentence", "subject"):
        return _checked(
            "No subject has a word or sentence on both sides of the split, so no recording can name it."
        )
    by_subject = grouped(evidence.trials, lambda trial: trial.subject)
    names = at_even_steps(
        [name for name, own in by_subject.items() if len(own) >= _FEWEST_TRIALS], _MOST_SUBJECTS
    )
    subjects = [_examined(evidence, by_subject[name]) for name in progress(names, "Rebuilding recordings")]
    caveats = list(_caveats(evidence, subjects))
    if not subjects:
        return _checked(f"It needs {_FEWEST_TRIALS} trials of one subject.", ran=False, caveats=caveats)
    in_runs = {trial.subject for trials in LabelOrder(evidence).sequences for trial in trials}
    mixed = [each for each in subjects if each.is_in_order and each.trials[0].subject not in in_runs]
    unsure = [each for each in subjects if not any(each is other for other in mixed)]
    leaks, warnings = [], []
    if joined := _telling(subjects, _SEAMS):
        leaks.append(_joined_windows(joined))
    if found := _signs(unsure):
        text = f"{found[0]} None of that is brain activity. {_FIX}"
        leaks.append(Leak("recording_names_label", _REASON, text, found[1]))
    if found := _signs(mixed):
        warnings.append(
            f"{found[0]} The words are mixed in time, so look for muscle activity or an artefact of the stimulus."
        )
    note = (
        "Trials were searched for windows that continue one another, and for a word that can be told from offsets, "
        "gains, mains hum or noise."
    )
    return _checked(note, leaks=leaks, warnings=warnings, caveats=caveats)


def _is_table(evidence: Evidence, trials: Sequence[Trial]) -> bool:
    """Whether the trials came cut, so that only the table says when they were recorded."""
    recordings = (evidence.run.corpus.preprocessed[name].recording for name in {t.recording for t in trials})
    return 2 * sum(event.trial_type == JOIN for each in recordings for event in each.events()) >= len(trials)


def _examined(evidence: Evidence, trials: Sequence[Trial]) -> _Subject:
    sfreq = mode(evidence.raws[trial.recording].sfreq for trial in trials)
    trials = [trial for trial in trials if evidence.raws[trial.recording].sfreq == sfreq][:_MOST_JOINED]
    channels, step = (
        at_even_steps(evidence.common_channels, _MOST_CHANNELS),
        -(-len(trials) // _MOST_MEASURED),
    )
    ends, windows = [], []
    for index, trial in enumerate(trials):
        phase = trial.phases[0]
        eeg = evidence.raws[trial.recording].read((phase.onset, phase.onset + phase.duration), channels)
        ends.append(seams.ends_of(eeg))
        if index % step == 0:
            windows.append(eeg[:, : round(_MEASURED_S * sfreq)].copy())
    labels = np.unique([trial.content for trial in trials], return_inverse=True)[1]
    groups = np.array(list(map(GROUP_OF.get(evidence.run.split.name, lambda trial: trial.id), trials)))
    joins = np.array(seams.find_seams(ends), int).reshape(-1, 2)
    parted = joins[groups[joins[:, 0]] != groups[joins[:, 1]]]
    agreements = {}
    if len(parted) >= max(_FEWEST_SEAMS, _LEAST_JOINED * len(trials)):
        agreements[_SEAMS] = [agreement(parted, labels, groups)]
    labels, groups = labels[::step], groups[::step]
    signs = electrode_state.signs_of(electrode_state.spectra_of(windows, sfreq))
    similarities = {sign: list(map(_cosines, features)) for sign, features in signs.items()}
    # Speaking aloud shapes the noise too, and a sound's response can be followed without naming it.
    is_noise_free = evidence.scores_words and all(phase.condition != "speak" for phase in trials[0].phases)
    for sign, each in similarities.items():
        if len(set(groups)) > 1 and (
            is_noise_free or sign in (electrode_state.OFFSETS, electrode_state.MAINS)
        ):
            agreements[sign] = [agreement(nearest_pairs(one, groups), labels, groups) for one in each]
    is_in_order = not _is_table(evidence, trials) or any(
        _follows_time(each[0]) for each in similarities.values()
    )
    return _Subject(trials, agreements, len(joins), len(np.unique(joins)), is_in_order)


def _cosines(features: np.ndarray) -> np.ndarray:
    unit = features / (np.linalg.norm(features, axis=1, keepdims=True) + 1e-30)
    return unit @ unit.T


def _follows_time(similarities: np.ndarray) -> bool:
    """Whether the next row is more alike than one a little further on, as in the order of recording."""
    rows = np.arange(len(similarities) - _FAR[-1])
    gains = similarities[rows, rows + _NEAR] - np.mean(
        [similarities[rows, rows + lag] for lag in _FAR], axis=0
    )
    if len(rows) < 3 or gains.std() < 1e-6:
        return False
    return bool(stats.ttest_1samp(gains, 0, alternative="greater").pvalue < _ORDER_ALPHA)


def _telling(subjects: Sequence[_Subject], sign: str) -> list[_Subject]:
    """Those in whom the sign names the word: all that have it if they show it together, else each alone."""
    having = [each for each in subjects if sign in each.agreements]
    if having and all(map(is_beyond_chance, zip(*(each.agreements[sign] for each in having), strict=True))):
        return having
    return [each for each in having if all(is_beyond_chance([one]) for one in each.agreements[sign])]


def _figures(subjects: Sequence[_Subject], sign: str) -> str:
    own = [each.agreements[sign][0] for each in subjects]
    n_pairs = sum(each.n_pairs for each in own)
    share, chance = sum(e.n_same for e in own) / n_pairs, sum(e.by_chance.mean() for e in own) / n_pairs
    return f"{share:.0%} of cases (chance: {chance:.0%})"


def _who(subjects: Sequence[_Subject]) -> str:
    return some(f"sub-{each.trials[0].subject}" for each in subjects)


def _ids(subjects: Sequence[_Subject]) -> list[str]:
    return sorted({trial.id for each in subjects for trial in each.trials})


def _joined_windows(subjects: Sequence[_Subject]) -> Leak:
    n_joined, n_seams = sum(e.n_joined for e in subjects), sum(e.n_seams for e in subjects)
    text = (
        f"In {_who(subjects)}, {n_joined} of {len(_ids(subjects))} trials are windows that continue one another: "
        f"they join into {counted(max(n_joined - n_seams, 1), 'piece')} of continuous recording. The word is the "
        f"same on both sides of a seam in {_figures(subjects, _SEAMS)}, and the split parts them. {_FIX}"
    )
    reason = "training and test trials are windows of one continuous recording of their word"
    return Leak("continuous_windows", reason, text, _ids(subjects))


def _signs(subjects: Sequence[_Subject]) -> tuple[str, list[str]] | None:
    """A sentence about the signs that name the word, and the trials in which they do."""
    signs = dict.fromkeys(sign for each in subjects for sign in each.agreements if sign != _SEAMS)
    if not (found := {sign: telling for sign in signs if (telling := _telling(subjects, sign))}):
        return None
    listed = "; ".join(f"from {sign}, in {_figures(telling, sign)}" for sign, telling in found.items())
    concerned = [each for telling in found.values() for each in telling]
    return f"In {_who(concerned)}, the trial most like another names its word: {listed}.", _ids(concerned)


def _caveats(evidence: Evidence, subjects: Sequence[_Subject]) -> Iterator[str]:
    trials = evidence.trials
    has_blocks = len({(t.subject, t.block_name) for t in trials}) > len({t.subject for t in trials})
    if has_blocks or not _is_table(evidence, trials):
        return
    if subjects and all(each.is_in_order for each in subjects):
        yield "The table gives no blocks. Neighbouring rows are alike, so they were taken as the order of recording."
    else:
        yield (
            "Nothing is known of the order or the blocks in which these trials were recorded, so a word that was "
            "recorded apart from the others can pass unseen. Add a block column, in the order of recording."
        )
