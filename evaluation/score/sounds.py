"""`score` on sound files: any system's outputs against their references, beside controls made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from decoding.speech.textgrids import find_textgrids
from evaluation.analyses.speech.comparison import Compared, Comparer, Utterance
from evaluation.analyses.speech.open_vocabulary import NO_TEXT, WhisperListener
from evaluation.analyses.speech.sections import speech_sections
from evaluation.analyses.speech.summary import summarise
from evaluation.analyses.speech.textgrids import read_phones
from evaluation.controls.signals import mean_power_spectrum, steady_noise
from evaluation.findings import Findings
from evaluation.metrics.identification import MAX_CANDIDATES, Candidate
from evaluation.metrics.sound import RATE, Sound
from evaluation.statistics.intervals import Design
from studyio.audio import AUDIO_SUFFIXES, read_audio
from studyio.clips import DECODED, REFERENCE
from studyio.errors import UserError
from studyio.files import content_hash
from studyio.progress import progress
from studyio.text import plain_words, read_text, tidy
from studyio.words import words_of

MAX_FILES, MAX_SOUND_S, MIN_SOUND_S = 20_000, 600, 0.05
CONTROLS = {
    "mismatched": "the output for another utterance",
    "noise": "white noise",
    "mean_spectrum": "the mean spectrum of the references",
    "silence": "silence",
}
_TEXT_SUFFIXES = (".lab", ".txt")
_MAX_TEXT_BYTES = 2**20
# Vocoders round a length to their hop. More than this is worth a word.
_SAME_LENGTH_S = 0.1


@dataclass(frozen=True)
class Pair:
    """`content` is equal for references with the same text or, without one, the same bytes."""

    name: str
    reference: Path
    output: Path
    text: str | None
    content: str


def sound_files(folder: Path) -> dict[str, Path]:
    """By path from the folder, in lower case and without the suffix. Hidden files are skipped."""
    found: dict[str, Path] = {}
    for path in folder.rglob("*"):
        inside = path.relative_to(folder)
        if path.suffix.casefold() not in AUDIO_SUFFIXES or any(part.startswith(".") for part in inside.parts):
            continue
        if (name := tidy(inside.with_suffix("").as_posix()).casefold()) in found:
            raise UserError(f"{found[name]} and {path} have the same name. Remove or rename one.")
        found[name] = path
        if len(found) > MAX_FILES:
            raise UserError(
                f"{folder} has more than {MAX_FILES:,} sound files, the limit. Score it in parts."
            )
    if not found:
        raise UserError(f"{folder} has no sound files ({', '.join(AUDIO_SUFFIXES)}). Check the path.")
    return dict(sorted(found.items()))


def pairs_of(files: Mapping[str, tuple[Path, Path]], texts: Mapping[str, str]) -> list[Pair]:
    """A text comes from `texts`, by name, or else from a .lab or .txt file beside the reference."""
    folders = {reference.parent for reference, _ in files.values()}
    beside = {(path.parent, path.name.casefold()): path for folder in folders for path in folder.iterdir()}
    pairs = []
    for name, (reference, output) in files.items():
        text = texts.get(name) or texts.get(name.rpartition("/")[2])
        for suffix in _TEXT_SUFFIXES:
            if not text and (file := beside.get((reference.parent, reference.stem.casefold() + suffix))):
                text = tidy(read_text(file, max_bytes=_MAX_TEXT_BYTES))
        pairs.append(Pair(name, reference, output, text, plain_words(text or "") or content_hash(reference)))
    return pairs


def _read(path: Path) -> Sound:
    samples, rate = read_audio(path)
    if not MIN_SOUND_S <= (duration_s := len(samples) / rate) <= MAX_SOUND_S:
        raise UserError(
            f"{path} lasts {duration_s:.2f} s, and a file must last {MIN_SOUND_S} to {MAX_SOUND_S} s. "
            "Give one utterance a file."
        )
    return Sound.of(samples, rate)


def _read_reference(path: Path) -> Sound:
    if not np.ptp((sound := _read(path)).samples):
        raise UserError(f"The reference {path} is silent. Remove it, or check that REFERENCE comes first.")
    return sound


def compare_files(
    pairs: Sequence[Pair], textgrids: Path, listener: WhisperListener | None = None
) -> tuple[list[Compared], Findings]:
    """One pair is in memory at a time, with the few references that identification chooses among."""
    distinct = list({pair.content: pair for pair in pairs}.values())
    count = min(MAX_CANDIDATES, len(distinct))
    sample = [distinct[index * len(distinct) // count] for index in range(count)]
    candidates = [Candidate(_read_reference(pair.reference), pair.content) for pair in sample]
    comparer = Comparer(candidates, (pair.text for pair in pairs if pair.text))
    spectrum = mean_power_spectrum(candidate.sound.samples for candidate in candidates)
    aligned, rng = find_textgrids(textgrids), np.random.default_rng(0)

    compared, heard, n_other_length = [], [], 0
    for pair in progress(pairs, "Measuring sound"):
        reference, output = _read_reference(pair.reference), _read(pair.output)
        n_other_length += abs(len(output) - len(reference)) > _SAME_LENGTH_S * RATE
        outputs = {DECODED: output}
        if others := [other for other in pairs if other.content != pair.content]:
            # Repeated to the output's length, so that the right length alone earns nothing.
            outputs["mismatched"] = Sound(
                np.resize(_read(others[rng.integers(len(others))].output).samples, len(output))
            )
        outputs |= {
            "noise": Sound(steady_noise(np.array([reference.samples.var()]), len(reference))),
            "mean_spectrum": Sound(steady_noise(spectrum, len(reference))),
            "silence": Sound(np.zeros_like(reference.samples)),
        }
        control = next({name: outputs[name]} for name in CONTROLS if name in outputs)
        textgrid = aligned.get(pair.name) or aligned.get(pair.reference.stem.casefold())
        phones = read_phones(textgrid, len(reference) / RATE) if textgrid else None
        utterance = Utterance(pair.name, Candidate(reference, pair.content), outputs, pair.text, phones)
        compared.append(comparer.compare(utterance))
        if listener and pair.text and words_of(pair.text):
            listener.hear(pair.name, pair.text, {REFERENCE: reference, DECODED: output} | control)
            heard.append(compared[-1])

    summary = summarise(compared, comparer, design_of(compared))
    findings = Findings(
        {"speech": summary}, speech_sections(summary, f"These are of {len(pairs)} pair(s) of files.")
    )
    if listener:
        findings.add(listener.findings(design_of(heard)) if heard else Findings(warnings=[NO_TEXT]))
    if n_other_length:
        findings.warnings.append(
            f"{n_other_length} output(s) differ in length from their reference. They are cut, or padded with "
            "silence, for every measure but the listener and the warped MCD."
        )
    return compared, findings


def design_of(compared: Sequence[Compared]) -> Design:
    """Files come from no split that is known, so each counts as it stands."""
    return Design([one.speaker for one in compared], [one.name for one in compared], np.ones(len(compared)))
