"""Top-1 and top-10 retrieval beside chance and beside ridge, and the sound of what was retrieved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from decoding.data.candidates import Segment
from decoding.data.example import Example
from decoding.data.scratch import ScratchArrays
from decoding.data.trials import audio_source, grouped
from decoding.decoder import Matcher, Output
from decoding.fitting import Fitting
from decoding.models.ridge import Ridge, RidgeOptions, fits_in_memory
from decoding.run import Run
from evaluation.analyses.audio_files import clip_name
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, design_of
from evaluation.data.retrieval import Retriever
from evaluation.findings import Findings, Players, Section, Table
from evaluation.statistics.intervals import share_interval
from studyio.audio import within_full_scale, write_audio
from studyio.clips import DECODED
from studyio.progress import progress

_RIDGE = "ridge"
_RIDGE_OPTIONS = RidgeOptions(penalties=(0.001, 0.03, 0.3, 3.0, 100.0))
_LABELS = {DECODED: "The decoder", _RIDGE: "Ridge regression", MISMATCHED: "Mismatched EEG"}


def retrieval_findings(
    run: Run, predictions: Sequence[Prediction], retrievers: Mapping[FittedModel, Retriever]
) -> Findings:
    outputs: dict[str, list[Output]] = {DECODED: [one.output for one in predictions]}
    if has_ridge := fits_in_memory(_RIDGE_OPTIONS, predictions[0].model.decoder.shape):
        by_ridge = dict(pair for model in retrievers for pair in _ridge_outputs(run, model))
        outputs[_RIDGE] = [by_ridge[one.example] for one in predictions]
    outputs[MISMATCHED] = [one.control_outputs[MISMATCHED] for one in predictions]
    design, counts = (
        design_of(predictions, run),
        np.array([len(retrievers[p.model].candidates) for p in predictions]),
    )
    window_s = float(np.mean([each.candidates[0][1].duration_s for each in retrievers.values()]))
    results: dict[str, Any] = {"n_candidates": design.mean(counts), "window_s": window_s}
    for k in (1, 10):
        results[f"top_{k}"] = {"chance": design.mean(np.minimum(k / counts, 1))}
        for name, own in outputs.items():
            pairs = zip(predictions, own, strict=True)
            scores = np.array(
                [retrievers[one.model].accuracy(one.example, output, k) for one, output in pairs]
            )
            results[f"top_{k}"][name] = {
                "value": design.mean(scores),
                "ci95": share_interval(scores, design, (0, 1)),
            }

    tops = results["top_1"], results["top_10"]
    rows = [
        [
            _LABELS[name],
            *(
                cell
                for top in tops
                for cell in (top[name]["value"], "{:.3f} to {:.3f}".format(*top[name]["ci95"]))
            ),
        ]
        for name in outputs
    ]
    rows.append(["Chance", *(cell for top in tops for cell in (top["chance"], ""))])
    n_candidates = " to ".join(map(str, sorted({counts.min(), counts.max()})))
    text = f"Each window of EEG chose among {n_candidates} held-out segments of {window_s:.1f} s. " + (
        "Ridge regression was fitted for each subject to the same speech features, and chose in the same way."
        if has_ridge
        else "Ridge regression is left out: this many channels at this rate are too many for it."
    )
    warnings = []
    if counts.min() <= 10:
        warnings.append(
            f"With {n_candidates} candidates, top-10 accuracy says little or nothing. Hold out more speech, with "
            "split.test_share or a lower split.folds."
        )
    table = Table(["", "Top-1", "95% interval", "Top-10", "95% interval"], rows)
    return Findings({"retrieval": results}, [Section("Retrieval", [text, table])], warnings)


def _ridge_outputs(run: Run, model: FittedModel) -> Iterator[tuple[Example, Output]]:
    """A subject whom training did not see gets a model of all the others."""
    decoder = model.decoder
    assert isinstance(decoder, Matcher)
    scratch, fitting = ScratchArrays(), Fitting(run.folder, run.recipe.seed, run.recipe.training)
    seen = [
        replace(e, target=scratch.keep(decoder.encode_speech(e.speech)))
        for e in (*model.train, *model.validation)
    ]
    known = grouped(seen, lambda example: example.trial.subject)
    tested = grouped(model.test, lambda example: example.trial.subject * (example.trial.subject in known))
    for subject in progress(list(tested), "Fitting ridge to compare with"):
        ridge = Ridge(_RIDGE_OPTIONS, decoder.shape)
        ridge.fit(known.get(subject, seen), [], fitting)
        yield from ((example, scratch.keep(ridge.predict(example.eeg))) for example in tested[subject])


def retrieved_section(
    run: Run,
    predictions: Sequence[Prediction],
    retrievers: Mapping[FittedModel, Retriever],
    audio_folder: Path,
) -> Section:
    """The first segment of the best, the middle and the worst trial, so that no reader is shown the best alone."""

    def order_and_place(one: Prediction) -> tuple[np.ndarray, int]:
        retriever = retrievers[one.model]
        order = np.argsort(-retriever.similarities(one.example, one.output)[0], kind="stable")
        return order, int(np.flatnonzero(order == retriever.truths(one.example)[0])[0])

    ranked = sorted(((one, *order_and_place(one)) for one in predictions), key=lambda each: each[2])
    items: list[str | Players] = []
    for index, label in sorted({len(ranked) - 1: "Worst", 0: "Best", len(ranked) // 2: "Median"}.items()):
        one, order, place = ranked[index]
        retriever = retrievers[one.model]
        heard = one.example, retriever.segments[one.example.part][0]
        retrieved = retriever.candidates[int(order[0])]
        items.append(
            f"{label}: {clip_name(one.example)}. The true segment, {_named(*heard)}, came in place {place + 1} of "
            f"{len(order)}. The first was {_named(*retrieved)}."
        )
        if not all(_has_audio(run, example) for example, _ in (heard, retrieved)):
            continue
        assert run.recipe.target is not None
        rate = run.recipe.target.audio_rate
        sounds = {"Real speech": _sound(run, rate, *heard), "Retrieved": _sound(run, rate, *retrieved)}
        items.append(Players(sounds, rate))
        for folder, samples in zip(("reference", "retrieved"), sounds.values(), strict=True):
            write_audio(audio_folder / folder / f"{clip_name(one.example)}.wav", samples, rate)
    has_sound = any(isinstance(item, Players) for item in items)
    note = (
        "What is retrieved is a recording from the held-out speech, so it sounds perfect even when it is wrong."
        if has_sound
        else "The study has envelopes and no audio, so there is nothing to play."
    )
    return Section("What was retrieved", [note, *items])


def _named(example: Example, segment: Segment) -> str:
    start_s = segment.start_s + (example.part.stretch or (0,))[0]
    trial, phase = example.trial, example.trial.phases[0]
    speech = f"“{trial.text}”" if trial.text else phase.stim_file or phase.envelope_file or trial.id
    return f"{speech} from {start_s:g} s" if start_s or not trial.text else speech


def _has_audio(run: Run, example: Example) -> bool:
    recording = run.corpus.preprocessed[example.trial.recording].recording
    return all(audio_source(recording, example.trial, phase) for phase in example.trial.phases)


def _sound(run: Run, rate: int, example: Example, segment: Segment) -> np.ndarray:
    samples = run.corpus.reference_audio(example)
    return within_full_scale(samples[segment.frames(rate, len(samples))])
