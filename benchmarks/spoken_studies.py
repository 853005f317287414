"""A study of spoken trials from sounds and their prompts, imported as a lab's table of trials would be."""

import csv
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.importing import import_path
from studyio.audio import write_audio

RATE, _SFREQ, _N_CHANNELS = 16000, 100, 4


@dataclass(frozen=True)
class Take:
    """`samples` are at `RATE`."""

    prompt: str
    samples: np.ndarray
    subject: str = "01"


def in_a_room(speech: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a pause at each end, over faint noise."""
    padded = np.pad(0.3 * speech / np.abs(speech).max(), RATE // 2)
    return padded + rng.normal(0, 3e-4, len(padded))


def import_takes(study: Path, takes: Iterable[Take]) -> Path:
    """The EEG is noise."""
    rng, rows = np.random.default_rng(0), [["subject", "condition", "eeg", "sfreq", "unit", "audio", "text"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, take in enumerate(takes):
            n_samples = int(np.ceil(len(take.samples) / RATE * _SFREQ))
            np.save(folder / f"{number}.npy", rng.normal(0, 20, (n_samples, _N_CHANNELS)))
            write_audio(folder / f"{number}.wav", take.samples, RATE)
            rows.append(
                [take.subject, "speak", f"{number}.npy", str(_SFREQ), "uV", f"{number}.wav", take.prompt]
            )
        with (folder / "trials.csv").open("w", encoding="utf-8", newline="") as table:
            csv.writer(table).writerows(rows)
        import_path(folder / "trials.csv", study)
    return study
