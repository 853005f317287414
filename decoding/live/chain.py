"""The fitted parts of a run that one person's EEG goes through, and whether that EEG suits them."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from decoding.cleaning import cleaning_summary, correct_baseline
from decoding.cleaning.apply import Cleaner
from decoding.cleaning.channels import find_channel
from decoding.data.frames import eeg_frames
from decoding.data.frontend import State, reduced
from decoding.data.preprocessed import PreprocessedRecording
from decoding.decoder import Matcher, Output
from decoding.run import ModelSplit, Run
from studyio.errors import UserError
from studyio.study import Recording, matching_subject

_RATE_TOLERANCE = 1e-3


def subjects_of(run: Run) -> list[str]:
    return sorted({trial.subject for trial in run.trials.values()})


def chosen_subject(run: Run, typed: str | None, labelled: str | None) -> str | None:
    """The user's choice, or else the EEG's own label. None for someone whom the run does not know."""
    known = subjects_of(run)
    if typed is not None:
        return matching_subject(typed, known, run.folder)
    return labelled if labelled in known else None


def _model_split(run: Run, subject: str | None) -> ModelSplit:
    """The first fold's model."""
    known = subjects_of(run)
    wanted = (None, subject or (known[0] if len(known) == 1 else None))
    if model_split := next(
        (model_split for model_split in run.model_splits if model_split.subject in wanted), None
    ):
        return model_split
    choices = ", ".join(sorted({str(model_split.subject) for model_split in run.model_splits}))
    raise UserError(f"{run.folder} has a model for each subject. Choose one with --subject: {choices}.")


def _picks(needed: Sequence[str], present: Sequence[str]) -> list[int]:
    found = [find_channel(name, present) for name in needed]
    if missing := [name for name, index in zip(needed, found, strict=True) if index is None]:
        unused = ", ".join(name for index, name in enumerate(present) if index not in found) or "none"
        raise UserError(
            f"This EEG lacks channels that the run was trained on: {', '.join(missing)} (it has besides: {unused}). "
            "Use the same cap. Channels are named in the amplifier's program, or with `eegspeech import --channels`."
        )
    picks = [index for index in found if index is not None]
    if twice := [present[index] for index in picks if present.count(present[index]) > 1]:
        raise UserError(f"This EEG has several channels named {', '.join(twice)}. Give each its own name.")
    return picks


class Model:
    """A subject's front end and decoder. `subject` is None for someone new."""

    def __init__(self, run: Run, subject: str | None) -> None:
        if issubclass(run.model, Matcher):
            raise UserError(
                f"{run.folder} compares EEG with speech that it is given, and decodes none by itself. Score it with "
                "`eegspeech evaluate`. To decode, train a recipe such as best-envelope."
            )
        self.recipe, self.subject = run.recipe, subject
        self.frontend, self.decoder = run.load(_model_split(run, subject))
        self.sound = partial(run.sound, self.decoder)
        # It is made now, and not while the first trial waits.
        self.vocoder = run.vocoder
        self.conditions = [phase.condition for phase in next(iter(run.trials.values())).phases]
        self.cleaning = self.recipe.cleaning.model_copy(update={"sfreq": self.frontend.sfreq})
        self._own = {trial.recording for trial in run.trials.values() if trial.subject == subject}

    @property
    def rates(self) -> list[float]:
        """Of the EEG that the run was trained on. Empty for an older run that resampled it."""
        stored = {cleaning_summary(state).get("input_sfreq") for state in self.frontend.cleaning.values()}
        return sorted(filter(None, stored)) or ([] if self.recipe.cleaning.sfreq else [self.frontend.sfreq])

    def rate_mismatch(self, sfreq: float) -> str | None:
        """In words. Where the rate of training is not known, any that need not be resampled upwards will do."""
        rates = self.rates
        is_trained = any(math.isclose(sfreq, rate, rel_tol=_RATE_TOLERANCE) for rate in rates)
        if is_trained or (not rates and sfreq >= self.frontend.sfreq):
            return None
        trained = " or ".join(f"{rate:g} Hz" for rate in rates) or f"{self.frontend.sfreq:g} Hz or more"
        return f"The run was trained on EEG at {trained}, and this EEG has {sfreq:g} Hz."

    def own_cleaning(self, recording: str | None) -> State | None:
        """The subject's: that of this very recording, or else of their last."""
        own = {name: state for name, state in self.frontend.cleaning.items() if name in self._own}
        return own.get(recording or "") or next(reversed(own.values()), None)

    def cleaning_fitted_on(self, recording: Recording) -> State:
        """It takes no labels."""
        _picks(self.frontend.channels, recording.read_raw().ch_names)
        try:
            return PreprocessedRecording(recording, self.cleaning, self.recipe.data).fit_cleaning([])
        except UserError as error:
            cause = str(error).partition(" Use --set")[0]
            raise UserError(
                f"{cause} To use the cleaning of a subject that the run knows, add --subject."
            ) from None


class Chain:
    """A model with its cleaning, for EEG of these channels at `sfreq`. `picks` are the channels that it reads."""

    def __init__(self, model: Model, state: State, channels: Sequence[str], sfreq: float) -> None:
        self.model, self.sfreq, self.n_channels = model, sfreq, len(channels)
        self.cleaner = Cleaner(model.cleaning, state, sfreq)
        self.picks = _picks(self.cleaner.inputs, list(channels))
        self.order = _picks(model.frontend.channels, self.cleaner.channels)

    def predict(self, phases: Sequence[np.ndarray]) -> Output:
        """From the cleaned (channels, samples) of each phase of a trial."""
        model, sfreq = self.model, self.cleaner.sfreq
        features, frontend = model.recipe.features, model.frontend
        corrected = (correct_baseline(phase[self.order], sfreq, model.cleaning) for phase in phases)
        frames = np.concatenate([eeg_frames(phase, sfreq, features) for phase in corrected])
        return model.decoder.predict(
            frontend.scale.apply(reduced(frames, frontend.kpca, features)), model.subject
        )


def training_chain(run: Run) -> Chain:
    """For EEG like the run's own, before any other is known."""
    model = Model(run, run.model_splits[0].subject)
    state = next(iter(model.frontend.cleaning.values()))
    summary = cleaning_summary(state)
    return Chain(model, state, summary["input_channels"], summary.get("input_sfreq", model.frontend.sfreq))


def live_chain(
    model: Model, channels: Sequence[str], sfreq: float, recording: str | None, calibration: Recording | None
) -> Chain:
    """Cleaning cannot be fitted on EEG that is yet to come: someone new needs a `calibration` recording."""
    if mismatch := model.rate_mismatch(sfreq):
        problem = f"{mismatch} Set the amplifier to that rate, or train again."
        try:
            _picks(model.frontend.channels, list(channels))
        except UserError as error:
            problem += f" {error}"
        raise UserError(problem)
    state = model.cleaning_fitted_on(calibration) if calibration else model.own_cleaning(recording)
    chain = Chain(model, state or next(iter(model.frontend.cleaning.values())), channels, sfreq)
    if state is None and model.cleaning.is_personal:
        raise UserError(
            "This run's cleaning is fitted to each person, and it does not know whose EEG this is. Name one of its "
            "subjects with --subject, or a short recording of someone new with --calibration FILE."
        )
    return chain
