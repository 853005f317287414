"""Where a trial's EEG holds its drift and background, and none of its speech."""

import numpy as np

from decoding.data.preprocessed import Span
from decoding.data.trials import grouped
from decoding.run import Run
from studyio.events import GAP, JOIN

SHORTEST_S, _LONGEST_S, _MARGIN_S = 0.3, 10.0, 0.05


def spans_before_cue(run: Run) -> dict[str, Span]:
    """By trial: the pause before it, or a rest that opens it. Any other phase may rightly hold its speech."""
    spans = {}
    for name, trials in grouped(run.trials.values(), lambda trial: trial.recording).items():
        events = run.corpus.preprocessed[name].recording.events()
        busy = [
            e
            for e in events
            if e.trial_type in (GAP, JOIN) or (e.trial is not None and e.condition != "rest")
        ]
        starts, stops = np.array([(0.0, 0.0), *((e.onset, e.onset + e.duration) for e in busy)]).T
        for trial in trials:
            phases = sorted([*trial.phases, *trial.others], key=lambda phase: phase.onset)
            cue = next(phase for phase in phases if phase.condition != "rest").onset
            # The pause and each rest are taken apart, since a recipe may filter each phase alone.
            ends = [phases[0].onset, *(min(p.onset + p.duration, cue) for p in phases if p.onset < cue)]
            found = [
                (max(stops[starts < end - 1e-3].max(initial=0), earliest, end - _LONGEST_S), end - _MARGIN_S)
                for end, earliest in zip(ends, [0.0, *(p.onset for p in phases)], strict=False)
            ]
            start, stop = max(found, key=lambda span: span[1] - span[0])
            if stop - start >= SHORTEST_S:
                spans[trial.id] = (max(float(start), stop - trial.duration), stop)
    return spans
