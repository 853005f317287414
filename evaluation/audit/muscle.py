"""Where the speech can be read: muscle shows in peripheral channels and above 20 Hz, the brain's response below.

A small linear probe is fitted to each of the four parts of the recorded EEG, whatever the recipe's model is.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from scipy import fft

from decoding.cleaning.channels import REGIONS, in_region, site_names
from decoding.data.preprocessed import Cut
from decoding.ridge_regression import solve_ridge
from evaluation.audit.detectors.loudness import loudness
from evaluation.data.evidence import Evidence, at_even_steps
from evaluation.findings import Check, Findings, Section, Table
from evaluation.metrics.correlation import mean_pearson
from evaluation.statistics.intervals import Design, interval, p_above_zero
from evaluation.statistics.verdict import ALPHA
from studyio.audio import resample
from studyio.progress import progress

_checked = partial(Check, "muscle", "Muscle", "muscle activity")
_EDGE_HZ = 20.0
_RATE, _FRAME = 256, 8
_LAGS, _N_BINS, _SEGMENT_S, _SHORTEST_S = range(-2, 9, 2), 12, 5.0, 0.5
_MOST_SUBJECTS, _MOST_S, _MOST_CHANNELS = 12, 100.0, 12
_FEWEST_SEGMENTS, _N_FOLDS = 8, 4
_REGION_LABELS = {"central": "Central", "rim": "Peripheral", "all": "All"}
_BELOW, _ABOVE = f"below {_EDGE_HZ:g} Hz", f"above {_EDGE_HZ:g} Hz"


@dataclass(frozen=True)
class _Segment:
    """`bands` has (frames, channels, features) by band."""

    cut: Cut
    bands: dict[str, np.ndarray]
    envelope: np.ndarray | None

    @property
    def content(self) -> tuple[str, float]:
        return self.cut.trial.content, self.cut.start_s


def check_muscle(evidence: Evidence) -> Check:
    """The probe names each trial's sentence where the recipe does and sentences repeat, or follows the envelope."""
    if min(raw.sfreq for raw in evidence.raws.values()) < 3 * _EDGE_HZ:
        return _checked(f"It needs EEG sampled at {3 * _EDGE_HZ:g} Hz or more.", ran=False)
    regions = _regions(evidence)
    subjects = at_even_steps(sorted({trial.subject for trial in evidence.trials}), _MOST_SUBJECTS)
    counts = Counter((trial.subject, trial.content) for trial in evidence.trials)
    by_word = evidence.scores_words and median(counts.values()) >= 2
    gains: dict[tuple[str, str], list[float]] = {}
    tested: list[Cut] = []
    for subject in progress(subjects, "Looking for muscle"):
        segments = _segments(evidence, subject, [name for own in regions.values() for name in own], by_word)
        if len(segments) < _FEWEST_SEGMENTS or len({segment.content for segment in segments}) < 2:
            continue
        tested += [segment.cut for segment in segments]
        ends = np.cumsum([0, *map(len, regions.values())])
        for region, low, high in zip(regions, ends, ends[1:], strict=False):
            for band in (_BELOW, _ABOVE):
                frames = [
                    segment.bands[band][:, low:high].reshape(len(segment.bands[band]), -1)
                    for segment in segments
                ]
                probe = _word_gains if by_word else _envelope_gains
                gains.setdefault((region, band), []).extend(probe(frames, segments))
    if not tested:
        reason = f"It needs {_FEWEST_SEGMENTS} trials of one subject, with their audio or with sentences that repeat."
        return _checked(reason, ran=False)
    design = Design(
        [c.trial.subject for c in tested], [c.trial.id for c in tested], np.ones(len(tested)), 1.0
    )
    return _described(evidence, {part: np.array(each) for part, each in gains.items()}, design, by_word)


def _regions(evidence: Evidence) -> dict[str, list[str]]:
    """The peripheral channels come last. Where places are unknown, there is one region."""
    names = evidence.common_channels
    sites = site_names(next(iter(evidence.raws.values())).info, names)
    regions = {r: np.array(names)[in_region(sites, REGIONS[r])].tolist() for r in ("central", "rim")}
    chosen = regions if all(regions.values()) else {"all": names}
    return {region: at_even_steps(own, _MOST_CHANNELS) for region, own in chosen.items()}


def _segments(evidence: Evidence, subject: str, channels: Sequence[str], by_word: bool) -> list[_Segment]:
    """The last decoded phase of each trial, which is the spoken one where there are two."""
    cuts = [
        Cut(trial, phase, start, min(start + _SEGMENT_S, phase.duration))
        for trial in evidence.trials
        if trial.subject == subject
        for phase in trial.phases[-1:]
        for start in np.arange(0, 1 if by_word else max(phase.duration - 1, 1), _SEGMENT_S).tolist()
    ]
    cuts = [cut for cut in cuts if cut.stop_s - cut.start_s >= _SHORTEST_S]
    # A trial is one example of its word, and many of its envelope.
    most_s, segments = _MOST_S * (3 if by_word else 1), []
    for cut in cuts[: np.searchsorted(np.cumsum([cut.stop_s - cut.start_s for cut in cuts]), most_s)]:
        raw, preprocessed = (
            evidence.raws[cut.trial.recording],
            evidence.run.corpus.preprocessed[cut.trial.recording],
        )
        envelope = None if by_word else loudness(preprocessed, cut, _RATE / _FRAME)
        if by_word or envelope is not None:
            segments.append(_Segment(cut, _bands(raw.read(cut.span, channels), raw.sfreq), envelope))
    return segments


def _bands(volts: np.ndarray, sfreq: float) -> dict[str, np.ndarray]:
    """Log power in each band, and below the edge the waveform too."""
    eeg = resample((1e6 * (volts - volts.mean(axis=1, keepdims=True))).T.astype(np.float32), sfreq, _RATE)
    eeg = eeg[: len(eeg) // _FRAME * _FRAME]
    # The cosine transform mirrors the ends, which keeps slow waves out of the upper band.
    slow = fft.idct(fft.dct(eeg, axis=0)[: round(2 * _EDGE_HZ * len(eeg) / _RATE)], n=len(eeg), axis=0)
    below, above = (each.reshape(-1, _FRAME, eeg.shape[1]) for each in (slow, eeg - slow))
    return {
        _BELOW: np.stack([below.mean(axis=1), np.log(below.var(axis=1) + 1e-9)], axis=2),
        _ABOVE: np.log(above.var(axis=1) + 1e-9)[..., None],
    }


def _held_out_outputs(inputs: Sequence[np.ndarray], targets: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Ridge regression on (rows, columns) arrays, with each quarter of the session left out in turn."""
    x, y = np.concatenate(inputs), np.concatenate(targets)
    x = ((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9)).astype(np.float32)
    lengths = list(map(len, inputs))
    folds = np.repeat(np.arange(len(inputs)) * _N_FOLDS // len(inputs), lengths)
    outputs, total = np.zeros(y.shape), x.T @ x
    for own in (folds == fold for fold in range(_N_FOLDS)):
        penalty = 0.1 * len(x) + x.shape[1]
        gram = (total - x[own].T @ x[own]).astype(np.float64)
        wanted = y[~own] - y[~own].mean(axis=0)
        outputs[own] = x[own] @ solve_ridge(gram, x[~own].T @ wanted, penalty)
    return np.split(outputs, np.cumsum(lengths)[:-1])


def _word_gains(frames: Sequence[np.ndarray], segments: Sequence[_Segment]) -> list[float]:
    """Right or wrong, less chance. All trials are cut to one length, which could give the sentence away."""
    words, labels = np.unique([segment.cut.trial.content for segment in segments], return_inverse=True)
    n_bins = min(_N_BINS, shortest := min(map(len, frames)))
    rows = [f[: shortest // n_bins * n_bins].reshape(n_bins, -1, f.shape[1]).mean(axis=1) for f in frames]
    outputs = _held_out_outputs([row.reshape(1, -1) for row in rows], list(np.eye(len(words))[labels, None]))
    return [
        (output.argmax() == label) - 1 / len(words) for output, label in zip(outputs, labels, strict=True)
    ]


def _envelope_gains(frames: Sequence[np.ndarray], segments: Sequence[_Segment]) -> list[float]:
    """r with the segment's own envelope, less that with envelopes of other speech."""
    envelopes = [
        np.asarray(segment.envelope)[: len(f), None] for segment, f in zip(segments, frames, strict=True)
    ]
    lagged = [
        f[np.clip(np.add.outer(np.arange(len(e)), _LAGS), 0, len(f) - 1)].reshape(len(e), -1)
        for f, e in zip(frames, envelopes, strict=True)
    ]
    gains = []
    for index, output in enumerate(_held_out_outputs(lagged, envelopes)):
        after = (other % len(segments) for other in range(index + 1, index + len(segments)))
        others = [envelopes[other] for other in after if segments[other].content != segments[index].content]
        own, *rest = (
            mean_pearson(e[: len(output)], output[: len(e)]) for e in [envelopes[index], *others[:2]]
        )
        gains.append(own - float(np.mean(rest)))
    return gains


def _described(
    evidence: Evidence, gains: dict[tuple[str, str], np.ndarray], design: Design, by_word: bool
) -> Check:
    measure = "Accuracy above chance" if by_word else "Envelope r above mismatched"
    parts: list[dict[str, Any]] = [
        {
            "channels": region,
            "band": band,
            "value": design.mean(each),
            "ci95": interval(each, design, (-2, 2)),
        }
        for (region, band), each in gains.items()
    ]
    (brain, *_, muscle), warnings = gains.values(), []
    has_places = len(gains) > 2
    is_best = max(p_above_zero(muscle, design), p_above_zero(muscle - brain, design)) < ALPHA
    if is_best and _can_use_muscle(evidence):
        periphery, centre = (" in peripheral channels", " in central channels") if has_places else ("", "")
        warnings.append(
            f"Muscle may carry this score: a probe reads the speech better {_ABOVE}{periphery} "
            f"({design.mean(muscle):.2f}) than {_BELOW}{centre} ({design.mean(brain):.2f}). To see what is left "
            f"without it, train with --set cleaning.high_hz={_EDGE_HZ:g}"
            + (" --set cleaning.channels=central." if has_places else ".")
        )
    note = f"A linear probe read the speech {_BELOW} and {_ABOVE}" + (
        ", from peripheral and from central channels."
        if has_places
        else ". Comparing peripheral with central channels needs their positions: import with --channels or --montage."
    )
    rows = [
        [_REGION_LABELS[p["channels"]], p["band"], p["value"], "{:.3f} to {:.3f}".format(*p["ci95"])]
        for p in parts
    ]
    text = (
        "A small linear probe was fitted to each part of the EEG as recorded, before any cleaning. Muscles show in "
        f"peripheral channels and {_ABOVE}."
    )
    section = Section("Muscle or brain", [text, Table(["Channels", "Band", measure, "95% interval"], rows)])
    results = {"muscle": {"probe": "word" if by_word else "envelope", "parts": parts}}
    return _checked(note, warnings=warnings, findings=Findings(results, [section]))


def _can_use_muscle(evidence: Evidence) -> bool:
    """It lies in the power of fast EEG, which a weighted sum of samples cannot read."""
    recipe = evidence.run.recipe
    highest_hz = min(recipe.cleaning.high_hz or np.inf, recipe.cleaning.sfreq / 2 or np.inf)
    return highest_hz > _EDGE_HZ and not (evidence.run.model.is_linear and recipe.features.kind == "raw")
