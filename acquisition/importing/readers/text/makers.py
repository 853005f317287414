"""Programs whose exports have no line of column names."""

import re
from dataclasses import replace

import numpy as np

from acquisition.channel_types import Role, role_of
from acquisition.importing.readers.text.layout import Column, Layout
from studyio.errors import UserError

# BrainFlow's boards by their number of columns: how many hold EEG, after the package counter in the first.
# Where boards of one width differ, each count is listed.
_BRAINFLOW_EEG = {
    **{
        4: (1,),
        7: (4,),
        8: (4,),
        11: (4, 7, 8),
        12: (4, 8),
        13: (8,),
        14: (8,),
        15: (4,),
        17: (8,),
        22: (8, 16),
    },
    **{24: (8,), 25: (4, 8), 27: (23,), 32: (16,), 34: (24,), 35: (32,), 36: (32,), 38: (32,), 62: (32,)},
    **{70: (64,), 94: (64,), 131: (128,)},
}
_UNICORN_WIDTH, _UNICORN_EEG, _UNICORN_COUNTER = 19, 8, 15
_UNIX_SECONDS = (1e9, 4e9)


def _is_unix_time(column: Column) -> bool:
    values = column.first_numbers
    return bool(np.mean((values > _UNIX_SECONDS[0]) & (values < _UNIX_SECONDS[1])) > 0.9)


def _with_roles(layout: Layout, roles: list[Role]) -> Layout:
    """The EEG stays without names, in microvolts."""
    columns = [
        replace(column, role=role, unit="uV")
        if role == "eeg"
        else replace(column, role=role, name=f"column {number}")
        for number, (column, role) in enumerate(zip(layout.columns, roles, strict=True), start=1)
    ]
    return replace(layout, columns=columns)


def _brainflow(layout: Layout, time_at: int, n_named: int | None) -> Layout:
    """The time stamp is the last column but the marker's, which early versions lack."""
    width, roles = time_at + 2, list[Role](["other"] * len(layout.columns))
    counts = _BRAINFLOW_EEG.get(width, ())
    first, counter_at, n_eeg = (0, _UNICORN_COUNTER, _UNICORN_EEG) if width == _UNICORN_WIDTH else (1, 0, 0)
    n_eeg = n_eeg or (n_named if n_named and n_named < time_at else counts[0] if len(counts) == 1 else 0)
    if not n_eeg:
        raise UserError(
            f"{layout.lines.path} looks like BrainFlow's export, and its {len(roles)} columns do not say which board "
            "it is of. Name the EEG channels, which follow the first column, with --channels."
        )
    roles[first : first + n_eeg] = ["eeg"] * n_eeg
    roles[counter_at], roles[time_at] = "counter", "time"
    roles[time_at + 1 :] = ["marker"] * len(roles[time_at + 1 :])
    return _with_roles(layout, roles)


def _early_openbci(layout: Layout) -> Layout:
    """Before version 5: the sample's index, 4, 8 or 16 channels, three of motion, and then the time."""
    n_numbers = next(
        (i for i, column in enumerate(layout.columns) if column.holds == "clock"), len(layout.columns)
    )
    n_eeg = next((n for n in (16, 8, 4) if n < n_numbers), n_numbers - 1)
    roles = list[Role](["counter"]) + ["eeg"] * n_eeg + ["other"] * (n_numbers - 1 - n_eeg)
    return _with_roles(layout, roles + ["time"] * (len(layout.columns) - n_numbers))


def _early_emotiv(layout: Layout, labels: list[str]) -> Layout:
    if len(labels) != len(layout.columns):
        raise UserError(
            f"{layout.lines.path} names {len(labels)} labels above {len(layout.columns)} columns. Export it again."
        )
    columns = [
        replace(c, name=name, role=role_of(name)) for c, name in zip(layout.columns, labels, strict=True)
    ]
    return replace(layout, columns=columns)


def with_makers_columns(layout: Layout, n_named: int | None) -> tuple[Layout, str]:
    """The layout with what its program is known to write, and that program's name. `n_named` counts --channels."""
    columns = layout.columns
    maker = next(
        (name for name in ("OpenBCI", "Emotiv") if name.casefold() in layout.preamble.casefold()), ""
    )
    maker = maker or (
        "Emotiv" if re.search(r"headset type|EEG\.Counter|labels:COUNTER", layout.preamble) else ""
    )
    if not any(column.name for column in columns):
        times = [at for at in (len(columns) - 2, len(columns) - 1) if at > 1 and _is_unix_time(columns[at])]
        has_counter = np.mean(np.round(first := columns[0].first_numbers) == first) > 0.9
        if labels := re.search(r"labels:\s*([^,;\t\n\"]+)", layout.preamble):
            layout = _early_emotiv(layout, labels[1].split())
        elif maker == "OpenBCI":
            layout = _early_openbci(layout)
        elif times and (has_counter or times[-1] + 2 == _UNICORN_WIDTH):
            # A data frame's row numbers come before BrainFlow's own first column.
            n_index = int(columns[0].role == "counter")
            board = _brainflow(replace(layout, columns=columns[n_index:]), times[-1] - n_index, n_named)
            layout, maker = replace(layout, columns=[*columns[:n_index], *board.columns]), "BrainFlow"
    if maker in ("OpenBCI", "Emotiv") or "RAW_TP9" in layout.preamble:
        layout = replace(
            layout,
            columns=[replace(c, unit=c.unit or "uV") if c.role == "eeg" else c for c in layout.columns],
        )
    return layout, maker
