"""Channel names, types, units and positions: from the file, from flags, or assumed and said so."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import mne
import numpy as np

from acquisition.importing.options import ImportOptions
from acquisition.lazy import lazy_array, spread_blocks
from acquisition.quality.channels import mains_frequency, spectrum
from acquisition.streams import Channel
from acquisition.units import likeliest_unit, typical_amplitude, volts_per_unit
from studyio.errors import UserError, suggest
from studyio.montages import TEN_FIVE, standard_montage
from studyio.text import read_text, tidy

VOLTAGE_TYPES = ("eeg", "eog", "ecg", "emg")
TYPES = (*VOLTAGE_TYPES, "stim", "misc")
_TYPE_BY_NAME = {
    "eog": r"eog|^(hl|hr|vb)$",
    "ecg": r"ecg|ekg",
    "emg": r"emg",
    "stim": r"^(status|trig|trg|sti\b|sti\d|stim|marker|event)",
    "misc": r"^(aux|acc|gyro|audio|mic|sound|photo|erg|exg|gsr|resp|temp|plet|ppg|count|batt|time)",
}


def _named_by_flag(value: str, n_channels: int) -> list[str]:
    is_file = os.path.isfile(value)  # noqa: PTH113 (a long list of names is an error to pathlib)
    text = read_text(Path(value), max_bytes=2**20) if is_file else value
    names = [name for cell in re.split(r"[,;\t\n]", text) if (name := tidy(cell).strip('"'))]
    if len(names) != n_channels:
        raise UserError(
            f"--channels gives {len(names)} names, and the EEG has {n_channels} channels. "
            "Give one name for each, with commas between them or in a text file."
        )
    return names


def _unique(names: Sequence[str]) -> list[str]:
    unique: dict[str, None] = {}
    for name in names:
        free, count = name, 1
        while free in unique:
            free = f"{name}-{(count := count + 1)}"
        unique[free] = None
    return list(unique)


def _type_of(channel: Channel) -> str:
    declared = channel.type.casefold()
    if declared in TYPES[1:]:
        return declared
    # Most formats call every channel EEG, so the name says more.
    for text in (channel.label.casefold(), declared):
        for kind, pattern in _TYPE_BY_NAME.items():
            if re.search(pattern, text):
                return kind
    return "eeg" if declared in ("", "eeg", "ref", "signal", "data", "unknown") else "misc"


def _types(channels: Sequence[Channel], names: list[str], flags: Sequence[str]) -> list[str]:
    types = [_type_of(Channel(name, c.type)) for name, c in zip(names, channels, strict=True)]
    if "eeg" not in types and not flags:  # Some amplifiers call all their inputs ExG, or misc.
        types = ["eeg" if kind == "misc" else kind for kind in types]
    for flag in flags:
        pattern, equals, kind = (part.strip().casefold() for part in flag.rpartition("="))
        if not equals or kind not in TYPES:
            raise UserError(
                f"--channel-type {flag}: write NAME=TYPE, such as EXG1=eog. {suggest(kind, TYPES)}"
            )
        matches = [i for i, name in enumerate(names) if fnmatchcase(name.casefold(), pattern)]
        if not matches:
            raise UserError(f"--channel-type {flag}: no channel has that name. {suggest(pattern, names)}")
        for index in matches:
            types[index] = kind
    if "eeg" not in types:
        raise UserError(
            f"None of the channels ({', '.join(names[:8])}) is EEG. Mend that with --channel-type NAME=eeg."
        )
    return types


def _montage(name: str) -> mne.channels.DigMontage:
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


def _place(info: mne.Info, montage: mne.channels.DigMontage) -> int:
    """Give the EEG channels their positions, and count those that got one."""
    positions = montage.get_positions()
    known = {name.casefold(): position for name, position in positions["ch_pos"].items()}
    placed = {}
    for index in mne.pick_types(info, eeg=True, exclude=()):
        name = info.ch_names[index]
        site = re.sub(r"^eeg[ _-]+|[-_ ](ref|le|avg)$|\.+$", "", name.casefold())
        position = known.get(name.casefold(), known.get(site))
        if position is not None and np.isfinite(position).all():
            placed[name] = position
    if placed:
        renamed = mne.channels.make_dig_montage(**positions | {"ch_pos": placed})
        info.set_montage(renamed, on_missing="ignore", verbose="error")
    return len(placed)


def _positioned(
    info: mne.Info, own: mne.channels.DigMontage | None, options: ImportOptions, assumed: list[str]
) -> mne.Info:
    placed = info.copy()
    if options.montage:
        if not _place(placed, _montage(options.montage)):
            raise UserError(
                f"--montage {options.montage} lacks the channels ({', '.join(info.ch_names[:5])}, ...). "
                "Choose another, or name the channels with --channels."
            )
        return placed
    if own is not None and _place(placed, own):
        return placed
    standard = standard_montage(info.ch_names)
    # A few names of the 10-20 system also occur in other caps, where they are other places.
    if standard and _place(placed, _montage(standard)) >= 0.7 * info.get_channel_types().count("eeg"):
        if standard != TEN_FIVE:
            assumed.append(f"By their names, the channels are placed as in {standard}.")
        return placed
    assumed.append("The channel names are not 10-05 sites, so they have no positions; --montage gives some.")
    return info


def _scaled(block: np.ndarray, scales: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # Damage can leave NaNs of the kind that signal.
        return block * scales[:, None].astype(np.result_type(block.dtype, np.float32))


def _scales(
    signal: np.ndarray, units: Sequence[str], info: mne.Info, unit: str | None, assumed: list[str]
) -> np.ndarray:
    types = np.array(info.get_channel_types())
    blocks = spread_blocks(signal, max(round(info["sfreq"]), 2), 20)
    scales = np.array([volts_per_unit(unit or stated) or np.nan for stated in units])
    unknown = np.isnan(scales) & (types == "eeg")
    if unknown.any() and not unknown[types == "eeg"].all():
        scales[unknown] = Counter(scales[~unknown & (types == "eeg")]).most_common(1)[0][0]
    elif unknown.any():
        amplitude = typical_amplitude([block[unknown] for block in blocks])
        scales[unknown] = volts_per_unit(guess := likeliest_unit(amplitude))
        assumed.append(
            f"No unit is stated. By their size the values are taken as {guess}; --unit sets another."
        )
    is_voltage = np.array([volts_per_unit(stated) is not None for stated in units]) & (types == "misc")
    scales[np.isnan(scales)] = scales[types == "eeg"][0]
    scales[~(np.isin(types, VOLTAGE_TYPES) | is_voltage)] = 1.0
    volts = typical_amplitude([_scaled(block, scales)[types == "eeg"] for block in blocks])
    if volts and not 2e-8 < volts < 2e-2:
        assumed.append(
            f"The EEG measures about {volts * 1e6:.2g} µV, which is unlikely. Check it, and --unit."
        )
    return scales


def describe_channels(
    signal: np.ndarray,
    channels: Sequence[Channel],
    sfreq: float,
    options: ImportOptions,
    assumed: list[str],
    montage: mne.channels.DigMontage | None = None,
) -> tuple[np.ndarray, mne.Info]:
    """The (channels, samples) signal in volts, and its description. What is assumed joins `assumed`."""
    names = [channel.label or f"EEG{number:03d}" for number, channel in enumerate(channels, start=1)]
    unnamed = not any(channel.label for channel in channels)
    if options.channels:
        names, unnamed = _named_by_flag(options.channels, len(channels)), False
    elif unnamed and options.montage and len(sites := _montage(options.montage).ch_names) == len(names):
        names, unnamed = sites, False
        assumed.append(
            f"The channels are taken to be in the order of {options.montage}; --channels names them."
        )
    names = _unique(names)
    types = _types(channels, names, options.channel_type or ())
    if guessed := [
        f"{name} ({kind})"
        for name, kind, channel in zip(names, types, channels, strict=True)
        if kind not in ("eeg", channel.type.casefold()) and not options.channel_type
    ]:
        assumed.append(f"Not taken as EEG: {', '.join(guessed)}. --channel-type NAME=TYPE changes that.")
    info = mne.create_info(names, sfreq, types, verbose="error")
    if unnamed and not options.montage:
        assumed.append(
            f"The {len(names)} channels have no names and are called EEG001 and so on; --channels names them."
        )
    else:
        info = _positioned(info, montage, options, assumed)
    scales = _scales(signal, [channel.unit for channel in channels], info, options.unit, assumed)
    volts = lazy_array(signal.shape, lambda start, stop: _scaled(signal[:, start:stop], scales))
    info["line_freq"] = options.mains or _measured_mains(volts, info)
    return volts, info


def _measured_mains(volts: np.ndarray, info: mne.Info) -> float | None:
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    blocks = spread_blocks(volts, max(round(4 * info["sfreq"]), 8), 5)
    spectra = [spectrum(block[is_eeg], info["sfreq"]) for block in blocks]
    return mains_frequency(spectra[0][0], np.mean([density for _, density in spectra], axis=0))
