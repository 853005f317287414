"""Tables of trials made from public EEG, whose right verdict is known because we choose the labels.

Each function takes the data folder and a generator, and gives a `Case`.
"""

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal as dsp

from acquisition.importing import ImportOptions, import_path
from decoding.run import Run
from decoding.training import train

WORDS = np.array(["up", "down", "left", "right"])
# A quarter of the default classifier's cost. The tests and checks are the same.
ONE_BAND = ("options.bands_hz=[[1, 40]]", "options.narrow_band_hz=0")


@dataclass(frozen=True)
class Case:
    """`rows` hold arrays of (samples, channels) where a table names files."""

    rows: list[dict[str, Any]]
    sfreq: float
    recipe: str = "word-classifier"
    overrides: tuple[str, ...] = ONE_BAND
    channels: str | None = None


def trained(case: Case, folder: Path) -> Run:
    arrays = {
        f"{key}{index}": value
        for index, row in enumerate(case.rows)
        for key, value in row.items()
        if isinstance(value, np.ndarray)
    }
    np.savez(folder / "arrays.npz", allow_pickle=False, **arrays)
    with (folder / "trials.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, list(case.rows[0]))
        table.writeheader()
        for index, row in enumerate(case.rows):
            table.writerow(
                {k: f"arrays.npz:{k}{index}" if f"{k}{index}" in arrays else v for k, v in row.items()}
            )
    options = ImportOptions(
        sfreq=case.sfreq, unit="uV", layout="samples-by-channels", mains=60, channels=case.channels
    )
    import_path(folder / "trials.csv", folder / "study", options)
    return Run(train(case.recipe, folder / "study", folder / "run", overrides=case.overrides))


def _subjects(table: Path) -> list[list[dict[str, Any]]]:
    """Each subject's rows, with the names of their arrays."""
    subjects: dict[str, list[dict[str, Any]]] = {}
    with table.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            subjects.setdefault(row["subject"], []).append(row)
    return list(subjects.values())


def _array(folder: Path, name: str) -> np.ndarray:
    file, key = name.split(":")
    with np.load(folder / file) as arrays:
        return arrays[key].astype(np.float64)


def dtu_trials(data: Path, subject: int) -> list[dict[str, Any]]:
    rows = _subjects(data / "dtu/trials.csv")[subject]
    return [{key: _array(data / "dtu", row[key]) for key in ("eeg", "envelope")} for row in rows]


def five_minutes(data: Path, subject: int, first: int) -> Case:
    """Six of a DTU subject's ten trials, as they are."""
    return Case(np.roll(np.array(dtu_trials(data, subject)), -first)[:6].tolist(), 64, "ridge-envelope", ())


def wrong_envelope(data: Path, rng: np.random.Generator) -> Case:
    """Half the channels of a real response, held against its stimulus shifted by 5 s or more, and maybe reversed."""
    case = five_minutes(data, int(rng.integers(9)), int(rng.integers(10)))
    envelope, half = case.rows[0]["envelope"][:: rng.choice([1, -1])], rng.integers(2)
    envelope = np.roll(envelope, rng.integers(5 * 64, len(envelope) - 5 * 64), axis=0)
    return replace(case, rows=[{"eeg": row["eeg"][:, half::2], "envelope": envelope} for row in case.rows])


def recordings(data: Path, rng: np.random.Generator) -> tuple[list[np.ndarray], float]:
    """One subject's continuous recordings, from one of three amplifiers, and their rate."""
    source = rng.integers(3)
    if source == 0:
        rows, folder = (
            _subjects(data / "imagined-vowels/in-order.csv")[rng.integers(3)],
            data / "imagined-vowels",
        )
        vowels = dict.fromkeys(row["text"] for row in rows)
        return [np.vstack([_array(folder, r["eeg"]) for r in rows if r["text"] == v]) for v in vowels], 128
    if source == 1:
        files = sorted((data / "tones").glob("*.csv"))
        return [np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(1, 5)) for file in files], 256
    return [row["eeg"][:, ::4] for row in dtu_trials(data, int(rng.integers(9)))], 64


def _windows(recording: np.ndarray, sfreq: float, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Of 2 s, from a random start, and back to back or with gaps."""
    length = round(2 * sfreq)
    step = min(length + round(rng.choice([0, 0.5]) * sfreq), len(recording) // count)
    first = rng.integers(len(recording) - count * step + 1)
    return [recording[first + index * step :][:length] for index in range(count)]


def filtered(recording: np.ndarray, sfreq: float) -> np.ndarray:
    sections = dsp.butter(4, [1, min(40, 0.4 * sfreq)], "band", fs=sfreq, output="sos")
    return dsp.sosfiltfilt(sections, recording, axis=0)


def _raw_or_filtered(data: Path, rng: np.random.Generator) -> tuple[list[np.ndarray], float]:
    found, sfreq = recordings(data, rng)
    return [filtered(each, sfreq) for each in found] if rng.integers(2) else found, sfreq


def random_words(data: Path, rng: np.random.Generator, size: float = 0.0, share: float = 1.0) -> Case:
    """A valid design: 60 trials in 5 blocks, with four words in random order in each.

    Each word adds a waveform or a rhythm of its own, of `size` times the EEG's SD, in a `share` of its trials.
    The table has the blocks, or only the order, or neither.
    """
    found, sfreq = _raw_or_filtered(data, rng)
    windows = [window for each in found[:5] for window in _windows(each, sfreq, 12, rng)]
    labels = np.concatenate([rng.permutation(12) % 4 for _ in range(5)])
    times, sd = np.arange(len(windows[0])) / sfreq, np.median([filtered(w, sfreq).std() for w in windows])
    patterns, hertz = rng.standard_normal((4, windows[0].shape[1])), rng.uniform(2, 7, 4)
    is_rhythm = rng.integers(2)
    rows = []
    for index, (eeg, label) in enumerate(zip(windows, labels, strict=True)):
        cycles = (hertz[label] + 8) * times + rng.random() if is_rhythm else hertz[label] * times
        effect = size * sd * np.outer(np.sin(2 * np.pi * cycles) * np.hanning(len(times)), patterns[label])
        effect *= share == 1 or rng.random() < share
        rows.append(
            {"block": 1 + index // 12, "condition": "imagine", "text": WORDS[label], "eeg": eeg + effect}
        )
    if kind := rng.integers(3):
        rows = [{key: value for key, value in row.items() if key != "block"} for row in rows]
    return Case([rows[index] for index in rng.permutation(60)] if kind == 2 else rows, sfreq)


def planted_words(data: Path, rng: np.random.Generator) -> Case:
    """`random_words` with an effect, from too weak to find to one that no trial misses."""
    return random_words(data, rng, size=float(np.exp(rng.uniform(np.log(0.05), np.log(3)))))


def half_right(data: Path, rng: np.random.Generator) -> Case:
    """A plain effect in so many of the trials that, with guesses for the rest, half are named right."""
    return random_words(data, rng, size=3.0, share=0.36)


def permuted_by_block(data: Path, rng: np.random.Generator) -> Case:
    """Runs of five trials of an imagined phoneme, four passes, with the runs' labels permuted within each pass."""
    (rows,) = _subjects(data / "imagined-phonemes/with-blocks.csv")
    kept = rng.choice(sorted({row["text"] for row in rows}), 4, replace=False).tolist()
    renamed = {block: rng.permutation(WORDS) for block in dict.fromkeys(row["block"] for row in rows)}
    return Case(
        [
            {
                "block": row["block"],
                "condition": "imagine",
                "text": renamed[row["block"]][kept.index(row["text"])],
            }
            | {"eeg": _array(data / "imagined-phonemes", row["eeg"]) / 50}
            for row in rows
            if row["text"] in kept
        ],
        250,
    )


def one_recording_a_word(data: Path, rng: np.random.Generator) -> Case:
    """The flaw: 15 windows from each of four recordings, named after their recording, and shuffled."""
    found, sfreq = _raw_or_filtered(data, rng)
    chosen = rng.choice(len(found), 4, replace=False)
    rows = [
        {"condition": "imagine", "text": word, "eeg": window}
        for word, index in zip(WORDS, chosen, strict=True)
        for window in _windows(found[index], sfreq, 15, rng)
    ]
    return Case([rows[index] for index in rng.permutation(60)], sfreq)
