"""One recording as a recipe reads it: cleaned EEG, frames and speech, each computed once and cached."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from decoding.cleaning import CleaningSettings, apply_cleaning, correct_baseline, fit_cleaning
from decoding.cleaning.filters import resampled_index
from decoding.data.cache import cached_arrays, cached_state, key_of, state_hash
from decoding.data.frames import FeatureSettings, count_frames, eeg_frames
from decoding.data.frontend import State
from decoding.data.mapped import being_read
from decoding.data.stimulus import TIERS, onset_times, stimulus_features, textgrid_of
from decoding.data.trials import DataSettings, Phase, Trial, audio_source
from decoding.speech.targets import TargetSettings, speech_target
from decoding.speech.textgrids import ALIGNMENTS, Tier, find_textgrids
from studyio.audio import read_audio, resample
from studyio.errors import UserError
from studyio.events import GAP, JOIN
from studyio.files import content_hash
from studyio.progress import progress
from studyio.study import Recording

Span = tuple[float, float]
# With less EEG than this outside the held-out trials, cleaning is fitted on the whole recording, unlabelled.
MIN_CALIBRATION_S = 30.0


@dataclass(frozen=True)
class Cut:
    """`start_s` and `stop_s` are from the onset of the phase."""

    trial: Trial
    phase: Phase
    start_s: float
    stop_s: float

    @property
    def span(self) -> Span:
        return self.phase.onset + self.start_s, self.phase.onset + self.stop_s


@dataclass(frozen=True)
class CleanedEeg:
    key: str
    signal: np.ndarray
    sfreq: float
    channels: tuple[str, ...]
    # (start, stop) in seconds of each segment that was lost or not a number.
    missing: np.ndarray

    def is_whole(self, span: Span) -> bool:
        return not any(start < span[1] - 1e-3 and stop > span[0] + 1e-3 for start, stop in self.missing)

    def samples(self, span: Span) -> np.ndarray:
        first = round(span[0] * self.sfreq)
        return self.signal[:, max(first, 0) : first + round((span[1] - span[0]) * self.sfreq)]


class PreprocessedRecording:
    def __init__(self, recording: Recording, cleaning: CleaningSettings, data: DataSettings) -> None:
        self.recording, self._cleaning, self._data = recording, cleaning, data
        self._audio_hashes: dict[object, str] = {}
        self._opened: dict[str, CleanedEeg] = {}

    @cached_property
    def _breaks(self) -> list[Span]:
        return [
            (e.onset, e.onset + e.duration) for e in self.recording.events() if e.trial_type in (GAP, JOIN)
        ]

    @cached_property
    def _seams(self) -> list[float]:
        phases = (
            [event for event in self.recording.events() if event.trial is not None]
            if self._data.isolate
            else []
        )
        return sorted({time for phase in phases for time in (phase.onset, phase.onset + phase.duration)})

    @cached_property
    def _sfreq(self) -> float:
        return float(self.recording.sidecar["SamplingFrequency"])

    @cached_property
    def duration_s(self) -> float:
        return float(self.recording.sidecar["RecordingDuration"]) + 1 / self._sfreq

    @cached_property
    def eeg_hash(self) -> str:
        """Of all that cleaning reads."""
        files = [self.recording.file(ending) for ending in ("eeg.eeg", "eeg.vhdr", "channels.tsv")]
        files += sorted(files[0].parent.glob("*_electrodes.tsv"))
        mains = self.recording.sidecar.get("PowerLineFrequency")
        return state_hash({"": np.array([*map(content_hash, files), repr([self._breaks, mains])])})

    def spans_break(self, span: Span) -> bool:
        margin_s = 1 / self._sfreq
        return any(start < span[1] - margin_s and stop > span[0] + margin_s for start, stop in self._breaks)

    def cuts(self, trial: Trial, phases: Sequence[Phase], stretch: Span | None) -> list[Cut]:
        """A tail stops short of a gap, a seam and the recording's end."""
        if stretch:
            return [Cut(trial, phases[0], *stretch)]
        cuts, tail_s = [], 0.0 if self._data.isolate else self._data.tail_s
        for phase in phases:
            end = phase.onset + phase.duration
            limit = min([self.duration_s, *(start for start, _ in self._breaks if start > end - 1e-3)])
            cuts.append(Cut(trial, phase, 0.0, phase.duration + float(np.clip(limit - end, 0, tail_s))))
        return cuts

    def fit_cleaning(self, held_out: Sequence[Span]) -> State:
        spans, position = [], 0.0
        for start, stop in [*sorted(held_out), (self.duration_s, self.duration_s)]:
            if start > position + 0.01:
                spans.append((position, start))
            position = max(position, stop)
        if sum(stop - start for start, stop in spans) < min(MIN_CALIBRATION_S, self.duration_s / 4):
            spans = [(0.0, self.duration_s)]
        key = key_of("fit cleaning", self.eeg_hash, self._cleaning.model_dump(mode="json"), spans)
        return cached_state(key, lambda: fit_cleaning(self.recording.read_raw(), self._cleaning, spans))

    def cleaned(self, state: State) -> CleanedEeg:
        def compute() -> list[np.ndarray]:
            raw = self.recording.read_raw()
            if self._seams:
                raw.annotations.append(self._seams, np.zeros(len(self._seams)), [JOIN] * len(self._seams))
            result = apply_cleaning(raw, self._cleaning, state)
            return [
                result.signal,
                np.array([result.sfreq]),
                np.array(result.channels),
                np.array(result.missing),
            ]

        key = key_of(
            "cleaned", self.eeg_hash, self._seams, self._cleaning.model_dump(mode="json"), state_hash(state)
        )
        if key not in self._opened:
            signal, sfreq, channels, missing = cached_arrays(key, compute)
            self._opened[key] = CleanedEeg(key, signal, float(sfreq[0]), tuple(channels.tolist()), missing)
        return self._opened[key]

    def frames(
        self,
        eeg: CleanedEeg,
        channels: Sequence[str],
        cuts: Sequence[Sequence[Cut]],
        settings: FeatureSettings,
    ) -> tuple[str, list[np.ndarray]]:
        """The cache key, and (frames, features) for each list of cuts, joined in time."""
        order = [eeg.channels.index(name) for name in channels]

        def of(cut: Cut) -> np.ndarray:
            samples = being_read(self.samples(eeg, cut))[order]
            return eeg_frames(correct_baseline(samples, eeg.sfreq, self._cleaning), eeg.sfreq, settings)

        spans = [[cut.span for cut in joined] for joined in cuts]
        key = key_of(
            "frames", eeg.key, order, spans, settings.model_dump(include={"kind", "rate", "window_s"})
        )
        is_as_cleaned = settings.kind == "raw" and not (self._cleaning.baseline_s or self._data.isolate)
        if is_as_cleaned and tuple(channels) == eeg.channels and all(len(joined) == 1 for joined in cuts):
            return key, [self.samples(eeg, cut).T for (cut,) in cuts]
        return key, cached_arrays(
            key, lambda: (np.concatenate([of(cut) for cut in joined]) for joined in cuts)
        )

    def speech(
        self,
        eeg: CleanedEeg,
        cuts: Sequence[Sequence[Cut]],
        features: FeatureSettings,
        target: TargetSettings,
    ) -> list[np.ndarray]:
        """(frames, dimensions) for each list of cuts, frame for frame with `frames`."""
        rate = features.frame_rate(eeg.sfreq)

        def n_frames(cut: Cut) -> int:
            return count_frames(eeg.samples(cut.span).shape[1], eeg.sfreq, features)

        def compute() -> Iterator[np.ndarray]:
            each = progress(cuts, "Running wav2vec 2.0") if target.kind == "wav2vec2" else cuts
            for joined in each:
                yield np.concatenate([self._target(cut, target, rate, n_frames(cut)) for cut in joined])

        sources = [
            [(self._audio_identity(c), c.start_s, c.stop_s, n_frames(c)) for c in joined] for joined in cuts
        ]
        made_with: list[object] = [target.model_dump(mode="json"), target.pretrained_models()]
        if TIERS.keys() & target.features:
            made_with += [content_hash(self._textgrid(cut)) for joined in cuts for cut in joined]
        return cached_arrays(key_of("speech", sources, rate, self._sfreq, made_with), compute)

    def audio(self, cut: Cut, rate: float) -> np.ndarray:
        """The speech of a cut. A phase without any, such as rest, gives silence."""
        duration_s = cut.stop_s - cut.start_s
        if (source := audio_source(self.recording, cut.trial, cut.phase)) is None:
            return np.zeros(round(duration_s * rate), np.float32)
        return read_audio(source[0], rate, start_s=source[1] + cut.start_s, duration_s=duration_s)[0]

    def samples(self, eeg: CleanedEeg, cut: Cut) -> np.ndarray:
        """The cleaned (channels, samples) of a cut."""
        if (samples := eeg.samples(cut.span)).shape[1] < 2:
            raise UserError(f"{cut.trial.id} has no EEG. Set its status to bad in the events.tsv.")
        if not self._data.isolate:
            return samples
        # At a lower rate, the sample nearest to an edge may be the neighbour's.
        low, high = (resampled_index(round(time * self._sfreq), eeg.sfreq / self._sfreq) for time in cut.span)
        return eeg.signal[
            :, np.clip(round(cut.span[0] * eeg.sfreq) + np.arange(samples.shape[1]), low, high - 1)
        ]

    def _target(self, cut: Cut, target: TargetSettings, rate: float, n_frames: int) -> np.ndarray:
        audio = partial(self.audio, cut, target.audio_rate)
        if target.kind == "envelope" and cut.phase.envelope_file:
            return self._stored_envelope(cut, rate, n_frames)
        if target.kind == "features":
            envelope = self._target(cut, target.model_copy(update={"kind": "envelope"}), rate, n_frames)
            return stimulus_features(target, rate, envelope, audio, partial(self._onsets_s, cut))
        if target.kind != "wav2vec2":
            return speech_target(audio(), target, rate, n_frames)
        # The network is slow, and every subject hears the same sounds.
        sound = self._audio_identity(cut), cut.start_s, n_frames
        key = key_of("wav2vec2", sound, rate, target.pretrained_models(), target.layer)
        return cached_state(key, lambda: {"frames": speech_target(audio(), target, rate, n_frames)})["frames"]

    @cached_property
    def _textgrids(self) -> dict[str, Path]:
        return find_textgrids(self.recording.root / ALIGNMENTS)

    def _textgrid(self, cut: Cut) -> Path:
        if (path := textgrid_of(self.recording, cut.trial, cut.phase, self._textgrids)) is None:
            raise UserError(
                f"{cut.trial.id} no longer has its TextGrid under {self.recording.root / ALIGNMENTS}. "
                "Restore it, or train again."
            )
        return path

    def _onsets_s(self, cut: Cut, tier: Tier) -> np.ndarray:
        speech_s = np.inf if self._data.length_s else cut.phase.duration
        return onset_times(self._textgrid(cut), tier, speech_s) - cut.start_s

    def _stored_envelope(self, cut: Cut, rate: float, n_frames: int) -> np.ndarray:
        whole = np.load(self.recording.root / "stimuli" / str(cut.phase.envelope_file)).ravel()
        envelope = resample(whole, self._sfreq, rate)[round(cut.start_s * rate) :][:n_frames]
        return np.pad(envelope, (0, n_frames - len(envelope)), mode="edge")[:, None]

    def _audio_identity(self, cut: Cut) -> list[object]:
        path, start_s = audio_source(self.recording, cut.trial, cut.phase) or (None, 0.0)
        envelope = self.recording.root / "stimuli" / name if (name := cut.phase.envelope_file) else None
        for file in filter(None, (path, envelope)):
            if file not in self._audio_hashes:
                self._audio_hashes[file] = content_hash(file)
        return [self._audio_hashes.get(path), start_s, self._audio_hashes.get(envelope)]
