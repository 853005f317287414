"""Each channel's name and what it holds: from flags, from the file, or from its values."""

import os
import re
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from acquisition.channel_types import TYPES, Role, channel_roles, is_site, role_as, type_of, unique_names
from acquisition.importing.check.breaks import unbroken_blocks, unbroken_spans
from acquisition.importing.check.positions import named_montage
from acquisition.importing.draft import Unchecked
from acquisition.importing.options import ImportOptions
from studyio.errors import UserError, suggest
from studyio.phrases import some
from studyio.text import read_text, tidy

_BLOCK = 2**15
_MOST_CODES, _MOST_LEVELS, _LARGEST_LABEL = 256, 8, 1000


def names_in_flag(value: str) -> list[str]:
    is_file = os.path.isfile(value)  # noqa: PTH113 (a long list of names is an error to pathlib)
    text = read_text(Path(value), max_bytes=2**20) if is_file else value
    return [name for cell in re.split(r"[,;\t\n]", text) if (name := tidy(cell).strip('"'))]


def type_flags(options: ImportOptions) -> list[tuple[str, str]]:
    """Each --channel-type as a pattern of lower-case names, and a type."""
    flags = []
    for flag in options.channel_type or ():
        pattern, equals, kind = (part.strip().casefold() for part in flag.rpartition("="))
        if not equals or kind not in TYPES:
            raise UserError(
                f"--channel-type {flag}: write NAME=TYPE, such as EXG1=eog. {suggest(kind, TYPES)}"
            )
        flags.append((pattern, kind))
    return flags


def _levels(found: Unchecked, rows: list[int]) -> list[set[float]]:
    """The values that these channels take, or too many of them."""
    levels: list[set[float]] = [set() for _ in rows]
    for first, stop in unbroken_spans(found) if rows else ():
        for start in range(first, stop, _BLOCK):
            for seen, values in zip(
                levels, found.signal[:, start : min(start + _BLOCK, stop)][rows], strict=True
            ):
                if len(seen) <= _MOST_CODES:
                    seen.update(np.unique(values[np.isfinite(values)]).tolist())
    return levels


def _roles_by_values(found: Unchecked, rows: list[int]) -> dict[int, Role]:
    """Those of these channels that count, tell the time or hold codes, beside others that vary as EEG does."""
    blocks = [np.nan_to_num(block.astype(np.float64)) for block in unbroken_blocks(found)]
    values, steps = np.hstack(blocks), np.hstack([np.diff(block) for block in blocks])
    if steps.shape[1] < 20:
        return {}
    usual = np.median(steps, axis=1, keepdims=True)
    is_counter = (usual[:, 0] > 0) & (np.isclose(steps, usual, rtol=1e-3, atol=0).mean(axis=1) > 0.9)
    is_steady = (steps == 0).mean(axis=1) > 0.9
    is_rising = (np.diff(values) >= 0).all(axis=1) & (np.ptp(values, axis=1) > 0)
    is_rising |= (steps >= 0).all(axis=1) & (
        (steps > 0).mean(axis=1) > 0.5
    )  # Also where each trial starts anew.
    if (is_counter | is_steady | is_rising).all():
        return {}
    roles: dict[int, Role] = {row: "counter" for row in rows if is_counter[row]}
    is_clock = is_rising & ~is_counter & ~(is_steady & (values.max(axis=1) < _LARGEST_LABEL))
    roles |= {row: "time" for row in rows if is_clock[row]}
    steady = [row for row in rows if is_steady[row] and row not in roles]
    for row, levels in zip(steady, _levels(found, steady), strict=True):
        are_codes = all(float(level).is_integer() for level in levels)
        if 1 < len(levels) <= (_MOST_CODES if are_codes else _MOST_LEVELS):
            roles[row] = "label" if are_codes else "other"
    return roles


def _roles(found: Unchecked, options: ImportOptions) -> list[Role]:
    """By names, declared types and values. An electrode's name is believed, even if it is flat."""
    roles = channel_roles(found.channels, has_eeg="eeg" in (kind for _, kind in type_flags(options)))
    doubtful = [
        row
        for row, (channel, role) in enumerate(zip(found.channels, roles, strict=True))
        if type_of(role) == "eeg" and not (is_site(channel.label) or channel.is_type_settled)
    ]
    for row, role in (_roles_by_values(found, doubtful) if doubtful else {}).items():
        roles[row] = role
    # A table's column that is no electrode, beside many that are, is seldom EEG.
    if found.has_columns and roles.count("eeg") >= max(roles.count(""), 2):
        return [role or "other" for role in roles]
    return roles


def _names(found: Unchecked, roles: list[Role], options: ImportOptions) -> tuple[list[str], list[str]]:
    """The names, and what was assumed. A flag may name all channels, or those of the EEG alone."""
    names = [channel.label or f"EEG{number:03d}" for number, channel in enumerate(found.channels, start=1)]
    eeg = [row for row, role in enumerate(roles) if type_of(role) == "eeg"]
    is_unnamed = bool(eeg) and not any(found.channels[row].label for row in eeg)
    given, assumed = names_in_flag(options.channels) if options.channels else None, []
    if is_unnamed and given is None and options.montage:
        if len(sites := named_montage(options.montage).ch_names) in (len(names), len(eeg)):
            given = sites
            assumed = [
                f"The channels are taken to be in the order of {options.montage}; --channels names them."
            ]
    elif is_unnamed and given is None:
        assumed = [
            f"The {len(eeg)} channels have no names and are called EEG001 and so on; --channels names them."
        ]
    if given is not None:
        if len(given) not in (len(names), len(eeg)):
            of_eeg = f", {len(eeg)} of them EEG" if len(eeg) < len(names) else ""
            raise UserError(
                f"--channels gives {len(given)} names, and the recording has {len(names)} channels{of_eeg}. "
                "Give one name for each, with commas between them or in a text file."
            )
        renamed = dict(zip(eeg if len(given) < len(names) else range(len(names)), given, strict=True))
        names = [renamed.get(row, name) for row, name in enumerate(names)]
    return unique_names(names), assumed


def settled_channels(found: Unchecked, options: ImportOptions) -> tuple[Unchecked, list[Role]]:
    """The recording with a name for every channel, and each one's role."""
    roles = _roles(found, options)
    names, assumed = _names(found, roles, options)
    bads = [new for new, old in zip(names, found.channels, strict=True) if old.label in found.bads]
    found = replace(
        found, channels=[replace(c, label=n) for c, n in zip(found.channels, names, strict=True)], bads=bads
    )
    if options.channels:
        roles = _roles(replace(found, has_columns=False), options)
    flagged = set()
    for pattern, kind in type_flags(options):
        if not (rows := [row for row, name in enumerate(names) if fnmatchcase(name.casefold(), pattern)]):
            raise UserError(
                f"--channel-type {pattern}={kind}: no channel has that name. {suggest(pattern, names)}"
            )
        for row in rows:
            flagged.add(row)
            roles[row] = role_as(roles[row], kind)
    types = [type_of(role) for role in roles]
    if "eeg" not in types:
        raise UserError(
            f"None of the channels ({some(names, 8)}) is EEG. Name those that are with --channel-type NAME=eeg."
        )
    if guessed := [
        f"{channel.label} ({kind})"
        for row, (channel, kind) in enumerate(zip(found.channels, types, strict=True))
        if kind not in ("eeg", channel.type.casefold()) and row not in flagged
    ]:
        assumed.append(f"Not taken as EEG: {some(guessed, 40)}. --channel-type NAME=TYPE changes that.")
    return found.noting(assumed), roles
