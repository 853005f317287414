"""Where the speech can be read: muscles lie at the rim of the cap and above 20 Hz, the brain's response below.

A small linear probe is fitted to each of the four parts of the recorded EEG, whatever the recipe's model is.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from scipy import fft

from decoding.cleaning.channels import REGIONS, in_region, site_names
from decoding.data.source import Cut
from evaluation.audit.check import Check
from evaluation.audit.evidence import Evidence, at_even_steps
from evaluation.audit.sound import loudness
from evaluation.correlation import mean_pearson
from evaluation.sections import Findings, Section, Table
from evaluation.statistics import Design, interval, p_above_zero
from evaluation.verdict import ALPHA
from studyio.audio import resample
from studyio.progress import progress

_EDGE_HZ = 20.0
_RATE, _FRAME = 256, 8
_LAGS, _N_BINS, _PIECE_S, _SHORTEST_S = range(-2, 9, 2), 12, 5.0, 0.5
_MOST_SUBJECTS, _MOST_S, _MOST_CHANNELS = 12, 100.0, 12
_FEWEST_PIECES, _N_FOLDS = 8, 4
_BELOW, _ABOVE = f"below {_EDGE_HZ:g} Hz", f"above {_EDGE_HZ:g} Hz"


@dataclass(frozen=True)
class _Piece:
    """`bands` has (frames, channels, features) by band."""

    cut: Cut
    bands: dict[str, np.ndarray]
    envelope: np.ndarray | None

    @property
    def content(self) -> tuple[str, float]:
        return self.cut.trial.content, self.cut.start_s


def check_muscle(evidence: Evidence, names_words: bool) -> tuple[Check, Findings]:
    """The probe names each trial's sentence where the recipe does and sentences repeat, or follows the envelope."""
    if min(raw.sfreq for raw in evidence.raws.values()) < 3 * _EDGE_HZ:
        return Check("muscle", f"It needs EEG sampled at {3 * _EDGE_HZ:g} Hz or more.", ran=False), Findings()
    regions = _regions(evidence)
    subjects = at_even_steps(sorted({trial.subject for trial in evidence.trials}), _MOST_SUBJECTS)
    counts = Counter((trial.subject, trial.content) for trial in evidence.trials)
    by_word = names_words and median(counts.values()) >= 2
    gains: dict[tuple[str, str], list[float]] = {}
    tested: list[Cut] = []
    for subject in progress(subjects, "Looking for muscle"):
        pieces = _pieces(evidence, subject, [name for own in regions.values() for name in own], by_word)
        if len(pieces) < _FEWEST_PIECES or len({piece.content for piece in pieces}) < 2:
            continue
        tested += [piece.cut for piece in pieces]
        ends = np.cumsum([0, *map(len, regions.values())])
        for region, low, high in zip(regions, ends, ends[1:], strict=False):
            for band in (_BELOW, _ABOVE):
                frames = [
                    piece.bands[band][:, low:high].reshape(len(piece.bands[band]), -1) for piece in pieces
                ]
                probe = _word_gains if by_word else _envelope_gains
                gains.setdefault((region, band), []).extend(probe(frames, pieces))
    if not tested:
        reason = f"It needs {_FEWEST_PIECES} trials of one subject, with their audio or with sentences that repeat."
        return Check("muscle", reason, ran=False), Findings()
    design = Design(
        [c.trial.subject for c in tested], [c.trial.id for c in tested], np.ones(len(tested)), 1.0
    )
    return _described(evidence, {part: np.array(each) for part, each in gains.items()}, design, by_word)


def _regions(evidence: Evidence) -> dict[str, list[str]]:
    """The rim comes last. Where places are unknown, there is one region."""
    names = evidence.common_channels
    sites = site_names(next(iter(evidence.raws.values())).info, names)
    regions = {r: np.array(names)[in_region(sites, REGIONS[r])].tolist() for r in ("central", "rim")}
    chosen = regions if all(regions.values()) else {"all": names}
    return {region: at_even_steps(own, _MOST_CHANNELS) for region, own in chosen.items()}


def _pieces(evidence: Evidence, subject: str, channels: Sequence[str], by_word: bool) -> list[_Piece]:
    """The last decoded phase of each trial, which is the spoken one where there are two."""
    cuts = [
        Cut(trial, phase, start, min(start + _PIECE_S, phase.duration))
        for trial in evidence.trials
        if trial.subject == subject
        for phase in trial.phases[-1:]
        for start in np.arange(0, 1 if by_word else max(phase.duration - 1, 1), _PIECE_S).tolist()
    ]
    cuts = [cut for cut in cuts if cut.stop_s - cut.start_s >= _SHORTEST_S]
    # A trial is one example of its word, and many of its envelope.
    most_s, pieces = _MOST_S * (3 if by_word else 1), []
    for cut in cuts[: np.searchsorted(np.cumsum([cut.stop_s - cut.start_s for cut in cuts]), most_s)]:
        raw, source = evidence.raws[cut.trial.recording], evidence.run.corpus.sources[cut.trial.recording]
        envelope = None if by_word else loudness(source, cut, _RATE / _FRAME)
        if by_word or envelope is not None:
            pieces.append(_Piece(cut, _bands(raw.read(cut.span, channels), raw.sfreq), envelope))
    return pieces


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
        penalty = (0.1 * len(x) + x.shape[1]) * np.eye(x.shape[1])
        wanted = y[~own] - y[~own].mean(axis=0)
        outputs[own] = x[own] @ np.linalg.solve(total - x[own].T @ x[own] + penalty, x[~own].T @ wanted)
    return np.split(outputs, np.cumsum(lengths)[:-1])


def _word_gains(frames: Sequence[np.ndarray], pieces: Sequence[_Piece]) -> list[float]:
    """Right or wrong, less chance. All trials are cut to one length, which could give the sentence away."""
    words, labels = np.unique([piece.cut.trial.content for piece in pieces], return_inverse=True)
    n_bins = min(_N_BINS, shortest := min(map(len, frames)))
    rows = [f[: shortest // n_bins * n_bins].reshape(n_bins, -1, f.shape[1]).mean(axis=1) for f in frames]
    outputs = _held_out_outputs([row.reshape(1, -1) for row in rows], list(np.eye(len(words))[labels, None]))
    return [
        (output.argmax() == label) - 1 / len(words) for output, label in zip(outputs, labels, strict=True)
    ]


def _envelope_gains(frames: Sequence[np.ndarray], pieces: Sequence[_Piece]) -> list[float]:
    """r with the piece's own envelope, less that with envelopes of other speech."""
    envelopes = [np.asarray(piece.envelope)[: len(f), None] for piece, f in zip(pieces, frames, strict=True)]
    lagged = [
        f[np.clip(np.add.outer(np.arange(len(e)), _LAGS), 0, len(f) - 1)].reshape(len(e), -1)
        for f, e in zip(frames, envelopes, strict=True)
    ]
    gains = []
    for index, output in enumerate(_held_out_outputs(lagged, envelopes)):
        after = (other % len(pieces) for other in range(index + 1, index + len(pieces)))
        others = [envelopes[other] for other in after if pieces[other].content != pieces[index].content]
        own, *rest = (
            mean_pearson(e[: len(output)], output[: len(e)]) for e in [envelopes[index], *others[:2]]
        )
        gains.append(own - float(np.mean(rest)))
    return gains


def _described(
    evidence: Evidence, gains: dict[tuple[str, str], np.ndarray], design: Design, by_word: bool
) -> tuple[Check, Findings]:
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
        rim, centre = (" at the rim of the cap", " in central channels") if has_places else ("", "")
        warnings.append(
            f"Muscle may carry this score: a probe reads the speech better {_ABOVE}{rim} "
            f"({design.mean(muscle):.2f}) than {_BELOW}{centre} ({design.mean(brain):.2f}). To see what is left "
            f"without it, train with --set cleaning.high_hz={_EDGE_HZ:g}"
            + (" --set cleaning.channels=central." if has_places else ".")
        )
    note = f"A linear probe read the speech {_BELOW} and {_ABOVE}" + (
        ", from rim and from central channels."
        if has_places
        else ". Rim against central channels needs their places: import with --channels or --montage."
    )
    rows = [
        [p["channels"].capitalize(), p["band"], p["value"], "{:.3f} to {:.3f}".format(*p["ci95"])]
        for p in parts
    ]
    text = (
        "A small linear probe was fitted to each part of the EEG as recorded, before any cleaning. Muscles show at "
        f"the rim of the cap and {_ABOVE}."
    )
    section = Section("Muscle or brain", [text, Table(["Channels", "Band", measure, "95% interval"], rows)])
    results = {"muscle": {"probe": "word" if by_word else "envelope", "parts": parts}}
    return Check("muscle", note, warnings=warnings), Findings(results, [section])


def _can_use_muscle(evidence: Evidence) -> bool:
    """It lies in the power of fast EEG, which a weighted sum of samples cannot read."""
    recipe = evidence.run.recipe
    highest_hz = min(recipe.cleaning.high_hz or np.inf, recipe.cleaning.sfreq / 2 or np.inf)
    return highest_hz > _EDGE_HZ and (recipe.model, recipe.features.kind) != ("ridge", "raw")
