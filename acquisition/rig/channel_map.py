"""An amplifier's channels as its rig describes them. Live streams and files follow the same rules."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from acquisition.channel_types import (
    VOLTAGE_TYPES,
    channel_roles,
    is_ten_five,
    role_of,
    type_of,
    unique_names,
)
from acquisition.rig.settings import Eeg
from acquisition.streams import Channel, Stream
from studyio.errors import UserError, suggest
from studyio.phrases import some


def _with_electrodes(channels: list[Channel], electrodes: Sequence[str], notes: list[str]) -> list[Channel]:
    roles, wanted = channel_roles(channels), {name.casefold() for name in electrodes}
    if wanted <= {channel.label.casefold() for channel in channels}:
        return channels
    rows = [row for row, role in enumerate(roles) if type_of(role) == "eeg"]
    if len(rows) < len(electrodes):
        raise UserError(
            f"The rig's eeg.electrodes has {len(electrodes)} names, and the amplifier gives {len(rows)} EEG "
            "channels. Choose the preset of your cap, or list its electrodes in the amplifier's order."
        )
    own = [channels[row].label for row in rows[: len(electrodes)]]
    if sum(map(is_ten_five, own)) > len(own) / 2:
        raise UserError(
            f"The amplifier names its electrodes itself ({some(own, 4)}), and the rig's eeg.electrodes has others. "
            "Set eeg.electrodes = [], and change single names with eeg.rename."
        )
    mapped = list(channels)
    for row, name in zip(rows, electrodes, strict=False):
        mapped[row] = replace(channels[row], label=name)
    if spare := rows[len(electrodes) :]:
        notes.append(
            f"Beyond the rig's {len(electrodes)} electrodes, and so not EEG: "
            f"{some((channels[row].label for row in spare), 4)}. If they are on the cap, the rig names the wrong cap."
        )
    for row in spare:
        mapped[row] = replace(channels[row], type="misc", is_type_settled=True)
    return mapped


def _rows(key: str, name: str, *namings: Sequence[Channel]) -> list[int]:
    """By the first of the namings that has it. Only a pattern may match nothing."""
    wanted = name.strip().casefold()
    for channels in namings:
        labels = [channel.label.casefold() for channel in channels]
        if rows := [row for row, label in enumerate(labels) if label == wanted or fnmatchcase(label, wanted)]:
            return rows
    if "*" in name and key == "types":
        return []
    names = [channel.label for channel in namings[0]]
    raise UserError(f"The rig's eeg.{key} names '{name}', which the amplifier lacks. {suggest(name, names)}")


def mapped_channels(given: Sequence[Channel], eeg: Eeg) -> tuple[list[Channel], list[str]]:
    """And what to tell of them. A key may name a channel as the amplifier does, or as the rig does."""
    if not (eeg.electrodes or eeg.rename or eeg.types or eeg.auxiliary or eeg.unit or eeg.scaling_factor):
        return list(given), []
    own = [replace(channel, label=channel.label or f"EEG{n:03d}") for n, channel in enumerate(given, start=1)]
    notes: list[str] = []
    on_cap = _with_electrodes(own, eeg.electrodes, notes) if eeg.electrodes else own
    mapped = list(on_cap)
    for old, new in eeg.rename.items():
        for row in _rows("rename", old, on_cap, own):
            mapped[row] = (
                replace(own[row], label=new, type="") if role_of(new) else replace(on_cap[row], label=new)
            )
    typed = [("types", name, kind) for name, kind in eeg.types.items()]
    typed += [
        (key, name, "stim" if key == "trigger_channel" else "misc") for key, name in eeg.auxiliary.items()
    ]
    for key, name, kind in typed:
        for row in _rows(key, name, mapped, own):
            mapped[row] = replace(mapped[row], type=kind, is_type_settled=True)
    labels = unique_names([channel.label for channel in mapped])
    for row, (before, after) in enumerate(zip(channel_roles(own), channel_roles(mapped), strict=True)):
        mapped[row] = channel = replace(mapped[row], label=labels[row])
        if type_of(after) != "stim" and (type_of(before) in VOLTAGE_TYPES or before == "input"):
            factor = eeg.scaling_factor or channel.scaling_factor
            mapped[row] = replace(channel, unit=eeg.unit or channel.unit, scaling_factor=factor)
    return mapped, notes


def auxiliary_rows(given: Sequence[Channel], eeg: Eeg) -> dict[str, int]:
    """Where each of `eeg.auxiliary` is among the amplifier's channels."""
    mapped = mapped_channels(given, eeg)[0]
    return {key: _rows(key, name, mapped, given)[0] for key, name in eeg.auxiliary.items()}


def mapped_stream(stream: Stream, eeg: Eeg) -> Stream:
    return replace(stream, channels=tuple(mapped_channels(stream.channels, eeg)[0]))
