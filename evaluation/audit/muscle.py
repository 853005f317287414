"""Where the speech can be read. Muscle shows in peripheral channels above 20 Hz, and a moving jaw, tongue or eye as
slow waves at the temples and the forehead. The brain's response is slow too, but spreads over the central channels.

The probes are fitted to parts of the recorded EEG, whatever the recipe's model is.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from decoding.cleaning.channels import REGIONS, in_region, site_names
from evaluation.audit.detectors import probes
from evaluation.audit.detectors.probes import ABOVE, BELOW, EDGE_HZ
from evaluation.data.evidence import Evidence, at_even_steps
from evaluation.findings import Check, Findings, Section, Table
from evaluation.statistics.intervals import Design, interval, p_above_zero
from evaluation.statistics.verdict import ALPHA
from studyio.phrases import some
from studyio.progress import progress

_checked = partial(Check, "muscle", "Muscle and movement", "muscle activity and slow movement")
_MOST_SUBJECTS, _MOST_CHANNELS, _FEWEST_SEGMENTS = 12, 12, 8
_LABELS = {"central": "Central", "rim": "Peripheral", "all": "All", "jaw": "Temples", "eyes": "Forehead"}
# Sites, and what moves near them. A sideways glance shows at the temples too.
_MOVING = {
    "jaw": (r"(f|ft|t)(7|8|9|10)", "the jaw, the tongue or the eyes"),
    "eyes": (r"fp[z12]|af[78]", "the eyes or the tongue"),
}
# No source inside the skull is so many times larger at its edge than over the centre.
_MOVEMENT_RATIO = 2.5


@dataclass(frozen=True)
class _Probed:
    """`gains` are by region and band, for each tested segment. `sizes` are by region, against the central channels."""

    regions: Mapping[str, list[str]]
    gains: Mapping[tuple[str, str], np.ndarray]
    sizes: Mapping[str, float]
    design: Design


def check_muscle(evidence: Evidence) -> Check:
    """The probe names each trial's sentence where the recipe does and sentences repeat, or follows the envelope."""
    if min(raw.sfreq for raw in evidence.raws.values()) < 3 * EDGE_HZ:
        return _checked(f"It needs EEG sampled at {3 * EDGE_HZ:g} Hz or more.", ran=False)
    counts = Counter((trial.subject, trial.content) for trial in evidence.trials)
    by_word = evidence.scores_words and median(counts.values()) >= 2
    if (probed := _probed(evidence, by_word)) is None:
        reason = f"It needs {_FEWEST_SEGMENTS} trials of one subject, with their audio or with sentences that repeat."
        return _checked(reason, ran=False)
    note = f"A linear probe read the speech {BELOW} and {ABOVE}" + (
        ", from peripheral and from central channels, and slow waves where movement shows."
        if "rim" in probed.regions
        else ". Finding movement needs named central and peripheral channels: import with --channels or --montage."
    )
    warnings = [*_of_muscle(evidence, probed), *_of_movement(evidence, probed)]
    return _checked(note, warnings=warnings, findings=_findings(probed, by_word))


def _regions(evidence: Evidence) -> dict[str, list[str]]:
    """Where places are unknown, there is one region."""
    names = evidence.common_channels
    sites = site_names(next(iter(evidence.raws.values())).info, names)
    patterns = {"central": REGIONS["central"], "rim": REGIONS["rim"], "jaw": _MOVING["jaw"][0]}
    if any(phase.condition != "listen" for phase in evidence.trials[0].phases):  # Words may have been shown.
        patterns["eyes"] = _MOVING["eyes"][0]
    regions = {
        region: np.array(names)[in_region(sites, pattern)].tolist() for region, pattern in patterns.items()
    }
    chosen = regions if regions["central"] and regions["rim"] else {"all": names}
    return {region: at_even_steps(own, _MOST_CHANNELS) for region, own in chosen.items() if own}


def _probed(evidence: Evidence, by_word: bool) -> _Probed | None:
    regions, probe = _regions(evidence), probes.word_gains if by_word else probes.envelope_gains
    channels = list(dict.fromkeys(name for own in regions.values() for name in own))
    columns = {region: [channels.index(name) for name in own] for region, own in regions.items()}
    gains: dict[tuple[str, str], list[float]] = {}
    tested, powers = [], []
    subjects = at_even_steps(sorted({trial.subject for trial in evidence.trials}), _MOST_SUBJECTS)
    for subject in progress(subjects, "Looking for muscle"):
        segments = probes.segments_of(evidence, subject, channels, by_word)
        if len(segments) < _FEWEST_SEGMENTS or len({segment.content for segment in segments}) < 2:
            continue
        tested += [segment.cut.trial for segment in segments]
        powers.append(probes.locked_power(segments, by_word))
        for region, own in columns.items():
            for band in (BELOW,) if region in _MOVING else (BELOW, ABOVE):
                frames = [each.bands[band][:, own].reshape(len(each.bands[band]), -1) for each in segments]
                gains.setdefault((region, band), []).extend(probe(frames, segments))
    if not tested:
        return None
    power = np.mean(powers, axis=0)
    # The two largest, since an artefact may be on one side, and one channel alone is noisy.
    largest = {region: np.sort(power[own])[-2:].mean() for region, own in columns.items()}
    sizes = {
        region: float(
            np.sqrt(max(largest[region], 0) / max(largest["central"], 1e-4 * abs(largest[region]), 1e-30))
        )
        for region in _MOVING.keys() & regions
    }
    design = Design([t.subject for t in tested], [t.id for t in tested], np.ones(len(tested)), 1.0)
    return _Probed(regions, {part: np.array(each) for part, each in gains.items()}, sizes, design)


def _of_muscle(evidence: Evidence, probed: _Probed) -> Iterator[str]:
    has_places, design = "rim" in probed.regions, probed.design
    brain = probed.gains["central" if has_places else "all", BELOW]
    muscle = probed.gains["rim" if has_places else "all", ABOVE]
    if max(p_above_zero(muscle, design), p_above_zero(muscle - brain, design)) < ALPHA and _can_use_muscle(
        evidence
    ):
        periphery, centre = (" in peripheral channels", " in central channels") if has_places else ("", "")
        yield (
            f"Muscle may carry this score: a probe reads the speech better {ABOVE}{periphery} "
            f"({design.mean(muscle):.2f}) than {BELOW}{centre} ({design.mean(brain):.2f}). To see what is left "
            f"without it, train with --set cleaning.high_hz={EDGE_HZ:g}"
            + (" --set cleaning.channels=central." if has_places else ".")
        )


def _of_movement(evidence: Evidence, probed: _Probed) -> Iterator[str]:
    run, design = evidence.run, probed.design.of_these_subjects()
    used, reference = set(run.load_frontend(run.model_splits[0]).channels), run.recipe.cleaning.reference
    for region, (_, what) in _MOVING.items():
        if probed.sizes.get(region, 0) < _MOVEMENT_RATIO:
            continue
        gains, names = probed.gains[region, BELOW], probed.regions[region]
        if p_above_zero(gains, design) < ALPHA and (reference or used & set(names)):
            yield (
                f"Movement of {what} may carry this score: a probe reads the speech from slow waves at "
                f"{some(names, 4)} ({design.mean(gains):.2f}; central channels "
                f"{design.mean(probed.gains['central', BELOW]):.2f}), where they are over {_MOVEMENT_RATIO:g} times "
                "as large as at the centre. To see what is left without them, train with --set "
                "cleaning.channels=central --set cleaning.reference=none."
            )


def _findings(probed: _Probed, by_word: bool) -> Findings:
    measure = "Accuracy above chance" if by_word else "Envelope r above mismatched"
    parts: list[dict[str, Any]] = [
        {
            "channels": region,
            "band": band,
            "value": probed.design.mean(each),
            "ci95": interval(each, probed.design, (-2, 2)),
        }
        for (region, band), each in probed.gains.items()
    ]
    rows = [
        [_LABELS[p["channels"]], p["band"], p["value"], "{:.3f} to {:.3f}".format(*p["ci95"])] for p in parts
    ]
    text = (
        "A small linear probe was fitted to each part of the EEG as recorded, before any cleaning. Muscles show in "
        f"peripheral channels and {ABOVE}, and a moving jaw, tongue or eye as slow waves at the temples and forehead."
    )
    section = Section("Muscle or brain", [text, Table(["Channels", "Band", measure, "95% interval"], rows)])
    movement = [
        part | {"size": probed.sizes[part["channels"]]} for part in parts if part["channels"] in _MOVING
    ]
    fixed = [part for part in parts if part["channels"] not in _MOVING]
    results = {"probe": "word" if by_word else "envelope", "parts": fixed, "movement": movement}
    return Findings({"muscle": results}, [section])


def _can_use_muscle(evidence: Evidence) -> bool:
    """It lies in the power of fast EEG, which a weighted sum of samples cannot read."""
    recipe = evidence.run.recipe
    highest_hz = min(recipe.cleaning.high_hz or np.inf, recipe.cleaning.sfreq / 2 or np.inf)
    return highest_hz > EDGE_HZ and not (evidence.run.model.is_linear and recipe.features.kind == "raw")
