"""One way to decode a trial, live or from a file: from its own EEG, some of the past, and a short look-ahead."""

from dataclasses import dataclass

import numpy as np

from decoding.cleaning.filters import resampled_index
from decoding.data.trials import Phase
from decoding.decoder import Output
from decoding.live.chain import Chain
from decoding.live.tape import Tape
from decoding.live.windows import TrialWindow
from studyio.errors import UserError

# Ours. Zero-phase filters mirror the EEG beyond these.
PAST_S, LOOK_AHEAD_S = 5.0, 0.15
# A causal filter starts from rest, and its state must have time to become what it was in training.
CAUSAL_PAST_S = 10.0


@dataclass(frozen=True)
class WindowOutput:
    """`is_whole` is false across a seam, and where samples were missing and taken as zeros."""

    window: TrialWindow
    output: Output
    sound: np.ndarray | None
    is_whole: bool


class TrialDecoder:
    """A trial needs the EEG from `past_s` before its start to `wait_s` after its end."""

    def __init__(self, chain: Chain) -> None:
        data, is_causal = chain.model.recipe.data, chain.cleaner.is_causal
        self._chain = chain
        self.past_s = 0.0 if data.isolate else CAUSAL_PAST_S if is_causal else PAST_S
        self._tail_s = 0.0 if data.isolate else data.tail_s
        self.wait_s = self._tail_s + (0.0 if data.isolate or is_causal else LOOK_AHEAD_S)

    def is_ready(self, window: TrialWindow, tape: Tape) -> bool:
        return tape.end >= self._sample(window.end_s + self.wait_s)

    def decode(self, window: TrialWindow, tape: Tape) -> WindowOutput:
        phases, are_whole = zip(*(self._cleaned(phase, tape) for phase in window.phases), strict=True)
        output = self._chain.predict(phases)
        return WindowOutput(window, output, self._chain.model.sound(output), all(are_whole))

    def _sample(self, time_s: float) -> int:
        return round(time_s * self._chain.sfreq)

    def _cleaned(self, phase: Phase, tape: Tape) -> tuple[np.ndarray, bool]:
        """Cut as in training: the tail stops short of a gap, a seam and the end."""
        cleaner, end_s = self._chain.cleaner, phase.onset + phase.duration
        room_s = tape.next_break(self._sample(end_s - 1e-3)) / self._chain.sfreq - end_s
        stop_s = phase.onset + (phase.duration + float(np.clip(room_s, 0, self._tail_s)))
        first = max(self._sample(phase.onset - self.past_s), 0)
        stop = min(self._sample(end_s + self.wait_s), tape.end)
        wanted = round(phase.onset * cleaner.sfreq) + np.arange(round((stop_s - phase.onset) * cleaner.sfreq))
        if len(wanted) < 2 or (stop - first) * cleaner.ratio < 2:
            raise UserError("It is too short to hold any EEG.")
        signal, missing = cleaner.clean(tape.segments(first, stop), first, stop)
        # At a lower rate, the sample nearest to an edge may lie beyond it.
        places = np.clip(wanted - resampled_index(first, cleaner.ratio), 0, len(missing) - 1)
        is_unbroken = len(tape.split(self._sample(phase.onset) + 1, self._sample(end_s) - 1)) == 1
        return signal[:, places], phase.onset >= 0 and is_unbroken and not missing[places[1:-1]].any()
