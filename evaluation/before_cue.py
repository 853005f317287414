"""Decoding the EEG from before a trial's cue, which holds its drift and background and none of its speech."""

from collections.abc import Sequence

import numpy as np

from decoding.data.frontend import reduced
from decoding.data.source import Cut, Span
from decoding.data.trials import Phase, Trial
from decoding.run import Member, Run
from evaluation.audit.check import Check
from evaluation.controls import fit_length
from evaluation.tasks.base import Decoded, Task
from studyio.events import GAP, JOIN
from studyio.progress import progress

BEFORE_CUE = "before_cue"
DESCRIPTION = "EEG from before the cue"
_SHORTEST_S, _LONGEST_S, _MARGIN_S = 0.3, 10.0, 0.05


def spans_before_cue(run: Run) -> dict[str, Span]:
    """By trial: the pause before it, or a rest that opens it. Any other phase may rightly hold its speech."""
    spans = {}
    for name, source in run.corpus.sources.items():
        events = source.recording.events()
        busy = [
            e
            for e in events
            if e.trial_type in (GAP, JOIN) or (e.trial is not None and e.condition != "rest")
        ]
        starts, stops = np.array([(0.0, 0.0), *((e.onset, e.onset + e.duration) for e in busy)]).T
        for trial in (trial for trial in run.trials.values() if trial.recording == name):
            phases = sorted([*trial.phases, *trial.others], key=lambda phase: phase.onset)
            cue = next(phase for phase in phases if phase.condition != "rest").onset
            # The pause and each rest are taken apart, since a recipe may filter each phase alone.
            ends = [phases[0].onset, *(min(p.onset + p.duration, cue) for p in phases if p.onset < cue)]
            found = [
                (max(stops[starts < end - 1e-3].max(initial=0), earliest, end - _LONGEST_S), end - _MARGIN_S)
                for end, earliest in zip(ends, [0.0, *(p.onset for p in phases)], strict=False)
            ]
            start, stop = max(found, key=lambda span: span[1] - span[0])
            if stop - start >= _SHORTEST_S:
                spans[trial.id] = (max(float(start), stop - trial.duration), stop)
    return spans


def score_before_cue(run: Run, task: Task, decoded: Sequence[Decoded]) -> tuple[Check, np.ndarray | None]:
    """The decoder's score for each test trial. One with no such EEG borrows a nearby test trial's."""
    if run.split.name == "stretch":
        return Check(BEFORE_CUE, "Stretches of continuous speech have no cue of their own.", ran=False), None
    spans, rng = spans_before_cue(run), np.random.default_rng(run.recipe.seed)
    models = list({id(one.model): one.model for one in decoded}.values())
    member_of = {part: member for member in run.members for part in member.fold.test}
    frames: dict[str, np.ndarray] = {}
    for model in models:
        frames |= _frames(run, member_of[model.test[0].part], [e.trial for e in model.test], spans)
    if 2 * len(frames) < len(decoded):
        reason = (
            f"Most trials have under {_SHORTEST_S:g} s of EEG before their first phase. Import the continuous "
            "recording, or a rest phase before each trial."
        )
        return Check(BEFORE_CUE, reason, ran=False), None
    own = np.flatnonzero([one.example.trial.id in frames for one in decoded])
    # One r varies much from draw to draw, and costs little.
    n_draws = task.n_draws if task.metric.key == "pearson_r" else 1
    scores = []
    for index, one in progress(list(enumerate(decoded)), "Decoding from before the cue"):
        example = one.example
        nearest = own[np.abs(own - index).argmin()]
        eeg = frames[decoded[nearest].example.trial.id]
        skips = [0, *rng.integers(2 * len(eeg), size=n_draws - 1)]
        inputs = (fit_length(eeg, len(example) + skip)[skip:] for skip in skips)
        outputs = (one.model.decoder.predict(each, example.trial.subject) for each in inputs)
        scores.append(np.mean([task.score(one.model, example, output) for output in outputs]))
    typical_s = np.median([spans[name][1] - spans[name][0] for name in frames])
    note = f"The decoder was given the {typical_s:.1f} s before each trial's cue, mirrored to the trial's length."
    return Check(BEFORE_CUE, note), np.array(scores)


def _frames(
    run: Run, member: Member, trials: Sequence[Trial], spans: dict[str, Span]
) -> dict[str, np.ndarray]:
    """Standardised frames by trial, through the member's own front end."""
    frontend, features = run.load_frontend(member), run.recipe.features
    found: dict[str, np.ndarray] = {}
    for name in dict.fromkeys(trial.recording for trial in trials if trial.id in spans):
        source = run.corpus.sources[name]
        eeg = source.cleaned(frontend.cleaning[name])
        cuts = [
            Cut(trial, Phase("rest", span[0], span[1] - span[0]), 0.0, span[1] - span[0])
            for trial in trials
            if trial.recording == name and (span := spans.get(trial.id)) and eeg.is_whole(span)
            if (span[1] - span[0]) * eeg.sfreq >= 3
        ]
        _, arrays = source.frames(eeg, frontend.channels, [[cut] for cut in cuts], features)
        found |= {
            cut.trial.id: frontend.scale.apply(reduced(array, frontend.kpca, features))
            for cut, array in zip(cuts, arrays, strict=True)
        }
    return found
