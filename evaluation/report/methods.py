"""A paragraph for a paper's methods, made from the resolved recipe and from what `evaluate` did."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

from decoding.data.splits import in_words
from decoding.decoder import Matcher
from decoding.departures import PublishedMethod
from decoding.run import Run
from evaluation.assessment import Assessment
from evaluation.findings import Check
from evaluation.report.additions import method_in_words
from evaluation.statistics.verdict import ALPHA
from studyio.phrases import counted, listed
from studyio.settings import Settings

_PHASES = {"listen": "listening", "speak": "speaking aloud", "imagine": "imagined speech"}
_FILTERS = {"butterworth": "Butterworth", "chebyshev": "Chebyshev type I"}
_FEATURES = {
    "statistical": "RMS, zero-crossing rate, mean, kurtosis and spectral entropy",
    "wavelet": "mean spectral magnitude and two wavelet entropies",
    "fractal": "spectral entropy, Hurst exponent and Petrosian dimension",
}
_TARGETS = {
    "envelope": "the speech envelope",
    "mel": "a log-mel spectrogram of {n_mels} bands",
    "linear": "a log spectrogram (FFT size {n_fft})",
    "mfcc13": "13 MFCCs",
    "mfcc39": "13 MFCCs with their first and second deltas",
    "acoustic": "16 acoustic features",
    "waveform": "the waveform at {audio_rate} Hz",
    "wav2vec2": "the states of layer {layer} of wav2vec 2.0",
    "features": "features of the speech",
}
_HELD_OUT = {
    "sentence": "sentences, each with all that share its stem",
    "stretch": "the same time segment of every trial",
    "unseen": "subjects and sentences at once",
}
_MOST_OPTIONS = 8


def methods_paragraph(
    run: Run,
    assessment: Assessment,
    method: PublishedMethod | None,
    closed_vocabulary: bool,
    pretrained_models: Sequence[Mapping[str, str]],
) -> str:
    sentences = [
        *_data(run, assessment),
        *_cleaning(run),
        *_features(run, assessment),
        *_model(run, assessment, method),
        *_split(run, closed_vocabulary),
        *_scoring(run, assessment),
        *_audit(assessment.checks),
        *_pretrained(run, pretrained_models),
    ]
    trained_with, scored_with = run.description["versions"].get("eegspeech"), version("eegspeech")
    versions = scored_with if trained_with in (None, scored_with) else f"{trained_with} and {scored_with}"
    software = (
        f"eegspeech {versions} (recipe {run.recipe.name}, size {run.recipe.size}, seed {run.recipe.seed})"
    )
    return " ".join([*sentences, f"The analysis used {software}."])


def _others(settings: Settings, table: str, told: str) -> Iterator[str]:
    """Settings away from their defaults that no sentence tells of, so that the paragraph hides none."""
    changed = settings.model_dump(mode="json", exclude=set(told.split()), exclude_defaults=True)
    if changed:
        yield f"Further {table} settings were {_values(changed)}."


def _values(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key} = {str(value).lower() if isinstance(value, bool) else value}" for key, value in values.items()
    )


def _data(run: Run, assessment: Assessment) -> Iterator[str]:
    trials, data = assessment.evidence.trials, run.recipe.data
    phases = listed([_PHASES[phase.condition] for phase in trials[0].phases])
    subjects = counted(
        len({trial.subject for trial in trials}), "simulated subject" if run.simulated else "subject"
    )
    texts = {trial.words for trial in trials}
    said = f", with {counted(len(texts), 'distinct text')}" if all(texts) else ""
    joined = " (joined in time)" if len(trials[0].phases) > 1 else ""
    yield f"We analysed {counted(len(trials), 'trial')} of EEG during {phases}{joined} from {subjects}{said}."
    if data.transcripts != "unused":
        fate = "left out" if data.transcripts == "matching" else "labelled with what was said"
        yield f"Spoken trials were transcribed automatically, and those that did not match their prompt were {fate}."
    if data.length_s:
        yield f"Each phase was cut to its first {data.length_s:g} s."
    if data.tail_s and not data.isolate and run.split.name != "stretch":
        yield f"Up to {data.tail_s:g} s of EEG after each phase was kept."
    yield from _others(
        data,
        "data",
        "condition preferred_conditions subjects task n_sentences per_subject length_s tail_s isolate transcripts",
    )


def _cleaning(run: Run) -> Iterator[str]:
    settings, steps = run.recipe.cleaning, []
    nyquist = (
        min(float(s.recording.sidecar["SamplingFrequency"]) for s in run.corpus.preprocessed.values()) / 2
    )
    low, high = settings.low_hz, settings.high_hz if settings.high_hz < nyquist else 0
    if low or high:
        band = f"band-pass filtered from {low:g} to {high:g}" if low and high else None
        band = band or (f"high-pass filtered at {low:g}" if low else f"low-pass filtered at {high:g}")
        design = (
            "FIR"
            if settings.filter == "fir"
            else f"{_FILTERS[settings.filter]}, order {settings.filter_order}"
        )
        each = ", each phase alone" if run.recipe.data.isolate else ""
        steps.append(f"{band} Hz ({design}, {'causal' if settings.causal else 'zero-phase'}{each})")
    if settings.notch and nyquist > (settings.mains_hz or 50):
        steps.append(
            f"notch filtered at {f'{settings.mains_hz:g} Hz' if settings.mains_hz else 'the mains frequency'}"
        )
    if settings.sfreq and settings.sfreq != 2 * nyquist:
        steps.append(f"resampled to {settings.sfreq:g} Hz")
    if settings.reference:
        is_average = settings.reference[0].casefold() == "average"
        steps.append(f"re-referenced to {'the common average' if is_average else listed(settings.reference)}")
    if settings.baseline_s:
        steps.append(f"corrected by the mean of each trial's first {settings.baseline_s:g} s")
    yield f"The EEG was {listed(steps)}." if steps else "The EEG was not filtered."
    if settings.ica:
        is_partial = "muscle" in settings.ica and settings.muscle_above_hz
        partly = f" (muscle only above {settings.muscle_above_hz:g} Hz)" if is_partial else ""
        yield f"Independent components classed as {listed(settings.ica)} were removed{partly}."
    if settings.repair_bad_channels:
        yield "Bad channels were found automatically and interpolated."
    yield from _others(
        settings,
        "cleaning",
        "channels low_hz high_hz filter filter_order causal notch mains_hz repair_bad_channels reference ica "
        "muscle_above_hz sfreq baseline_s",
    )


def _features(run: Run, assessment: Assessment) -> Iterator[str]:
    settings, channels = run.recipe.features, assessment.predictions[0].model.decoder.shape.channels
    which = counted(len(channels), "channel") + (f" ({listed(channels)})" if len(channels) <= 4 else "")
    text = f"the samples of {which}"
    if settings.kind != "raw":
        from decoding.features import WINDOW_S

        window_s = settings.window_s or WINDOW_S[settings.kind]
        text = f"the {_FEATURES[settings.kind]} of {which}, in windows of {window_s:g} s"
        text += f" at {settings.rate:g} frames a second"
    steps = [
        *([f"reduced to {settings.kpca} dimensions by kernel PCA"] if settings.kpca else []),
        *(["extended by their first and second deltas"] if settings.deltas else []),
        "standardised on the training data",
    ]
    yield f"The decoder's inputs were {text}, {listed(steps)}."
    yield from _others(settings, "feature", "kind rate window_s kpca deltas")


def _model(run: Run, assessment: Assessment, method: PublishedMethod | None) -> Iterator[str]:
    recipe = run.recipe
    wanted = "each trial's text"
    if recipe.target and not run.model.gives_text():
        wanted = _TARGETS[recipe.target.kind].format(**recipe.target.model_dump())
    # A subclass is another method than its parent.
    model = vars(run.model).get("method") or f"the model {run.model.__name__}"
    decoder = assessment.predictions[0].model.decoder
    in_prose = decoder.options_in_words() if "options_in_words" in vars(run.model) else ""
    options = (
        f" ({_values(recipe.options)})" if 0 < len(recipe.options) <= _MOST_OPTIONS and not in_prose else ""
    )
    whose = "for each subject" if run.model_splits[0].subject else "on all training subjects together"
    aim = "relate the EEG to" if isinstance(decoder, Matcher) else "predict"
    yield f"To {aim} {wanted}, we fitted {model}{options} {whose}."
    if in_prose:
        yield in_prose
    if method:
        yield from method_in_words(method)
    elif recipe.citation:
        yield f"The recipe is adapted from: {recipe.citation.rstrip('.')}."
    if loaded := [key for key, value in recipe.options.items() if key.endswith("_weights") and value]:
        yield f"Training started from pre-trained weights ({listed(loaded)})."
    if stages := list((run.model_folder(run.model_splits[0]) / "losses").glob("*.json")):
        settings = recipe.training
        optimizer = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD"}[settings.optimizer]
        stopping = f", and a patience of {counted(settings.patience, 'epoch')} for early stopping"
        opening = (
            f"Training had {len(stages)} stages, whose schedules derive from"
            if len(stages) > 1
            else "Training used"
        )
        yield (
            f"{opening} {optimizer} with an initial learning rate of {settings.learning_rate:g}, batches of "
            f"{settings.batch_size}, at most {counted(settings.epochs, 'epoch')}"
            f"{stopping if settings.patience and run.model_splits[0].fold.validation else ''}."
        )


def _split(run: Run, closed_vocabulary: bool) -> Iterator[str]:
    name, folds = run.split.name, run.split.folds
    held_out = _HELD_OUT.get(name, f"whole {name}s")
    if name == "stretch" and run.recipe.split.gap_s:
        held_out += f", with {run.recipe.split.gap_s:g} s left out of training on each side"
    unit = "time segment" if name == "stretch" else "trial"
    tested, validated = (sum(len(getattr(fold, side)) for fold in folds) for side in ("test", "validation"))
    rounds = f"We used {len(folds)}-fold cross-validation. In each fold we" if len(folds) > 1 else "We"
    validation = (
        f" A further {round(validated / len(folds))} {'in each fold ' * (len(folds) > 1)}formed the validation set."
        if validated
        else ""
    )
    yield f"{rounds} held out {held_out}, testing {counted(tested, unit)} in all.{validation}"
    if run.recipe.cleaning.ica or run.recipe.cleaning.repair_bad_channels:
        yield (
            "Cleaning was fitted on each recording outside its held-out trials or, where too little was left, on "
            "the whole recording without labels."
        )
    if closed_vocabulary:
        yield "The vocabulary was closed: tested sentences or words also occurred in training."


def _scoring(run: Run, assessment: Assessment) -> Iterator[str]:
    metric, descriptions = assessment.task.metric, assessment.descriptions
    units = "time segments" if run.split.name == "stretch" else "trials"
    yield f"The score was {metric.method.format(label=metric.label, units=units)}."
    yield f"We compared it with {len(descriptions)} controls: {'; '.join(descriptions.values())}."
    yield tests_in_words(assessment)


def tests_in_words(assessment: Assessment) -> str:
    design = assessment.design
    units = counted(design.n_units, in_words(design.unit))
    if design.cross_validated and design.unit != "subject":
        units += (
            f", with the variance raised by a factor of {1 + design.cross_validated:.2g} for cross-validation"
        )
    text = f"The 95% confidence intervals and one-sided paired t-tests were computed over {units}."
    for name, scores in assessment.predictions[0].null_scores.items():
        control = assessment.controls[name]
        is_widened = design.cross_validated and not control.retrains
        text = (
            f"The 95% confidence intervals were computed over {units}. Chance was estimated by a one-sided "
            f"permutation test ({len(scores)} permutations; {control.description})"
            f"{', with its null distribution widened for cross-validation' if is_widened else ''}. Controls at chance "
            "were judged by this test, controls without EEG by the same test centred on their score, and controls "
            "above chance also by a paired t-test."
        )
    return f"{text} A result counted as significant only if it was better than every control at p < {ALPHA}."


def _pretrained(run: Run, models: Sequence[Mapping[str, str]]) -> Iterator[str]:
    if voice := run.recipe.scoring.vocoder:
        yield f"Audio of the outputs and of the controls was made by the generator of the Piper voice {voice}."
    if run.recipe.scoring.whisper:
        yield "Whisper transcribed the outputs, the real speech and the outputs for mismatched EEG, with no word list."
    if models:
        named = ["{name} (revision {revision})".format_map(each) for each in models]
        yield f"The pretrained models were {listed(named)}."


def _audit(checks: Sequence[Check]) -> Iterator[str]:
    audited = [check for check in checks if check.looks_for]
    yield f"To detect data leakage and confounds, we checked for {listed([c.looks_for for c in audited if c.ran])}."
    for status, words in (
        ("failed", "The run failed the check for"),
        ("warning", "The checks gave a warning for"),
    ):
        if found := [check.looks_for for check in audited if check.status == status]:
            yield f"{words} {listed(found)}."
