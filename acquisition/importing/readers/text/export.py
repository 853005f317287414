"""A continuous export: rows on their time line, with the events of their markers and labels."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from acquisition.alignment.counters import lost_by_counter
from acquisition.alignment.timeline import Segment, gaps_between, laid_out
from acquisition.importing.check.breaks import check_length
from acquisition.importing.check.triggers import held_events
from acquisition.importing.draft import Unchecked
from acquisition.importing.identity import Identity, plain_label
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.text.layout import Layout
from acquisition.importing.readers.text.samples import Marks, Samples, read_samples
from acquisition.importing.readers.text.timing import (
    SLOWEST_HZ,
    Placement,
    filled_stamps,
    nominal_rate,
    place_rows,
    time_unit,
)
from studyio.errors import UserError
from studyio.events import GAP, JOIN, Event
from studyio.phrases import some

_WRONG_RATE = 0.02
_IDENTITY_COLUMNS = {"subject": "subject|participant", "session": "session", "run": "run"}


def _placement(samples: Samples, given: float | None) -> tuple[Placement, str]:
    """Also the unit that the stamps were taken to have."""
    n_rows, sfreq = samples.values.n_rows, given or samples.layout.sfreq
    counted = [lost for counter in samples.counters if (lost := lost_by_counter(counter)) is not None]
    # A data frame's row numbers know less than the amplifier's counter beside them.
    by_counter = max(counted, key=np.count_nonzero, default=None)
    stamps = None if samples.stamps is None else filled_stamps(samples.stamps)
    if stamps is None:
        return place_rows(n_rows, None, by_counter, sfreq), ""
    if (
        not samples.time_unit
        and stamps[0] < 1e9
        and (by_stamps := lost_by_counter(stamps)) is not None
        and np.median(np.diff(stamps)) == 1
    ):
        # Whole steps of one may be milliseconds, or the samples' numbers.
        return place_rows(n_rows, None, by_stamps, sfreq), ""
    unit, seconds = time_unit(stamps, samples.time_unit, sfreq)
    return place_rows(n_rows, (stamps - stamps[0]) * seconds, by_counter, sfreq), unit


def _timed(samples: Samples, given: float | None) -> tuple[float, Placement, list[str], list[str]]:
    """The rate, the rows' places, what was assumed, and warnings. `given` is the user's rate."""
    placement, unit = _placement(samples, given)
    path, stated, measured = (
        samples.layout.lines.path,
        given or samples.layout.sfreq,
        placement.measured_sfreq,
    )
    if measured and measured < SLOWEST_HZ and not given:
        raise UserError(
            f"{path} has one row every {1 / measured:.2g} s, which is too few for EEG. Export the raw samples; in "
            "Mind Monitor, set the recording interval to Constant. If the stamps are wrong, give --sfreq."
        )
    if not stated:
        if not measured:
            raise UserError(
                f"{path} states no sampling rate, and has no time stamps that give one. Give it with --sfreq."
            )
        sfreq = nominal_rate(measured, samples.values.n_rows / measured)
        return (
            sfreq,
            placement,
            [f"The time stamps, in {unit}, give a rate of {sfreq:g} Hz; --sfreq sets another."],
            [],
        )
    tolerance = _WRONG_RATE + 0.5 * stated / samples.values.n_rows
    if not measured or abs(measured / stated - 1) < min(tolerance, 0.3):
        return stated, placement, [], []
    if not given:
        raise UserError(
            f"{path} states {stated:g} Hz, and its time stamps give {measured:.4g} Hz. Samples may be lost all through "
            "it. Give the true rate with --sfreq."
        )
    return (
        stated,
        placement,
        [],
        [f"The time stamps of {path.name} give {measured:.4g} Hz, not {stated:g} Hz."],
    )


def _named(samples: Samples, pattern: str) -> Marks | None:
    return next((m for m in samples.marks if re.match(pattern, m.column.name, re.IGNORECASE)), None)


def _seams(samples: Samples, placement: Placement) -> list[int]:
    """Without stamps, a new trial or a repeated header is where two pieces were joined."""
    numbered = [row for marks in samples.marks if marks.column.role == "index" for row in marks.rows]
    joins = [] if placement.measured_sfreq else [*numbered, *samples.restarts]
    return sorted({*placement.seams, *joins} - {0})


def _runs(marks: Marks, edges: list[int], first: int, stop: int) -> list[tuple[int, int, str]]:
    starts = sorted({first, *(row for row in [*marks.rows, *edges] if first < row < stop)})
    return [(start, end, marks.at(start)) for start, end in pairwise([*starts, stop])]


def _events(
    samples: Samples, seams: list[int], first: int, seconds: np.ndarray, sfreq: float
) -> Iterator[Event]:
    """`seconds` are the times of the rows from `first` on."""
    stop, block, interval = first + len(seconds), _named(samples, "block"), _named(samples, "marker.?index")
    trials = [row for marks in samples.marks if marks.column.role == "index" for row in marks.rows]
    # EmotivPRO marks an interval's end as it does the start, but with the negative of its index.
    ends = (
        {t[1:]: row for row, t in zip(interval.rows, interval.texts, strict=True) if t[:1] == "-"}
        if interval
        else {}
    )
    end_rows = set(ends.values())
    for marks in (marks for marks in samples.marks if marks.column.role in ("marker", "label")):
        is_label = marks.column.role == "label"
        runs = [
            run
            for run in _runs(marks, [*seams, *trials] if is_label else seams, first, stop)
            if run[0] not in end_rows
        ]
        timed_runs = (
            (seconds[start - first], seconds[end - first - 1] + 1 / sfreq, text) for start, end, text in runs
        )
        for event in held_events(timed_runs, is_label=is_label):
            row = first + int(np.searchsorted(seconds, event.onset))
            if interval and first < (end := ends.get(interval.at(row), -1)) < stop:
                event = replace(event, duration=max(seconds[end - first] - event.onset, 0.0))
            yield replace(event, block=int(block.at(row)) if block and block.at(row).isdigit() else None)
        last = stop + (stop == samples.values.n_rows)
        yield from (
            Event(seconds[min(row, stop - 1) - first], 0.0, text)
            for row, text in marks.alone
            if first <= row < last
        )


def _identities(samples: Samples) -> list[tuple[int, int, Identity]]:
    """The rows of each recording, where columns name several subjects, sessions or runs."""
    columns = {
        key: m
        for key, pattern in _IDENTITY_COLUMNS.items()
        if (m := _named(samples, pattern)) and m.column.role == "index"
    }
    starts = sorted(
        {0, *(row for m in columns.values() for row, text in zip(m.rows, m.texts, strict=True) if text)}
    )
    parts = []
    for start, stop in pairwise([*starts, samples.values.n_rows]):
        subject, session, run = (
            plain_label(columns[key].at(start)) if key in columns else None for key in _IDENTITY_COLUMNS
        )
        number = re.search(r"\d{1,6}$", run or "")
        parts.append((start, stop, Identity(subject, session, run=int(number[0]) if number else None)))
    return parts


def _laid_out(
    samples: Samples, sfreq: float, placement: Placement, first: int, stop: int
) -> tuple[Unchecked, np.ndarray]:
    """These rows with their gaps and seams, and each one's time."""
    missing = np.r_[0, placement.missing[first + 1 : stop]]
    positions = np.arange(stop - first) + np.cumsum(missing)
    check_length(int(positions[-1]), sfreq)
    edges = [0, *np.flatnonzero(missing).tolist(), stop - first]
    segments = [Segment(first + a, first + b, int(positions[a])) for a, b in pairwise(edges)]
    events = [Event(start / sfreq, (end - start) / sfreq, GAP) for start, end in gaps_between(segments)]
    seams = [row - first for row in _seams(samples, placement) if first < row < stop]
    found = Unchecked(
        laid_out(samples.values.signal(), segments),
        samples.channels,
        sfreq,
        [*events, *(Event(positions[row] / sfreq, 0.0, JOIN) for row in seams)],
        {"format": f"{samples.maker} text export".strip()},
        has_columns=True,
        assumed=samples.assumed,
        warnings=samples.warnings,
    )
    return found, positions / sfreq


def with_breaks_marked(samples: Samples, sfreq: float) -> Unchecked:
    """One trial's file, whose rate and label a table gives."""
    _, placement, _, warnings = _timed(samples, sfreq)
    return _laid_out(samples, sfreq, placement, 0, samples.values.n_rows)[0].noting(warnings=warnings)


def read_export(layout: Layout, options: ImportOptions) -> list[Unchecked]:
    options.allow_only(["sfreq", "markers", "audio"], "a continuous text export")
    samples, path = read_samples(layout, options), layout.lines.path
    sfreq, placement, assumed, warnings = _timed(samples, options.sfreq)
    parts, recordings = _identities(samples), []
    sources = [
        m.column.name
        for m in samples.marks
        if m.column.role != "index" and (m.alone or set(m.texts) - {"", "0"})
    ]
    assumed += [f"Not taken as EEG, and read as markers: {some(sources, 12)}."] if sources else []
    for first, stop, identity in parts:
        found, seconds = _laid_out(samples, sfreq, placement, first, stop)
        found = replace(
            found,
            events=[*found.events, *_events(samples, _seams(samples, placement), first, seconds, sfreq)],
            details={**found.details, **({"rows": [first + 1, stop]} if len(parts) > 1 else {})},
            identity=identity,
            sources={f"original/{path.name}": path},
        )
        recordings.append(found.noting(assumed, warnings))
    return recordings
