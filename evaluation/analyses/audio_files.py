"""The run's WAV files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from decoding.data.example import Example
from decoding.data.trials import Trial
from decoding.run import Run
from evaluation.controls.mismatched_eeg import MISMATCHED
from evaluation.data.predictions import Prediction
from studyio import clips
from studyio.audio import within_full_scale, write_audio
from studyio.files import write_text
from studyio.progress import progress


def clip_name(example: Example) -> str:
    stretch = example.part.stretch
    return example.trial.id + (f"_from-{round(stretch[0] * 1000)}ms" if stretch else "")


def clip_file(example: Example, condition: str) -> Path:
    """Within the run's audio folder. One folder a condition, with like names, as `score` takes them."""
    return Path(condition) / f"{clip_name(example)}.wav"


def spoken_text(trial: Trial) -> str | None:
    """What a trial's sound says: the sentence twice where listening and speaking are joined."""
    return " ".join([trial.text] * len(trial.phases)) if trial.text else None


def spread_sample(predictions: Sequence[Prediction], limit: int) -> list[Prediction]:
    """At most `limit` trials of each test set, at even steps over sentences and subjects. Scores play no part."""
    chosen = []
    for test_set in sorted({one.example.part.test_set or "" for one in predictions}):
        own = [one for one in predictions if (one.example.part.test_set or "") == test_set]
        own.sort(key=lambda one: (one.example.trial.content, clip_name(one.example)))
        count = min(limit, len(own))
        chosen += [own[index * len(own) // count] for index in range(count)]
    return chosen


def write_run_audio(run: Run, predictions: Sequence[Prediction], folder: Path) -> Sequence[Prediction]:
    """Returns those that were written. Each reference has its text in a .lab file, for `score` and forced aligners."""
    if limit := run.recipe.scoring.audio_trials:
        predictions = spread_sample(predictions, limit)
    target = run.recipe.target
    assert target is not None
    listed = []
    for one in progress(predictions, "Making sound"):
        example, sound = one.example, partial(run.sound, one.model.decoder)
        sounds = {
            clips.REFERENCE: run.corpus.reference_audio(example),
            clips.DECODED: sound(one.output),
            clips.MISMATCHED: sound(one.control_outputs[MISMATCHED]),
        }
        for condition, samples in sounds.items():
            assert samples is not None
            file = clip_file(example, condition)
            write_audio(folder / file, within_full_scale(samples), target.audio_rate)
            listed.append(
                clips.Clip(file, clip_name(example), condition, example.trial.subject, example.trial.text)
            )
        if (text := spoken_text(example.trial)) and not example.part.stretch:
            write_text(folder / clip_file(example, clips.REFERENCE).with_suffix(".lab"), text + "\n")
    vocabulary = sorted({trial.text for trial in run.trials.values() if trial.text})
    clips.write_clips(folder, clips.RunClips(run.recipe.name, run.simulated, vocabulary, listed))
    return predictions
