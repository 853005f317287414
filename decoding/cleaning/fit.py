"""Fitting the cleaning of one recording. Every step across channels is linear, so they make one matrix."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from decoding.cleaning.artefacts import near_eyes
from decoding.cleaning.bad_channels import faulty_channels, flat_channels, repair_matrix
from decoding.cleaning.channels import choose_channels, electrode_positions, site_names
from decoding.cleaning.excerpt import Excerpt, read_excerpt, require_seconds
from decoding.cleaning.ica import Removal, fit_removal
from decoding.cleaning.settings import CleaningSettings
from decoding.cleaning.state import State, pack_state
from studyio.errors import UserError

_FEWEST_ICA_CHANNELS, _SHORTEST_ICA_S, _SHORTEST_CHECK_S = 4, 10.0, 1.0
_LOWEST_MUSCLE_SFREQ = 100.0


def fit_cleaning(
    raw: mne.io.BaseRaw, settings: CleaningSettings, training_spans: Sequence[tuple[float, float]]
) -> State:
    """Only the samples within `training_spans`, each (start_s, stop_s), inform the result.

    The steps across channels are, in order: ICA, repair of bad channels, reference, channel choice.
    """
    kinds = np.array(raw.get_channel_types())
    eeg = np.flatnonzero(kinds == "eeg").tolist()
    if not eeg:
        raise UserError("The recording has no EEG channel. Set their type to EEG in its channels.tsv.")
    names = [raw.ch_names[index] for index in eeg]
    chosen = choose_channels(settings.channels, raw.info, names, "channels") or list(range(len(names)))
    picks = eeg + np.flatnonzero(np.isin(kinds, ["eog", "ecg"])).tolist()

    excerpt = read_excerpt(raw, picks, training_spans)
    if settings.ica:
        require_seconds(excerpt, _SHORTEST_ICA_S, "ICA", "ica=none")
    if settings.repair_bad_channels:
        require_seconds(excerpt, _SHORTEST_CHECK_S, "Finding bad channels", "repair_bad_channels=false")
    mains_hz = _mains_hz(raw.info, settings, excerpt)
    if settings.ica or settings.repair_bad_channels or settings.reference:
        excerpt = excerpt.for_analysis(mains_hz)
    reasons = _bad_channels(raw.info, names, settings, excerpt)
    bad = np.isin(np.arange(len(names)), list(reasons))

    spatial = np.diag(1.0 - excerpt.absent[: len(names)])
    if settings.repair_bad_channels and bad.any():
        spatial = repair_matrix(names, electrode_positions(raw.info, names), bad) @ spatial
    if settings.reference:
        unusable = bad & (not settings.repair_bad_channels)
        reference = _reference_channels(raw.info, names, settings, unusable, reasons)
        spatial[spatial.any(axis=1)] -= spatial[reference].mean(axis=0)
    if not spatial[chosen].any():
        raise UserError(
            "No signal is left in the chosen channels: they are empty, or their own reference. "
            "Change cleaning.channels or cleaning.reference."
        )

    spatial, artefacts, arrays = spatial[chosen], [], {}
    if settings.ica:
        removal = _fit_ica(raw.info, names, kinds[picks], bad, settings, excerpt)
        unmixing = removal.unmixing @ np.eye(len(names))[~bad]
        patterns = spatial[:, ~bad] @ removal.patterns
        spatial, artefacts, arrays = spatial - patterns @ unmixing, removal.artefacts, removal.shown
        if settings.muscle_above_hz and "muscle" in artefacts:
            muscle = np.array(artefacts) == "muscle"
            arrays = arrays | {"muscle": unmixing[muscle], "restoring": patterns[:, muscle]}

    description = {
        "input_channels": names,
        "input_sfreq": raw.info["sfreq"],
        "causal_resampling": settings.causal,
        "channels": [names[index] for index in chosen],
        "bad_channels": {names[index]: reason for index, reason in sorted(reasons.items())},
        "mains_hz": mains_hz,
        "removed": artefacts,
        "muscle_above_hz": settings.muscle_above_hz,
    }
    return pack_state(description, {"spatial": spatial} | arrays)


def _mains_hz(info: mne.Info, settings: CleaningSettings, excerpt: Excerpt) -> float:
    if known := settings.mains_hz or info["line_freq"]:
        return float(known)
    if info["sfreq"] <= 100:
        return 0.0
    if settings.notch:
        require_seconds(excerpt, _SHORTEST_CHECK_S, "Finding the mains frequency", "mains_hz=50 (or 60)")
    needed = settings.notch or settings.ica or settings.repair_bad_channels
    return excerpt.strongest_mains_hz() if needed else 0.0


def _bad_channels(
    info: mne.Info, names: list[str], settings: CleaningSettings, excerpt: Excerpt
) -> dict[int, str]:
    reasons = {index: "marked bad" for index, name in enumerate(names) if name in info["bads"]}
    pieces = [piece[: len(names)] for piece in excerpt.pieces]
    if pieces and (settings.ica or settings.repair_bad_channels or settings.reference):
        reasons = dict.fromkeys(np.flatnonzero(flat_channels(pieces)).tolist(), "flat") | reasons
    reasons |= dict.fromkeys(np.flatnonzero(excerpt.absent[: len(names)]).tolist(), "not numbers")
    if settings.repair_bad_channels:
        reasons |= faulty_channels(pieces, ~np.isin(np.arange(len(names)), list(reasons)))
    return reasons


def _fit_ica(
    info: mne.Info,
    names: list[str],
    kinds: np.ndarray,
    bad: np.ndarray,
    settings: CleaningSettings,
    excerpt: Excerpt,
) -> Removal:
    """`kinds` gives the type of each row of the excerpt, in which the EEG comes first."""
    good = np.flatnonzero(~bad)
    if len(good) < _FEWEST_ICA_CHANNELS:
        raise UserError(
            f"ICA needs {_FEWEST_ICA_CHANNELS} good EEG channels, and the recording has {len(good)}. "
            "Use --set cleaning.ica=none."
        )
    good_names = [names[index] for index in good]
    sites = site_names(info, good_names)
    rows = np.hstack(excerpt.pieces)
    live = rows.any(axis=1)
    witnesses = {"eye": rows[(kinds == "eog") & live], "heart": rows[(kinds == "ecg") & live]}
    if "eye" in settings.ica and not len(witnesses["eye"]) and not near_eyes(sites).any():
        raise UserError(
            "ICA cannot tell which components are the eyes: the recording has no EOG channel, and no "
            "EEG channel that is known to lie near them (such as Fp1). Use --set cleaning.ica=none."
        )
    if "muscle" in settings.ica and excerpt.sfreq < _LOWEST_MUSCLE_SFREQ:
        others = ",".join(name for name in settings.ica if name != "muscle") or "none"
        raise UserError(
            f"ICA cannot tell muscle from the brain's beta rhythm in EEG sampled at {excerpt.sfreq:g} Hz: "
            f"it needs {_LOWEST_MUSCLE_SFREQ:g} Hz. Use --set cleaning.ica={others}."
        )
    pieces = [piece[good] for piece in excerpt.pieces]
    removal = fit_removal(pieces, excerpt.sfreq, settings.ica, sites, witnesses)
    return replace(removal, shown=removal.shown | {"ica_positions": electrode_positions(info, good_names)})


def _reference_channels(
    info: mne.Info,
    names: list[str],
    settings: CleaningSettings,
    unusable: np.ndarray,
    reasons: dict[int, str],
) -> list[int]:
    if [word.casefold() for word in settings.reference] == ["average"]:
        if unusable.all():
            raise UserError(
                "Every channel is flat or marked bad, so there is no average. Check the recording."
            )
        return np.flatnonzero(~unusable).tolist()
    reference = choose_channels(settings.reference, info, names, "reference")
    for index in reference:
        # The electrode that the amplifier referred to is flat, and rightly part of a linked reference.
        if unusable[index] and reasons[index] != "flat":
            raise UserError(
                f"The reference channel {names[index]} is bad ({reasons[index]}). "
                "Use --set cleaning.reference=average, or --set cleaning.repair_bad_channels=true."
            )
    return reference
