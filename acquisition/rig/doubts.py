"""What looks wrong in an amplifier's stream, and the key or preset of a rig file that puts it right."""

import re

import numpy as np

from acquisition.channel_types import channel_roles, is_ten_five, type_of
from acquisition.rig.settings import Eeg
from acquisition.streams import Stream
from acquisition.units import stream_scales
from studyio.montages import TEN_FIVE, standard_montage
from studyio.phrases import some

_LINES = 0xFFFF


def _of_names(names: list[str]) -> list[str]:
    if sum(map(is_ten_five, names)) > len(names) / 2 or standard_montage(names) not in (None, TEN_FIVE):
        return []
    fix = "List them in the rig's eeg.electrodes."
    if all(re.fullmatch(r"[A-H]\d\d?", name, re.IGNORECASE) for name in names):
        fix = "On a BioSemi, give --rig biosemi-32 or biosemi-64."
    elif names[0].casefold() == "ch0":
        fix = "On an eego, start from the preset eego or eego-64, and list other caps in eeg.electrodes."
    return [f"The channels {names[0]} to {names[-1]} are not 10-20 names, so they have no positions. {fix}"]


def _of_scale(stream: Stream, samples: np.ndarray, rows: list[int]) -> list[str]:
    scales = stream_scales(stream, samples)
    said = [
        line.replace("give --unit", "set the rig's eeg.unit to").replace("--unit", "the rig's eeg.unit")
        for line in (*scales.assumed, *scales.warnings)
    ]
    are_whole = np.array_equal(samples[rows], samples[rows].round()) and np.ptp(samples[rows], axis=1).any()
    if are_whole and all(stream.channels[row].scaling_factor == 1 for row in rows):
        said.append(
            "The values are whole numbers with no scaling factor, and may be the converter's counts. "
            "If so, give the size of one in the rig's eeg.scaling_factor."
        )
    return said


def _of_maker(stream: Stream, samples: np.ndarray, types: list[str]) -> list[str]:
    """Oddities that are put right anyway. With the maker named they are no news."""
    said, channels = [], list(zip(stream.labels, stream.channels, types, samples, strict=True))
    if factors := sorted({c.scaling_factor for _, c, kind, _ in channels if kind == "eeg"} - {1}):
        said.append(
            f"The values are counts, not the stated unit, and are multiplied by their scaling factor "
            f"({some(f'{factor:g}' for factor in factors)}), as a BrainAmp's in raw mode (--rig brainamp)."
        )
    for label, _, kind, values in channels:
        if kind == "stim" and (np.abs(values) > _LINES).mean() > 0.9:
            said.append(
                f"{label} carries status bits, as a BioSemi's does. They are masked out of its codes."
            )
    if others := [
        f"{label} ({kind})" for label, c, kind, _ in channels if kind != "eeg" and not c.is_type_settled
    ]:
        preset = " (on an Emotiv, --rig emotiv)" * any("interpolate" in other.casefold() for other in others)
        said.append(f"Not taken as EEG: {some(others, 12)}. The rig's eeg.types settles it{preset}.")
    return said


def stream_doubts(stream: Stream, samples: np.ndarray, eeg: Eeg) -> list[str]:
    """Of a stream with the rig's channel map applied, and some of its (channels, samples)."""
    types = [type_of(role) for role in channel_roles(stream.channels)]
    rows = [row for row, kind in enumerate(types) if kind == "eeg"] or list(range(len(types)))
    return [
        *_of_scale(stream, samples, rows),
        *_of_names([stream.labels[row] for row in rows]),
        *([] if eeg.manufacturer else _of_maker(stream, samples, types)),
    ]
