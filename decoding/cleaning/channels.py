"""Where electrodes sit, and the choice of channels by name or region."""

import re
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from studyio.errors import UserError, suggest
from studyio.montages import TEN_FIVE, standard_montage
from studyio.phrases import some

HEAD_CENTRE_M = np.array([0.0, 0.01, 0.04])
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_TEN_TEN = r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i)(z|\d+)"
# Patterns over names of the 10-5 system, in lower case.
REGIONS = {
    "frontal": r"(fp|afp|af|aff|f|ffc)(z|\d+h?)",
    "central": r"(fc|fcc|c|ccp)(z|\d+h?)",
    "temporal": r"(fft|ft|ftt|t|ttp|tp|tpp)\d+h?",
    "parietal": r"(cp|cpp|p|ppo)(z|\d+h?)",
    "occipital": r"(po|poo|o|oi|i)(z|\d+h?)",
    **dict.fromkeys(("peripheral", "rim"), r"(fp|o|i|m|a)(z|[12])|(af|f|ft|t|tp|p|po)(7|8|9|10)"),
    "xiong45": r"(f|ft|fc|t|c|tp|cp|p)[z1-8]",
}


@cache
def _standard_positions(montage: str) -> dict[str, np.ndarray]:
    standard = mne.channels.make_standard_montage(montage)
    info = mne.create_info(standard.ch_names, 1.0, "eeg").set_montage(standard, verbose="error")
    return {channel["ch_name"].casefold(): channel["loc"][:3] for channel in info["chs"]}


def _plain(name: str) -> str:
    """`EEG T3-Ref` and `T7..`, as clinical files have them, are both `t7`."""
    plain = re.sub(r"^eeg[ _-]+(?=[a-z])|-(ref|le|avg)$|\.+$", "", name.strip().casefold())
    return _OLD_NAMES.get(plain, plain)


def electrode_positions(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    """(channels, 3) in metres in MNE's head frame: as recorded, else by name, else NaN."""
    recorded = np.array([info["chs"][info.ch_names.index(name)]["loc"][:3] for name in names])
    known = np.isfinite(recorded).all(axis=1) & recorded.any(axis=1)
    # Some formats store positions in other units, or on a unit sphere.
    if known.any() and 0.05 < np.median(np.linalg.norm(recorded[known] - HEAD_CENTRE_M, axis=1)) < 0.15:
        return np.where(known[:, None], recorded, np.nan)
    montage = standard_montage(map(_plain, info.ch_names))
    standard = _standard_positions(montage) if montage else {}
    return np.array([standard.get(_plain(name), np.full(3, np.nan)) for name in names])


def site_names(info: mne.Info, names: Sequence[str]) -> list[str]:
    """Each channel's 10-5 name in lower case: its own, or the nearest 10-10 site's, or '' if unknown."""
    standard = _standard_positions(TEN_FIVE)
    sites = [name for name in standard if re.fullmatch(_TEN_TEN, name) and name not in _OLD_NAMES]
    directions = _directions(np.array([standard[site] for site in sites]))
    named = standard_montage(map(_plain, info.ch_names)) == TEN_FIVE
    found = []
    for name, direction in zip(names, _directions(electrode_positions(info, names)), strict=True):
        if named and _plain(name) in standard:
            found.append(_plain(name))
        else:
            found.append(sites[np.argmax(directions @ direction)] if np.isfinite(direction).all() else "")
    return found


def _directions(positions: np.ndarray) -> np.ndarray:
    offsets = positions - HEAD_CENTRE_M
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def in_region(sites: Sequence[str], pattern: str) -> np.ndarray:
    return np.array([bool(re.fullmatch(pattern, site)) for site in sites])


def find_channel(name: str, names: Sequence[str]) -> int | None:
    if name in names:
        return names.index(name)
    return next((index for index, other in enumerate(names) if _plain(other) == _plain(name)), None)


def choose_channels(wanted: Sequence[str], info: mne.Info, names: Sequence[str], key: str) -> list[int]:
    """Indices into `names`, in the order asked for. `key` is the setting that errors name."""
    chosen: list[int] = []
    for word in wanted:
        if (index := find_channel(word, names)) is not None:
            chosen.append(index)
        elif (region := word.strip().casefold()) in REGIONS:
            members = np.flatnonzero(in_region(site_names(info, names), REGIONS[region]))
            if not len(members):
                raise UserError(
                    f"No channel is known to lie in the region '{word}': the recording has "
                    f"{some(names, 4)}. Name channels, or use --set cleaning.{key}=none."
                )
            chosen.extend(members.tolist())
        else:
            raise UserError(
                f"cleaning.{key} names '{word}', which is no region and no EEG channel of the recording. "
                f"{suggest(word, [*REGIONS, *names])} Or use --set cleaning.{key}=none."
            )
    return list(dict.fromkeys(chosen))
