"""The measures of sound for a run's test trials."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.trials import Trial
from decoding.run import Run
from decoding.speech.textgrids import ALIGNMENTS, find_textgrids
from evaluation.analyses.audio_files import clip_file, clip_name, spoken_text, spread_sample
from evaluation.analyses.speech.comparison import Comparer, Utterance
from evaluation.analyses.speech.open_vocabulary import NO_TEXT, WhisperListener
from evaluation.analyses.speech.sections import speech_sections
from evaluation.analyses.speech.summary import mean_scores, summarise
from evaluation.analyses.speech.textgrids import read_phones
from evaluation.controls.silence import SILENCE
from evaluation.data.predictions import Prediction, design_of
from evaluation.findings import Findings
from evaluation.metrics.identification import Candidate
from evaluation.metrics.phonemes import Phone
from evaluation.metrics.sound import RATE, Sound
from studyio.audio import read_audio
from studyio.clips import DECODED, MISMATCHED, REFERENCE
from studyio.progress import progress
from studyio.transcripts import read_transcripts, spoken_file
from studyio.words import words_of


def sound_findings(run: Run, written: Sequence[Prediction], n_tested: int, audio_folder: Path) -> Findings:
    """The clips in `audio_folder` are measured as a listener would get them."""
    chosen = spread_sample(written, run.recipe.scoring.sound_trials)
    design = design_of(chosen, run)
    references = [_reference(one, audio_folder) for one in chosen]
    comparer = Comparer(references, filter(None, map(spoken_text, run.trials.values())))
    study = run.corpus.preprocessed[chosen[0].example.trial.recording].recording.root
    textgrids = find_textgrids(study / ALIGNMENTS)
    compared = [
        comparer.compare(_utterance(run, one, reference, audio_folder, textgrids))
        for one, reference in progress(list(zip(chosen, references, strict=True)), "Measuring sound")
    ]
    test_sets = [one.example.part.test_set for one in chosen]
    by_test_set = {
        name: np.flatnonzero([own == name for own in test_sets])
        for name in dict.fromkeys(filter(None, test_sets))
    }
    summary = summarise(compared, comparer, design) | {
        "test_sets": {
            name: {
                "n_items": len(own),
                "measures": mean_scores([compared[i] for i in own], design.where(own)),
            }
            for name, own in by_test_set.items()
        }
    }
    scope = f"These are of all {len(chosen)} test trials."
    if len(chosen) < n_tested:
        scope = (
            f"These are slow, and so are of {len(chosen)} of the {n_tested} test trials (scoring.sound_trials). "
            "`eegspeech score` on the run's audio/reference and audio/decoded measures all."
        )
    return Findings({"speech": summary}, speech_sections(summary, scope))


def _reference(one: Prediction, audio_folder: Path) -> Candidate:
    example = one.example
    sound = Sound(read_audio(audio_folder / clip_file(example, REFERENCE), RATE)[0])
    return Candidate(sound, f"{example.trial.content} {example.part.stretch}", example.trial.subject)


def _utterance(
    run: Run, one: Prediction, reference: Candidate, audio_folder: Path, textgrids: dict[str, Path]
) -> Utterance:
    example, decoder = one.example, one.model.decoder
    assert decoder.shape.target is not None
    outputs = {}
    for condition, output in {DECODED: one.output, **one.control_outputs}.items():
        if (file := audio_folder / clip_file(example, condition)).exists():
            outputs[condition] = Sound(read_audio(file, RATE)[0])
        elif condition == SILENCE:
            outputs[condition] = Sound(np.zeros_like(reference.sound.samples))
        else:
            outputs[condition] = Sound.of(
                np.asarray(run.sound(decoder, output)), decoder.shape.target.audio_rate
            )

    names, (phase, *later_phases) = [clip_name(example)], example.trial.phases
    if phase.stim_file and phase.condition == "listen" and not (later_phases or example.part.stretch):
        names.append(Path(phase.stim_file).stem)
    textgrid = next((textgrids[name.casefold()] for name in names if name.casefold() in textgrids), None)
    phones = read_phones(textgrid, len(reference.sound) / RATE) if textgrid else None
    if phones is None and phase.condition != "listen" and not (later_phases or example.part.stretch):
        phones = _transcribed_phones(run, example.trial)
    return Utterance(names[0], reference, outputs, _text_of(one), phones)


def _text_of(one: Prediction) -> str | None:
    return None if one.example.part.stretch else spoken_text(one.example.trial)


def _transcribed_phones(run: Run, trial: Trial) -> list[Phone] | None:
    """From `transcribe`. The groups of phonemes are those of English."""
    recording = run.corpus.preprocessed[trial.recording].recording
    transcripts, path = read_transcripts(recording), spoken_file(recording, trial.number, ".TextGrid")
    if not (transcripts and transcripts.is_english and path.exists()):
        return None
    return [phone for phone in read_phones(path, math.inf) if phone.stop_s <= trial.duration] or None


def whisper_findings(
    run: Run, listener: WhisperListener, predictions: Sequence[Prediction], audio_folder: Path
) -> Findings:
    written = [
        one
        for one in predictions
        if (audio_folder / clip_file(one.example, DECODED)).exists() and words_of(_text_of(one) or "")
    ]
    if not (chosen := spread_sample(written, run.recipe.scoring.sound_trials or len(written))):
        return Findings(warnings=[NO_TEXT])
    for one in progress(chosen, "Whisper is listening"):
        files = {
            name: audio_folder / clip_file(one.example, name) for name in (REFERENCE, DECODED, MISMATCHED)
        }
        sounds = {name: Sound(read_audio(file, RATE)[0]) for name, file in files.items()}
        listener.hear(clip_name(one.example), _text_of(one) or "", sounds)
    return listener.findings(design_of(chosen, run))
