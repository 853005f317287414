"""`decode`: a run's output for new EEG. It needs the run folder alone, not the study it was trained on."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from decoding.cleaning import cleaning_summary
from decoding.data.frontend import Frontend, State, reduced
from decoding.data.source import Source
from decoding.data.trials import Phase, Trial, trials_of
from decoding.models.base import Decoder, Output
from decoding.run import Member, Run
from studyio.audio import within_full_scale, write_audio
from studyio.errors import UserError, notes
from studyio.files import is_occupied, writing_folder
from studyio.progress import progress
from studyio.study import Recording, matching_subject
from studyio.tables import write_csv

MAX_UNCUT_S = 1800.0


def decode_recordings(
    run: Run, recordings: Sequence[Recording], folder: Path, *, subject: str | None = None
) -> list[dict[str, Any]]:
    """A row for each trial, with its `text`, or the `file` in `folder` that holds its sound or frames.

    Without `subject`, a recording's own label chooses the model.
    """
    known = sorted({trial.subject for trial in run.trials.values()})
    if subject is not None:
        subject = matching_subject(subject, known, run.folder)
    gives_files = not run.model.gives_text()
    if gives_files and is_occupied(folder):
        raise UserError(f"{folder} exists already. Name a new folder with --out.")
    if run.simulated:
        notes.info("Note: this run was trained on simulated data.")

    def decoded() -> Iterator[tuple[dict[str, Any], Decoder, Output]]:
        for recording in recordings:
            labelled = recording.subject if recording.subject in known else None
            yield from _decode_recording(run, recording, subject or labelled, known)

    if not gives_files:
        return [row | {"text": output} for row, _, output in decoded()]
    with writing_folder(folder) as draft:
        return [
            row | {"file": folder / _write(draft, row["trial"], decoder, output)}
            for row, decoder, output in decoded()
        ]


def in_short(rows: Sequence[Mapping[str, Any]]) -> str:
    outputs = [row["text"] if "text" in row else str(row["file"]) for row in rows]
    if len(rows) == 1:
        return outputs[0]
    return "\n".join(f"{row['onset']:.2f} s\t{output}" for row, output in zip(rows, outputs, strict=True))


def _member(run: Run, subject: str | None, known: Sequence[str]) -> Member:
    """The first fold's model."""
    wanted = (None, subject or (known[0] if len(known) == 1 else None))
    if member := next((member for member in run.members if member.subject in wanted), None):
        return member
    choices = ", ".join(sorted({str(member.subject) for member in run.members}))
    raise UserError(f"{run.folder} has a model for each subject. Choose one with --subject: {choices}.")


def _decode_recording(
    run: Run, recording: Recording, subject: str | None, known: Sequence[str]
) -> Iterator[tuple[dict[str, Any], Decoder, Output]]:
    frontend, decoder = run.load(_member(run, subject, known))
    recipe, sfreq = run.recipe, recording.sidecar["SamplingFrequency"]
    if sfreq < frontend.sfreq and not recipe.cleaning.sfreq:
        raise UserError(
            f"The run was trained at {frontend.sfreq:g} Hz, and this EEG has {sfreq:g} Hz. Train again."
        )
    source = Source(recording, recipe.cleaning.model_copy(update={"sfreq": frontend.sfreq}), recipe.data)
    eeg = source.cleaned(_cleaning(run, frontend, source, subject))
    trials = _trials(run, source)
    cuts = [source.cuts(trial, trial.phases, None) for trial in trials]
    _, frames = source.frames(eeg, frontend.channels, cuts, recipe.features)
    for trial, own_cuts, each in progress(list(zip(trials, cuts, frames, strict=True)), "Decoding"):
        if not all(eeg.is_whole(cut.span) for cut in own_cuts):
            notes.warning(f"Note: {trial.id} has missing EEG samples, which are taken as zeros.")
        output = decoder.predict(frontend.scale.apply(reduced(each, frontend.kpca, recipe.features)), subject)
        yield {"trial": trial.id, "onset": trial.phases[0].onset, "duration": trial.duration}, decoder, output


def _cleaning(run: Run, frontend: Frontend, source: Source, subject: str | None) -> State:
    """The subject's own fitted cleaning. For someone new it is fitted on their recording, which takes no labels."""
    subject_of = {trial.recording: trial.subject for trial in run.trials.values()}
    own = [name for name in frontend.cleaning if subject_of[name] == subject]
    state = (
        frontend.cleaning[source.recording.name if source.recording.name in own else own[-1]] if own else None
    )
    present = source.recording.read_raw().ch_names
    needed = cleaning_summary(state)["input_channels"] if state else frontend.channels
    if missing := [name for name in needed if name not in present]:
        unused = ", ".join(name for name in present if name not in needed) or "none"
        raise UserError(
            f"This EEG lacks channels that the run was trained on: {', '.join(missing)} (it has besides: {unused}). "
            "Use the same cap, or name the channels with `eegspeech import --channels`."
        )
    try:
        return state or source.fit_cleaning([])
    except UserError as error:
        cause = str(error).partition(" Use --set")[0]
        raise UserError(
            f"{cause} To use the cleaning of a subject that the run knows, add --subject."
        ) from None


def _trials(run: Run, source: Source) -> list[Trial]:
    recording = source.recording
    condition = "+".join(phase.condition for phase in next(iter(run.trials.values())).phases)
    if trials := trials_of(recording, condition, run.recipe.data):
        return trials
    if any(event.trial is not None for event in recording.events()):
        raise UserError(
            f"The run decodes {condition} trials, and this recording has no usable one. Name another."
        )
    if source.duration_s > MAX_UNCUT_S:
        raise UserError(
            f"This recording has no trials and is longer than {MAX_UNCUT_S / 60:g} minutes, the limit for one piece. "
            "Cut it into trials with `eegspeech import --markers`."
        )
    whole = Phase(condition, 0.0, source.duration_s)
    return [Trial("whole", recording.name, recording.subject, recording.session, None, None, "", (whole,))]


def _write(folder: Path, name: str, decoder: Decoder, output: Output) -> str:
    target = decoder.shape.target
    assert target is not None
    if (sound := decoder.sound(output)) is not None:
        write_audio(folder / f"{name}.wav", within_full_scale(sound), target.audio_rate)
        return f"{name}.wav"
    frames = np.asarray(output)
    columns = [f"{target.kind}_{number}" for number in range(1, frames.shape[1] + 1)]
    rows = np.column_stack([np.arange(len(frames)) / decoder.shape.rate, frames]).tolist()
    write_csv(folder / f"{name}.csv", ["time_s", *columns], rows)
    return f"{name}.csv"
