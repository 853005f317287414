"""The scores that a table can show, each with its controls, read from a run's `results.json`."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evaluation.analyses.speech.summary import DESCRIPTIONS
from evaluation.statistics.intervals import Design, interval, share_interval
from studyio.clips import DECODED, REFERENCE
from studyio.errors import UserError, suggest

Results = Mapping[str, Any]
# Whatever the run's verdict rests on.
SCORE = "score"
PARTS = ("output", "subject", "test_set", "word", "feature")


@dataclass(frozen=True)
class Measure:
    label: str
    higher_is_better: bool


@dataclass(frozen=True)
class Score:
    """`parts` says which of the test trials or outputs it is of, such as one subject's."""

    measure: str
    value: float
    ci95: tuple[float, float] | None
    controls: Mapping[str, float]
    parts: Mapping[str, str] = field(default_factory=dict)


_FRAMES = {
    "pearson_r": Measure("Pearson r", True),
    "rmse": Measure("RMSE", False),
    "nrmse": Measure("Normalised RMSE", False),
}
_SOUND = {key: Measure(each.label, each.higher_is_better) for key, each in DESCRIPTIONS.items()}
MAIN = {
    "cer": Measure("CER", False),
    "wer": Measure("WER", False),
    "accuracy": Measure("Accuracy", True),
    "top_1": Measure("Top-1 accuracy", True),
    "prediction_r": Measure("Prediction r", True),
    **{key: _FRAMES[key] for key in ("pearson_r", "rmse")},
    **{key: _SOUND[key] for key in ("spectrogram_r", "mel_corr", "mcd")},
}
_FURTHER = {
    **{f"{family}.{key}": each for family in ("frames", "features") for key, each in _FRAMES.items()},
    **{f"speech.{key}": each for key, each in _SOUND.items()},
    **{f"similarity.{key}": _SOUND[key] for key in ("spectrogram_r", "mfcc_r")},
    "denoising": Measure("r with the imagined EEG", True),
    "word_spotting": Measure("F1", True),
}
MEASURES = MAIN | _FURTHER


def _number(value: float | None) -> float:
    """JSON has null for what is not a number."""
    return math.nan if value is None else value


def _main(results: Results, _: str) -> Iterator[Score]:
    groups: list[tuple[dict[str, str], Results]] = [({}, results)]
    for part in ("subject", "test_set"):
        groups += [({part: name}, each) for name, each in results[f"{part}s"].items()]
    for parts, each in groups:
        low, high = map(_number, each["ci95"])
        controls = {name: _number(value) for name, value in each["controls"].items()}
        yield Score(results["metric"], _number(each["value"]), (low, high), controls, parts)
    by_word: dict[tuple[str, str], list[Results]] = {}
    for row in results["trials"]:
        for subject in ("", row["subject"]) if row["text"] else ():
            by_word.setdefault((subject, row["text"]), []).append(row)
    for (subject, word), rows in sorted(by_word.items()):
        yield _of_trials(results["metric"], rows, ({"subject": subject} if subject else {}) | {"word": word})


def _of_trials(metric: str, rows: Sequence[Results], parts: Mapping[str, str]) -> Score:
    subjects, trials, weights = ([row[key] for row in rows] for key in ("subject", "trial", "weight"))
    design, scores = (
        Design(subjects, trials, np.array(weights)),
        np.array([row["score"] for row in rows], float),
    )
    if metric in ("accuracy", "top_1", "cer", "wer"):
        ci95 = share_interval(scores, design, (0.0, 1.0 if MAIN[metric].higher_is_better else math.inf))
    else:
        ci95 = interval(scores, design, (-1.0, 1.0) if MAIN[metric].higher_is_better else (0.0, math.inf))
    controls = {
        name: design.mean(np.array([row["controls"][name] for row in rows], float))
        for name in rows[0]["controls"]
    }
    return Score(metric, design.mean(scores), ci95, controls, parts)


def _estimated(measure: str, by_measure: Results, parts: Mapping[str, str]) -> Iterator[Score]:
    if by_condition := by_measure.get(measure.partition(".")[2]):
        low, high = map(_number, by_condition[DECODED]["ci95"])
        values = {name: _number(each["value"]) for name, each in by_condition.items() if name != REFERENCE}
        yield Score(measure, values.pop(DECODED), (low, high), values, parts)


def _frames(results: Results, measure: str) -> Iterator[Score]:
    return _estimated(measure, results["frames"], {})


def _features(results: Results, measure: str) -> Iterator[Score]:
    for number, (name, each) in enumerate(results["features"].items(), start=1):
        yield from _estimated(measure, each, {"feature": f"f{number} {name.replace('_', ' ')}"})


def _speech(results: Results, measure: str) -> Iterator[Score]:
    yield from _estimated(measure, results["speech"]["measures"], {})
    for name, each in sorted(results["speech"]["test_sets"].items()):
        yield from _estimated(measure, each["measures"], {"test_set": name})


def _similarity(results: Results, measure: str) -> Iterator[Score]:
    groups: dict[tuple[str, str], list[Results]] = {}
    for cell in results["similarity"][measure.partition(".")[2]]["cells"]:
        for subject in ("", cell["subject"]):
            for word in ("", cell["word"]):
                groups.setdefault((subject, word), []).append(cell)
    for output, key, control in (
        ("decoded", "decoded", "noise_eeg"),
        ("warped to the reference", "decoded_warped", "noise_warped"),
        ("real recording", "recorded", "noise_eeg"),
    ):
        for (subject, word), cells in sorted(groups.items()):
            value, noise = (float(np.mean([_number(cell[k]) for cell in cells])) for k in (key, control))
            parts = {"output": output, "subject": subject, "word": word}
            yield Score(measure, value, None, {control: noise}, {k: v for k, v in parts.items() if v})


def _denoising(results: Results, measure: str) -> Iterator[Score]:
    groups: list[tuple[dict[str, str], Results]] = [({}, results["denoising"]["all"])]
    groups += [({"word": word}, each) for word, each in results["denoising"]["words"].items()]
    for output, key, controls in (
        ("ICA", "ica", {"not_denoised": "none"}),
        ("XI", "xi", {"not_denoised": "none", "xi_other_word": "xi_other_word"}),
    ):
        for parts, each in groups:
            if each[key]:
                found = {name: _number(each[own]["mean"]) for name, own in controls.items() if each[own]}
                yield Score(measure, _number(each[key]["mean"]), None, found, {"output": output} | parts)


def _word_spotting(results: Results, measure: str) -> Iterator[Score]:
    for name, each in results["word_spotting"]["test_sets"].items():
        controls = {"chance": each["chance_f1"], "length_only": each["length_only_f1"]}
        yield Score(measure, each["f1"], None, controls, {} if name == "all" else {"test_set": name})


@dataclass(frozen=True)
class _Family:
    """Its scores are `always` broken down by some parts, and may be by `optional` ones."""

    read: Callable[[Results, str], Iterator[Score]]
    optional: tuple[str, ...] = ()
    always: tuple[str, ...] = ()


_FAMILIES = {
    SCORE: _Family(_main, ("subject", "test_set", "word")),
    "frames": _Family(_frames),
    "features": _Family(_features, always=("feature",)),
    "speech": _Family(_speech, ("test_set",)),
    "similarity": _Family(_similarity, ("subject", "word"), ("output",)),
    "denoising": _Family(_denoising, ("word",), ("output",)),
    "word_spotting": _Family(_word_spotting, ("test_set",)),
}


def check_measure(typed: str, also: Collection[str] = (SCORE,)) -> str:
    known = [*also, *_FURTHER]
    if (measure := typed.strip().casefold()) not in known:
        advice = f"The main measure of a run is '{SCORE}'." if measure in MAIN else suggest(typed, known)
        raise UserError(f"there is no measure '{typed}'. {advice}")
    return measure


def parts_for(measure: str, by: Sequence[str]) -> tuple[str, ...]:
    """What a table of this measure is broken down by, where the grid asks for `by`."""
    family = _FAMILIES[measure.partition(".")[0]]
    possible = (*family.always, *family.optional)
    for part in by:
        if part not in possible:
            advice = suggest(part, possible) if possible else "Leave 'by' out."
            raise UserError(f"the measure '{measure}' cannot be shown by '{part}'. {advice}")
    return tuple(part for part in possible if part in (*by, *family.always))


def scores_of(results: Results, measure: str, parts: Collection[str]) -> list[Score]:
    """For each of `parts`, and for all together. Nothing where the run has no such measure."""
    family = measure.partition(".")[0]
    if family != SCORE and not results.get(family):
        return []
    return [score for score in _FAMILIES[family].read(results, measure) if set(score.parts) <= set(parts)]
