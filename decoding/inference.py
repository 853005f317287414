"""`decode`: a run's output for new EEG. It needs the run folder alone, not the study it was trained on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from decoding.cleaning.segments import continuous_segments, read_segment
from decoding.data.frontend import State
from decoding.data.preprocessed import PreprocessedRecording
from decoding.data.trials import Phase, Trial, trials_of
from decoding.live.chain import Chain, Model, chosen_subject
from decoding.live.continuous import Frames
from decoding.live.decoder import StreamDecoder
from decoding.live.keeping import ContinuousFiles, keep_trial
from decoding.live.trialwise import WindowOutput
from decoding.live.windows import LONGEST_WINDOW_S, TrialWindow, Windows
from decoding.run import Run
from studyio.errors import UserError, notes
from studyio.events import JOIN, Event
from studyio.files import is_occupied, writing_folder
from studyio.progress import progress
from studyio.study import Recording

_CHUNK_S = 10.0


def decode_recordings(
    run: Run,
    recordings: Sequence[Recording],
    folder: Path,
    *,
    subject: str | None = None,
    as_live: bool = False,
    windows: Windows | None = None,
) -> list[dict[str, Any]]:
    """A row for each trial, with its `text`, or the `file` in `folder` that holds its sound or frames.

    Without `subject`, a recording's own label chooses the model. Each recording is filtered as a whole, as
    for `evaluate`. With `as_live` or `windows` it goes through the streaming decoder, as live EEG does.
    """
    subjects = [chosen_subject(run, subject, recording.subject) for recording in recordings]
    gives_files = not run.model.gives_text()
    if gives_files and is_occupied(folder):
        raise UserError(f"{folder} exists already. Name a new folder with --out.")
    if run.simulated:
        notes.info("Note: this run was trained on simulated data.")
    rows = []
    with writing_folder(folder) if gives_files else nullcontext(folder) as draft:
        for recording, own_subject in zip(recordings, subjects, strict=True):
            model = Model(run, own_subject)
            chain, state = _chain(model, recording)
            preprocessed = PreprocessedRecording(recording, model.cleaning, run.recipe.data)
            outputs = (
                _as_live(chain, preprocessed, windows)
                if as_live or windows
                else _whole(chain, preprocessed, state)
            )
            with ContinuousFiles(model.decoder.shape, draft, recording.name) as continuous:
                for output in outputs:
                    if isinstance(output, Frames):
                        continuous.add(output)
                    else:
                        rows.append(keep_trial(output, model.decoder.shape, draft))
        if windows and not rows:
            raise UserError(
                f"The recording is shorter than one window of {windows.length_s:g} s. Lower --window."
            )
    return [row | {"file": folder / row["file"].name} if gives_files else row for row in rows]


def in_short(rows: Sequence[Mapping[str, Any]]) -> str:
    outputs = [row["text"] if "text" in row else str(row["file"]) for row in rows]
    if len(rows) == 1:
        return outputs[0]
    return "\n".join(f"{row['onset']:.2f} s\t{output}" for row, output in zip(rows, outputs, strict=True))


def _chain(model: Model, recording: Recording) -> tuple[Chain, State]:
    """With the subject's own cleaning. For someone new it is fitted on their recording."""
    raw = recording.read_raw()
    if mismatch := model.rate_mismatch(raw.info["sfreq"]):
        if raw.info["sfreq"] < model.frontend.sfreq and not model.recipe.cleaning.sfreq:
            raise UserError(f"{mismatch} Train again.")
        notes.warning(f"Note: {mismatch} It is resampled, which --live would refuse.")
    state = model.own_cleaning(recording.name) or model.cleaning_fitted_on(recording)
    return Chain(model, state, raw.ch_names, raw.info["sfreq"]), state


def _whole(chain: Chain, preprocessed: PreprocessedRecording, state: State) -> Iterator[WindowOutput]:
    eeg = preprocessed.cleaned(state)
    for trial in progress(_trials(chain.model, preprocessed), "Decoding"):
        cuts = preprocessed.cuts(trial, trial.phases, None)
        if not (
            is_whole := all(eeg.is_whole(cut.span) and not preprocessed.spans_break(cut.span) for cut in cuts)
        ):
            notes.warning(f"Note: {trial.id} spans a gap or a seam. Missing samples are taken as zeros.")
        output = chain.predict([preprocessed.samples(eeg, cut) for cut in cuts])
        yield WindowOutput(TrialWindow(trial.id, trial.phases), output, chain.model.sound(output), is_whole)


def _as_live(
    chain: Chain, preprocessed: PreprocessedRecording, windows: Windows | None
) -> Iterator[Frames | WindowOutput]:
    decoder = StreamDecoder(chain, preprocessed.recording.name, windows, is_strict=True)
    for trial in [] if windows else _trials(chain.model, preprocessed):
        decoder.add_window(TrialWindow(trial.id, trial.phases))
    raw, step = preprocessed.recording.read_raw(), round(_CHUNK_S * chain.sfreq)
    chunks = []
    for start, stop in continuous_segments(raw):
        decoder.add_event(Event(start / chain.sfreq, 0.0, JOIN))
        chunks += [(first, min(first + step, stop)) for first in range(start, stop, step)]
    for first, stop in progress(chunks, "Decoding"):
        decoder.add_samples(first, read_segment(raw, list(range(chain.n_channels)), first, stop))
        yield from decoder.outputs()
    decoder.finish()
    yield from decoder.outputs()


def _trials(model: Model, preprocessed: PreprocessedRecording) -> list[Trial]:
    recording, condition = preprocessed.recording, "+".join(model.conditions)
    if trials := trials_of(recording, condition, model.recipe.data):
        return trials
    if any(event.trial is not None for event in recording.events()):
        raise UserError(
            f"The run decodes {condition} trials, and this recording has no usable one. Name another."
        )
    if preprocessed.duration_s > LONGEST_WINDOW_S:
        raise UserError(
            f"This recording has no trials and is longer than {LONGEST_WINDOW_S / 60:g} minutes, the limit for one "
            "piece. Add --window, or cut it into trials with `eegspeech import --markers`."
        )
    whole = Phase(condition, 0.0, preprocessed.duration_s)
    return [Trial("whole", recording.name, recording.subject, recording.session, None, None, "", (whole,))]
