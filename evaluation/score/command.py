"""`score`: the measures alone, for the sound or text of any system, with controls and a verdict."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from evaluation.analyses.speech.open_vocabulary import WhisperListener
from evaluation.analyses.speech.sections import estimates_table
from evaluation.analyses.speech.summary import DESCRIPTIONS, estimate
from evaluation.findings import Findings, Section, Table
from evaluation.report.html import write_report
from evaluation.score import sounds, transcripts
from evaluation.statistics.intervals import Design, p_above_zero
from evaluation.statistics.verdict import ALPHA
from studyio.audio import AUDIO_SUFFIXES
from studyio.clips import DECODED
from studyio.errors import UserError
from studyio.files import read_json

FORMAT_VERSION = 1
Item = TypeVar("Item")


def score(
    reference: Path,
    output: Path,
    *,
    texts: Path | None = None,
    textgrids: Path | None = None,
    report: Path | None = None,
    overwrite: bool = False,
    whisper: str | None = None,
    language: str | None = None,
) -> Findings:
    """Two folders of sound files, two sound files, or two tables of text."""
    if report and report.exists() and not overwrite:
        raise UserError(f"{report} exists. Name a new --report file, or add --overwrite.")
    kind, other_kind = _kind(reference), _kind(output)
    if kind != other_kind:
        raise UserError(f"{reference} is a {kind} and {output} is a {other_kind}. Give two of one kind.")
    if kind != "table":
        findings = _score_sound(
            reference, output, texts, textgrids, WhisperListener(whisper, language) if whisper else None
        )
    elif texts or textgrids or whisper:
        raise UserError(
            "--texts, --textgrids and --whisper go with sound files. Leave them out to score text."
        )
    else:
        findings = _score_text(reference, output)
    findings.results = {"format_version": FORMAT_VERSION, "warnings": findings.warnings} | findings.results
    if report:
        write_report(
            report, findings.results | {"recipe": output.resolve().name, "leaks": []}, findings.sections
        )
    return findings


def _kind(path: Path) -> str:
    if not path.exists():
        raise UserError(f"{path} does not exist. Check the path.")
    return (
        "folder" if path.is_dir() else "sound file" if path.suffix.casefold() in AUDIO_SUFFIXES else "table"
    )


def _paired(
    references: Mapping[str, Item], outputs: Mapping[str, Item], places: tuple[Path, Path]
) -> tuple[dict[str, tuple[Item, Item]], list[str]]:
    """The pairs by name, and a warning for each side that has names of its own."""
    pairs = {name: (item, outputs[name]) for name, item in references.items() if name in outputs}
    if not pairs:
        raise UserError(
            f"{places[0]} and {places[1]} share no name (one has '{next(iter(references))}', the other "
            f"'{next(iter(outputs))}'). Name each output as its reference."
        )
    warnings = [
        f"{len(alone)} item(s) stand only in {place} and are not scored, such as {', '.join(alone[:3])}."
        for side, place in zip((references, outputs), places, strict=True)
        if (alone := [name for name in side if name not in pairs])
    ]
    return pairs, warnings


def _score_sound(
    reference: Path,
    output: Path,
    texts: Path | None,
    textgrids: Path | None,
    listener: WhisperListener | None,
) -> Findings:
    files, warnings = {reference.stem.casefold(): (reference, output)}, list[str]()
    if reference.is_dir():
        files, warnings = _paired(
            sounds.sound_files(reference), sounds.sound_files(output), (reference, output)
        )
    pairs = sounds.pairs_of(files, transcripts.read_transcripts(texts)[0] if texts else {})
    if texts and not any(pair.text for pair in pairs):
        raise UserError(
            f"{texts} names none of the files. It needs a column 'id' with names like '{pairs[0].name}'."
        )
    if textgrids and not textgrids.is_dir():
        raise UserError(f"{textgrids} is not a folder. Name the folder that holds the TextGrids.")
    compared, findings = sounds.compare_files(pairs, textgrids or reference, listener)
    speech = findings.results["speech"]
    if textgrids and "TextGrid" not in speech["phonemes"]["aligned_by"]:
        warnings.append(
            f"No TextGrid in {textgrids} is named as a reference, such as {pairs[0].reference.stem}."
        )

    key = "spectrogram_r"
    scores = {name: np.array([one.scores[name][key] for one in compared]) for name in speech["measures"][key]}
    gains = {name: scores[DECODED] - each for name, each in scores.items() if name != DECODED}
    headline = _headline(
        key,
        DESCRIPTIONS[key].label,
        speech["measures"],
        gains,
        sounds.design_of(compared),
        sounds.CONTROLS,
    )
    findings.results = headline | {"simulated": _is_simulated(output)} | findings.results
    findings.warnings[:0] = warnings
    return findings


def _is_simulated(output: Path) -> bool:
    """Whether the sound is that of a run on simulated EEG. Of other files nothing is known."""
    listings = [folder / "clips.json" for folder in output.resolve().parents[:2]]
    stored = [read_json(listing) for listing in listings if listing.is_file()]
    return any(isinstance(each, dict) and each.get("simulated") is True for each in stored)


def _score_text(reference: Path, output: Path) -> Findings:
    (wanted, has_ids), (given, output_has_ids) = map(transcripts.read_transcripts, (reference, output))
    if not (has_ids and output_has_ids):
        if len(wanted) != len(given):
            raise UserError(
                f"{reference} has {len(wanted)} texts and {output} has {len(given)}, so they cannot be paired "
                "in order. Give both the columns 'id' and 'text'."
            )
        given = dict(zip(wanted, given.values(), strict=True))
    pairs, warnings = _paired(wanted, given, (reference, output))
    errors = transcripts.errors_by_condition(*zip(*pairs.values(), strict=True))
    if not any(each.length for each in errors["cer"][DECODED]):
        raise UserError(f"{reference} has no words. Fill in its column 'text'.")

    designs, rates, measures = {}, {}, {}
    for key, conditions in errors.items():
        lengths = np.array([max(each.length, 1) for each in conditions[DECODED]], dtype=float)
        designs[key] = Design([""] * len(pairs), list(pairs), lengths)
        rates[key] = {name: np.array([one.rate for one in each]) for name, each in conditions.items()}
        measures[key] = {
            name: estimate(each, designs[key], (0.0, np.inf)) for name, each in rates[key].items()
        }
    gains = {name: each - rates["cer"][DECODED] for name, each in rates["cer"].items() if name != DECODED}
    headline = _headline("cer", "CER", measures, gains, designs["cer"], transcripts.CONTROLS)
    trials = [
        {"item": name, "text": text, "output": decoded}
        | {key: each[DECODED][index] for key, each in rates.items()}
        for index, (name, (text, decoded)) in enumerate(pairs.items())
    ]
    table = estimates_table("", {f"{key.upper()} ↓": each for key, each in measures.items()})
    note = f"Of {len(pairs)} text(s): all edits over the length of all references, capitals and punctuation aside."
    results = headline | {"simulated": False, "measures": measures, "trials": trials}
    return Findings(results, [Section("Error rates", [table, note])], warnings)


def _headline(
    key: str,
    label: str,
    measures: Mapping[str, Mapping[str, Any]],
    gains: Mapping[str, np.ndarray],
    design: Design,
    descriptions: Mapping[str, str],
) -> dict[str, Any]:
    """The keys that `results.json` starts with, and each measure's value under its own name."""
    main, p_values = measures[key], {name: p_above_zero(each, design) for name, each in gains.items()}
    unbeaten = [name for name, p_value in p_values.items() if not p_value < ALPHA]
    summary = f"{label} is {main[DECODED]['value']:.3f}"
    if 0.5**design.n_units >= ALPHA:
        summary += f". {design.n_units} item(s) are too few to beat any control at p < {ALPHA}."
    elif unbeaten:
        summary += (
            f", not reliably better than {main[unbeaten[0]]['value']:.3f} for {descriptions[unbeaten[0]]}."
        )
    elif "mismatched" not in gains:
        unbeaten = ["mismatched"]
        summary += ", but every reference says the same, so knowing it by heart would be enough."
    else:
        summary += f", and beats every control at p < {ALPHA}. Files cannot show whether training saw them."
    return {
        "metric": key,
        "value": main[DECODED]["value"],
        "ci95": main[DECODED]["ci95"],
        "controls": {name: main[name]["value"] for name in gains},
        "p_values": p_values,
        "verdict": "not-above-controls" if unbeaten else "above-controls",
        "summary": summary,
        "n_items": design.n_units,
    } | {name: each[DECODED]["value"] for name, each in measures.items()}


def in_text(findings: Findings) -> str:
    """The scores as the terminal shows them."""
    results = findings.results
    blocks = [
        f"Verdict: {results['verdict']}{' (simulated)' if results['simulated'] else ''}\n{results['summary']}"
    ]
    for section in findings.sections:
        shown = [_aligned(item) if isinstance(item, Table) else item for item in section.items]
        blocks.append("\n".join([section.title, *(item for item in shown if isinstance(item, str))]))
    blocks += [f"Warning: {warning}" for warning in findings.warnings]
    return "\n\n".join(blocks)


def _aligned(table: Table) -> str:
    rows: Sequence[Sequence[str]] = [
        [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in [table.columns, *table.rows]
    ]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return "\n".join("  " + "  ".join(cells) for cells in lines)
