"""`transcribe` on real digits, on real aligned speech and on a simulated hour, beside Whisper's own `generate`.

Run: python -m benchmarks.transcription FOLDER [digits onsets hour]. The first two need the real data.
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
from praatio import textgrid
from scipy import signal

from benchmarks.real_data import real_data
from benchmarks.simulated_runs import print_row
from benchmarks.spoken_studies import RATE, Take, import_takes, in_a_room
from benchmarks.usage import measured
from paradigms.protocol_files import BUILT_IN
from paradigms.simulate import simulate_study
from speech_models.whisper import load_whisper
from studyio.audio import read_audio
from studyio.study import Study
from studyio.transcripts import read_transcripts
from studyio.words import words_of
from transcription.spoken_trials import spoken_trials
from transcription.transcribe import DEFAULT_MODEL, Transcription

DIGITS = "zero one two three four five six seven eight nine".split()  # noqa: SIM905
# The thresholds were set on the takes before these.
_UNSEEN_TAKES = range(8, 15)
_PEER_TRIALS, _STOP_AFTER = 15, 20


def transcribed(study: Path) -> list[dict[str, Any]]:
    transcription = Transcription(Study(study))
    transcription.run()
    return transcription.summary()["trials"]


def plain_whisper_matches(samples: np.ndarray, prompt: str) -> bool:
    whisper = load_whisper(DEFAULT_MODEL)
    features = whisper.extractor(samples, sampling_rate=RATE, return_tensors="pt").input_features
    with torch.inference_mode():
        tokens = whisper.network.generate(features, language="en", task="transcribe", max_new_tokens=40)
    heard = whisper.tokenizer.decode(tokens[0], skip_special_tokens=True)
    return words_of(whisper.english_normaliser(heard)) == words_of(whisper.english_normaliser(prompt))


def no_speech(rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Silence, a quiet room, white and brown noise, hum, and a knock."""
    times, white = np.arange(2 * RATE) / RATE, rng.standard_normal(2 * RATE)
    yield from (0 * white, 3e-4 * white, 0.1 * white, 0.01 * signal.lfilter([1], [1, -0.98], white))
    yield 0.05 * np.sign(np.sin(2 * np.pi * 50 * times)) + 1e-3 * white
    yield white * (3e-4 + 0.2 * np.exp(-40 * np.abs(times - 0.7)))


def digit_takes(files: Sequence[Path], rng: np.random.Generator) -> Iterator[tuple[Take, str]]:
    """Each with its kind. Every fourth has another digit's prompt."""
    for place, index in enumerate(rng.permutation(len(files))):
        digit, speaker, _ = files[index].stem.split("_")
        offset = int(rng.integers(1, 10)) if place % 4 == 3 else 0
        sound = in_a_room(read_audio(files[index], RATE)[0], rng)
        yield (
            Take(DIGITS[(int(digit) + offset) % 10], sound, speaker),
            "wrong prompt" if offset else "right prompt",
        )
    for sound in no_speech(rng):
        yield Take(DIGITS[rng.integers(10)], sound, speaker), "no speech"


def digits(work: Path) -> None:
    rng, takes = np.random.default_rng(1), list[tuple[Take, str]]()
    files = [
        path
        for path in sorted((real_data() / "digits").glob("*.wav"))
        if int(path.stem.split("_")[2]) in _UNSEEN_TAKES
    ]
    for speaker in sorted({path.stem.split("_")[1] for path in files}):
        takes += digit_takes([path for path in files if f"_{speaker}_" in path.name], rng)
    rows = transcribed(import_takes(work / "digits", [take for take, _ in takes]))
    print("| Trials | Count | Flagged | Flagged by plain Whisper |")
    for kind in ("wrong prompt", "right prompt", "no speech"):
        own = [(take, row) for (take, its), row in zip(takes, rows, strict=True) if its == kind]
        some = own[:: -(-len(own) // _PEER_TRIALS)]
        n_flagged = sum(not plain_whisper_matches(take.samples, take.prompt) for take, _ in some)
        print_row(kind, len(own), sum(not row["matches"] for _, row in own), f"{n_flagged} of {len(some)}")


def _onsets(path: Path) -> list[tuple[str, float]]:
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    tier = next(name for name in grid.tierNames if name.endswith("words"))
    return [(entry.label.casefold(), entry.start) for entry in grid.getTier(tier).entries]


def onset_errors_s(study: Path, sound: Path) -> tuple[np.ndarray, int]:
    """Of the words that both TextGrids have, and the number of words in the published one."""
    take = Take(sound.with_suffix(".lab").read_text("utf-8").strip(), read_audio(sound, RATE)[0])
    (row,) = transcribed(import_takes(study, [take]))
    ours, theirs = _onsets(row["textgrid"]), _onsets(sound.with_suffix(".TextGrid"))
    matcher = SequenceMatcher(None, [word for word, _ in ours], [word for word, _ in theirs], autojunk=False)
    pairs = [
        (ours[a + k], theirs[b + k]) for a, b, size in matcher.get_matching_blocks() for k in range(size)
    ]
    return np.array([abs(own[1] - other[1]) for own, other in pairs]), len(theirs)


def onsets(work: Path) -> None:
    print("| Recording | Words in both | Median error, ms | 90th percentile, ms |")
    for sound in sorted((real_data() / "aligned-speech").glob("*.wav")):
        errors, n_words = onset_errors_s(work / sound.stem, sound)
        print_row(sound.stem, f"{len(errors)} of {n_words}", *np.percentile(1000 * errors, [50, 90]).round())


def hour(work: Path) -> None:
    study, settings = (
        work / "hour",
        [f"prompts.file={BUILT_IN / 'listen-sentences.txt'}", "prompts.count=300"],
    )
    settings += [
        "order.repeats=1",
        "order.gap_s=[4,5]",
        "eeg.sfreq=250",
        "speech.subject_voice=en_US-john-medium",
    ]
    (recording,) = simulate_study("listen-speak", study, subjects=1, overrides=settings)

    def n_done() -> int:
        return len(stored.trials) if (stored := read_transcripts(recording)) else 0

    started = time.monotonic()
    first = psutil.Popen([sys.executable, "-m", "eegspeech", "transcribe", study], stderr=subprocess.DEVNULL)
    while n_done() < _STOP_AFTER and first.poll() is None:
        time.sleep(0.2)
    first_s = sum(first.cpu_times()[:2])
    first.kill()
    first.wait()
    n_kept, rest = n_done(), measured("transcribe", study, cache=work / "cache")
    wall_s, rows, trials = time.monotonic() - started, transcribed(study), spoken_trials(recording)
    load_whisper(DEFAULT_MODEL)
    started, some = time.process_time(), trials[:: len(trials) // _PEER_TRIALS]
    n_flagged = sum(not plain_whisper_matches(trial.samples(), trial.phase.text or "") for trial in some)
    found = {
        "simulated session, min": round(recording.read_raw().times[-1] / 60),
        "trials": len(rows),
        "kept at the kill": n_kept,
        "flagged": sum(not row["matches"] for row in rows),
        "wall time, s": round(wall_s),
        "processor time, s": round(first_s + rest.processor_s),
        "peak memory, GB": round(rest.peak_gb, 2),
        "plain Whisper flags": f"{n_flagged} of {len(some)}",
        "plain Whisper's processor time for all, s": round(
            (time.process_time() - started) / len(some) * len(rows)
        ),
    }
    print(json.dumps(found, indent=1))


if __name__ == "__main__":
    for part in (digits, onsets, hour):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(Path(sys.argv[1]))
