"""The streaming decoder. Its outputs depend on the EEG and the phases, and not on how they were chunked."""

import math
from collections.abc import Iterator

import numpy as np

from decoding.cleaning.segments import runs
from decoding.data.trials import Phase
from decoding.live.chain import Chain
from decoding.live.continuous import ContinuousDecoder, Frames, why_not_continuous
from decoding.live.tape import Tape
from decoding.live.trialwise import TrialDecoder, WindowOutput
from decoding.live.windows import LONGEST_WINDOW_S, TrialCollector, TrialWindow, Windows
from studyio.errors import UserError, notes
from studyio.events import JOIN, Event

# How long after its time a marker may come, and how far past the last sample a trial may reach.
_LATE_MARKER_S, _END_SLACK_S = 30.0, 0.1
_WARM_UP_S = 2.0


class StreamDecoder:
    """Give it EEG and events as they come, and take `outputs` after each. Times are from the first sample.

    `recording` begins each trial's name. With `windows`, phases are skipped.
    Where `is_strict`, a trial that cannot be decoded is an error; otherwise a note.
    """

    def __init__(
        self, chain: Chain, recording: str, windows: Windows | None = None, *, is_strict: bool = False
    ) -> None:
        self._chain, self._is_strict = chain, is_strict
        self._tape, self._trials = Tape(), TrialDecoder(chain)
        self._collector = TrialCollector(recording, chain.model.conditions, chain.model.recipe.data.length_s)
        self._windows = windows.each(recording) if windows else None
        self._pending = [next(self._windows)] if self._windows else []
        self.needs_future = why_not_continuous(chain)
        self._continuous: ContinuousDecoder | None = None
        self._continues_at = 0
        self._frames: list[Frames] = []
        self._is_finished = self._has_noted_loss = False

    @property
    def wait_s(self) -> float:
        """How much EEG after its end a trial waits for."""
        return self._trials.wait_s

    @property
    def delay_s(self) -> float | None:
        """How much later EEG a continuous frame waits for. None for a run that needs the future."""
        return None if self.needs_future else ContinuousDecoder(self._chain, 0).delay_s

    def add_window(self, window: TrialWindow) -> None:
        self._pending.append(window)
        self._pending.sort(key=lambda pending: pending.end_s)

    def add_event(self, event: Event) -> None:
        """A phase, as `TrialCollector` takes it, or a seam, which must come before the samples after it."""
        if event.trial_type == JOIN:
            self._tape.add_seam(round(event.onset * self._chain.sfreq))
        elif event.trial is not None and not self._windows and (window := self._collector.add(event)):
            self.add_window(window)

    def add_samples(self, start: int, volts: np.ndarray) -> None:
        """(channels, samples) from sample `start`. Samples that are skipped are a gap."""
        tape, samples = self._tape, volts[self._chain.picks].astype(np.float32, copy=False)
        now_s = tape.end / self._chain.sfreq
        open_since = max(self._collector.open_since, now_s - LONGEST_WINDOW_S)
        needed_s = min(now_s - _LATE_MARKER_S, open_since, *(window.start_s for window in self._pending))
        tape.forget(math.floor((needed_s - self._trials.past_s) * self._chain.sfreq))
        tape.append(start, samples)
        self._note_lost_channels(samples)
        if not self.needs_future:
            for first, stop in runs(np.isfinite(samples.sum(axis=0))):
                for low, high in tape.split(start + first, start + stop):
                    self._continue(low, samples[:, low - start : high - start])

    def finish(self) -> None:
        """No more EEG will come: what waited for it is decoded with what there is."""
        self._is_finished = True
        self._end_segment()

    def outputs(self) -> Iterator[Frames | WindowOutput]:
        while self._frames:
            yield self._frames.pop(0)
        while self._pending and (self._is_finished or self._trials.is_ready(self._pending[0], self._tape)):
            window = self._pending.pop(0)
            beyond_s = window.end_s - self._tape.end / self._chain.sfreq
            if self._windows:
                if beyond_s > 0.5 / self._chain.sfreq:
                    return
                self._pending.append(next(self._windows))
            if beyond_s > _END_SLACK_S:
                notes.warning(f"Note: {window.name} is skipped: the EEG ends before it does.")
            elif decoded := self._decode(window):
                yield decoded

    def _decode(self, window: TrialWindow) -> WindowOutput | None:
        first, stop = (round(time_s * self._chain.sfreq) for time_s in (window.start_s, window.end_s))
        if self._windows and not self._tape.segments(first, stop):
            return None
        try:
            decoded = self._trials.decode(window, self._tape)
        except UserError as error:
            if self._is_strict:
                raise UserError(f"{window.name}: {error}") from None
            notes.warning(f"Note: {window.name} is skipped. {error}")
            return None
        if not decoded.is_whole:
            notes.warning(f"Note: {window.name} spans a gap or a seam. Missing samples are taken as zeros.")
        return decoded

    def _note_lost_channels(self, samples: np.ndarray) -> None:
        if not self._has_noted_loss and not np.isfinite(samples).all():
            rows = np.flatnonzero(~np.isfinite(samples.sum(axis=1)))
            names = ", ".join(self._chain.cleaner.inputs[row] for row in rows)
            notes.warning(f"Note: values that are not numbers, in {names}, count as lost samples.")
            self._has_noted_loss = True

    def _continue(self, start: int, samples: np.ndarray) -> None:
        if start != self._continues_at or self._tape.next_break(start) == start:
            self._end_segment()
        self._continuous = self._continuous or ContinuousDecoder(self._chain, start)
        self._frames += self._continuous.add(samples)
        self._continues_at = start + samples.shape[1]

    def _end_segment(self) -> None:
        if self._continuous:
            self._frames += self._continuous.finish()
            self._continuous = None


def warm_up(chain: Chain) -> WindowOutput:
    """Decode noise, so that no real trial waits for an import or a compiler."""
    length_s = chain.model.recipe.data.length_s or _WARM_UP_S
    decoder = StreamDecoder(chain, "", is_strict=True)
    decoder.add_window(
        TrialWindow("A trial of noise", (Phase("", 0.0, length_s),) * len(chain.model.conditions))
    )
    shape = (chain.n_channels, math.ceil(length_s * chain.sfreq))
    decoder.add_samples(0, np.random.default_rng(0).normal(0, 1e-5, shape))
    decoder.finish()
    return next(output for output in decoder.outputs() if isinstance(output, WindowOutput))
