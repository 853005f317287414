"""Outputs that are text: error rates, beside all that can be guessed without the EEG."""

import math
from collections.abc import Sequence
from pathlib import Path

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.run import Run
from evaluation.controls.constant_sentence import ConstantSentence
from evaluation.controls.language_model_only import LanguageModelOnly
from evaluation.controls.length_only import LengthOnly
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.controls.permuted_outputs import PermutedOutputs
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, models_of
from evaluation.findings import Findings, Section, Table
from evaluation.metrics.error_rates import RATES, count_errors, error_rate, scored_unit
from evaluation.metrics.metric import Metric
from evaluation.tasks.base import Task
from studyio.errors import UserError
from studyio.words import units_of, words_of

_METHODS = {"cer": "the character error rate", "wer": "the word error rate"}
MAX_ROWS = 200
# Krishna et al. report a CER of 0.54 or more from five sentences up.
_SUSPICIOUS_CER, _SUSPICIOUS_FROM_SENTENCES = 0.3, 5


class TextTask(Task):
    controls = (ConstantSentence, LengthOnly, LanguageModelOnly, PermutedOutputs)
    scores_words = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._unit = scored_unit(run.model)
        key = next(key for key, unit in RATES.items() if unit == self._unit)
        self.metric = Metric(key, key.upper(), higher_is_better=False, method=_METHODS[key], is_share=True)

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        if not isinstance(output, str):
            raise UserError(
                f"{type(model.decoder).__name__} has output = 'text', so it must return a string."
            )
        return count_errors(example.trial.words, output, self._unit).rate

    def weight(self, example: Example) -> float:
        return max(len(units_of(example.trial.words, self._unit)), 1)

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        pairs = [(one.example.trial.words, str(one.output)) for one in predictions]
        results = {key: error_rate(pairs, unit) for key, unit in RATES.items()} | {
            "sentences_right": sum(one.score == 0 for one in predictions) / len(predictions),
            "unseen_words": _share_of_unseen_words(predictions),
            "distinct_outputs": len({output for _, output in pairs}),
            "distinct_references": len({reference for reference, _ in pairs}),
        }
        columns = ["CER", "WER", "Sentences right", "Words new to training", "Distinct outputs"]
        summary = Table([*columns, "Distinct references"], [list(results.values())])
        explanation = (
            "Rates are fractions: all edits over the length of all references, apart from capitals and "
            "punctuation. In a script without spaces, each letter counts as a word."
        )
        sections = [Section("Errors", [summary, explanation]), self._outputs_section(predictions)]
        return Findings(results, sections, [*self._length_warning(predictions), *self._warnings(results)])

    def _outputs_section(self, predictions: Sequence[Prediction]) -> Section:
        def shown(output: Output) -> str:
            return str(output) or "(nothing)"

        rows: list[list[str | float]] = [
            [
                trial.subject,
                trial.text or "",
                shown(one.output),
                one.score,
                shown(one.control_outputs[MISMATCHED]),
            ]
            for one in predictions[:MAX_ROWS]
            for trial in [one.example.trial]
        ]
        table = Table(["Subject", "Reference", "Output", self.metric.label, "Output for other EEG"], rows)
        first = predictions[0].control_outputs
        note = (
            f"The best constant sentence is “{shown(first[ConstantSentence.name])}”, "
            f"and the language model alone says “{shown(first[LanguageModelOnly.name])}”."
        )
        if len(predictions) > MAX_ROWS:
            note += f" These are the first {MAX_ROWS} of {len(predictions)} trials; results.json has all."
        return Section("Reference and output", [table, note])

    def _length_warning(self, predictions: Sequence[Prediction]) -> list[str]:
        wrong, wrong_if_constant = (
            sum(one.control_scores[name] > 0 for one in predictions)
            for name in (LengthOnly.name, ConstantSentence.name)
        )
        if wrong >= wrong_if_constant or wrong > 0.25 * len(predictions):
            return []
        shortest = min(phase.duration for trial in self.run.trials.values() for phase in trial.phases)
        fix = f"Cut all trials to one length with --set data.length_s={math.floor(shortest * 100) / 100:g}"
        return [
            f"The length of a trial gives its sentence away in {len(predictions) - wrong} of {len(predictions)} test "
            f"trials, so even a perfect decoder could hardly beat that control. {fix}."
        ]

    def _warnings(self, results: dict[str, float]) -> list[str]:
        warnings, n_references = [], results["distinct_references"]
        if results["distinct_outputs"] == 1 < n_references:
            warnings.append(
                f"The decoder gives one and the same output for {n_references} different sentences, so it has "
                "learnt nothing from the EEG. Even a strong signal needs about ten trials of each sentence. "
                "With fewer, add repeats or subjects, or try word-classifier."
            )
        if results["unseen_words"] and getattr(self.run.model, "unit", None) == "words":
            warnings.append(
                f"{results['unseen_words']:.0%} of the test words never occur in training, and a decoder of "
                "words cannot write them. A decoder of characters, such as ctc, can."
            )
        is_hard = not self.run.simulated and n_references >= _SUSPICIOUS_FROM_SENTENCES
        if is_hard and results["cer"] < _SUSPICIOUS_CER:
            warnings.append(
                f"A CER of {results['cer']:.2f} is far below what is published for real EEG (0.54 or more). "
                "Look for muscle activity, or for sound leaking into the electrodes."
            )
        return warnings


def _share_of_unseen_words(predictions: Sequence[Prediction]) -> float:
    known = {m: {w for e in m.train for w in words_of(e.trial.words)} for m in models_of(predictions)}
    unseen = [w not in known[one.model] for one in predictions for w in words_of(one.example.trial.words)]
    return sum(unseen) / max(len(unseen), 1)
