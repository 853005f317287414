"""Where the electrodes are: by a flag, by the file, or by their names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne
import numpy as np

from studyio.errors import UserError, suggest
from studyio.montages import TEN_FIVE, standard_montage

_HEAD_RADIUS_M = 0.095
# From axes that point to the nose, the left ear and up (EEGLAB, CTF), to MNE's: right ear, nose, up.
_FROM_NOSE_FIRST = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])


def named_montage(name: str) -> mne.channels.DigMontage:
    built_in = {known.casefold(): known for known in mne.channels.get_builtin_montages()}
    wanted = name.casefold().replace("standard_", "colin27_")
    if wanted in built_in:
        return mne.channels.make_standard_montage(built_in[wanted])
    if not Path(name).is_file():
        raise UserError(
            f"--montage {name} is neither built in nor a file. {suggest(name, built_in.values())}"
        )
    try:
        return mne.channels.read_custom_montage(name)
    except Exception as error:  # MNE's many parsers raise whatever they meet.
        raise UserError(f"--montage {name} cannot be read ({error}). Use a format that MNE reads.") from None


def montage_of(
    positions: Mapping[str, Sequence[float]],
    *,
    nose_first: bool | None,
    landmarks: Sequence[Sequence[float]] = (),
) -> mne.channels.DigMontage | None:
    """From coordinates in metres, centimetres, millimetres or on a unit sphere, told apart by a head's size.

    `landmarks` are the nasion and the left and right ear. Without them, `nose_first` says whether the first
    axis points to the nose; where that is None, the electrodes' names settle it.
    """
    known = {
        name: np.array(at, float) for name, at in positions.items() if np.isfinite(at).all() and np.any(at)
    }
    if not known:
        return None
    points = np.array(list(known.values()))
    radius = float(
        np.median(np.linalg.norm(points - (np.mean(landmarks[1:], axis=0) if landmarks else 0), axis=1))
    )
    metres = next((each for each in (1.0, 1e-2, 1e-3) if 0.05 < radius * each < 0.2), _HEAD_RADIUS_M / radius)
    if landmarks:
        nasion, lpa, rpa = np.array(landmarks, float) * metres
        return mne.channels.make_dig_montage(dict(zip(known, points * metres, strict=True)), nasion, lpa, rpa)
    if _is_nose_first(known) if nose_first is None else nose_first:
        points = points @ _FROM_NOSE_FIRST
    return mne.channels.make_dig_montage(dict(zip(known, points * metres, strict=True)), coord_frame="head")


def _is_nose_first(positions: Mapping[str, np.ndarray]) -> bool:
    standard = named_montage(standard_montage(positions) or TEN_FIVE).get_positions()["ch_pos"]
    sites = {name.casefold(): at for name, at in standard.items()}
    pairs = [(at, sites[name.casefold()]) for name, at in positions.items() if name.casefold() in sites]
    return bool(sum(at @ _FROM_NOSE_FIRST @ site - at @ site for at, site in pairs) > 0)


def _place(info: mne.Info, montage: mne.channels.DigMontage) -> int:
    """Give the EEG channels their positions, and count those that got one."""
    positions = montage.get_positions()
    known = {name.casefold(): position for name, position in positions["ch_pos"].items()}
    placed = {}
    for index in mne.pick_types(info, eeg=True, exclude=()):
        name = info.ch_names[index]
        site = re.sub(r"^eeg[ _.-]+|[-_ ](ref|le|avg)$|\.+$", "", name.casefold())
        position = known.get(name.casefold(), known.get(site))
        if position is not None and np.isfinite(position).all():
            placed[name] = position
    if placed:
        renamed = mne.channels.make_dig_montage(**positions | {"ch_pos": placed})
        info.set_montage(renamed, on_missing="ignore", verbose="error")
    return len(placed)


def positioned(
    info: mne.Info, own: mne.channels.DigMontage | None, flag: str | None
) -> tuple[mne.Info, list[str]]:
    """The description with positions, and what was assumed."""
    placed = info.copy()
    if flag:
        if not _place(placed, named_montage(flag)):
            raise UserError(
                f"--montage {flag} lacks the channels ({', '.join(info.ch_names[:5])}, ...). "
                "Choose another, or name the channels with --channels."
            )
        return placed, []
    if own is not None and _place(placed, own):
        return placed, []
    standard = standard_montage(info.ch_names)
    # A few names of the 10-20 system also occur in other caps, where they are other places.
    if standard and _place(placed, named_montage(standard)) >= 0.7 * info.get_channel_types().count("eeg"):
        return placed, [] if standard == TEN_FIVE else [
            f"By their names, the channels are placed as in {standard}."
        ]
    if any(
        re.fullmatch(r"EEG\d{3}", name) for name in info.ch_names
    ):  # That they have no names is said already.
        return info, []
    return info, ["The channel names are not 10-05 sites, so they have no positions; --montage gives some."]
