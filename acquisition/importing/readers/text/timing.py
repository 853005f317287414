"""Each row's place in time, from its time stamp and its counter."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas

from acquisition.alignment.counters import RESTART
from acquisition.alignment.timeline import LONGEST_GAP_S, build_timeline
from acquisition.importing.readers.text.cells import CLOCK

_COMMON_RATES = np.array(
    [
        64,
        100,
        125,
        128,
        160,
        200,
        220,
        250,
        256,
        300,
        400,
        500,
        512,
        600,
        1000,
        1024,
        1200,
        1600,
        2000,
        2048,
        2400,
    ]
)
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
SLOWEST_HZ = 20.0
_RESTART_S, _PAUSE_S = 0.25, 1.5


@dataclass(frozen=True)
class Placement:
    """`missing` counts the samples lost before each row, and `seams` are the rows at which time starts anew."""

    missing: np.ndarray
    seams: list[int]
    measured_sfreq: float | None


def clock_seconds(cells: np.ndarray) -> np.ndarray:
    """Seconds of the day, or NaN."""
    parts = pandas.Series(cells, dtype=object).str.strip().str.extract(CLOCK)
    hours, minutes = (parts[index].astype(float).to_numpy() for index in (0, 1))
    seconds = parts[2].str.replace("[,:]", ".", regex=True).astype(float).to_numpy()
    return 3600 * np.where(parts[3].isna(), np.nan_to_num(hours), hours % 12) + 60 * minutes + seconds


def past_midnight(seconds: np.ndarray) -> np.ndarray:
    """A clock that shows no date starts anew each day, or each half day, or each hour if it shows no hours."""
    steps = np.diff(seconds, prepend=seconds[0])
    turns = sum(cycle * (np.abs(steps + cycle) < 300) for cycle in (3600, 12 * 3600, 24 * 3600))
    return seconds + np.cumsum(turns)


def filled_stamps(stamps: np.ndarray) -> np.ndarray | None:
    """With a missing stamp read between its neighbours. None where the column tells no time."""
    known = np.flatnonzero(np.isfinite(stamps) & ((stamps != 0) | (np.nanmedian(np.abs(stamps)) < 1e6)))
    if len(known) < 3 or np.count_nonzero(np.diff(stamps[known]) > 0) < 2:
        return None
    return stamps if len(known) == len(stamps) else np.interp(np.arange(len(stamps)), known, stamps[known])


def _usual_step(stamps: np.ndarray) -> float:
    steps = np.diff(stamps)
    return float(np.mean(steps[(steps >= 0) & (steps <= 2 * np.quantile(steps, 0.999))]))


def time_unit(stamps: np.ndarray, stated: str, sfreq: float | None) -> tuple[str, float]:
    """Its name and its seconds: as stated, by the size of Unix time, or by the step from row to row."""
    stated = stated.casefold().replace("milli", "m").replace("micro", "µ").replace("μ", "µ").replace("u", "µ")
    for name, seconds in _SECONDS.items():
        if stated.startswith(name):
            return name, seconds
    by_size = (
        name for name, seconds in _SECONDS.items() if 1e9 < stamps[0] * seconds < 4e9 and stamps[0] > 1e11
    )
    if fitting := next(by_size, None):
        return fitting, _SECONDS[fitting]
    step = _usual_step(stamps)
    if 1e9 < stamps[0] < 4e9 and step < 5:
        return "s", 1.0
    middle_hz = sfreq or SLOWEST_HZ * 1000**0.5
    return min(_SECONDS.items(), key=lambda unit: abs(np.log(step * unit[1] * middle_hz)))


def _without_strays(times: np.ndarray) -> np.ndarray:
    """One stamp far from both its neighbours is damage, not two pauses."""
    steps = np.diff(times)
    strays = (
        np.flatnonzero(
            (np.abs(steps[:-1]) > _PAUSE_S)
            & (np.abs(steps[:-1] + steps[1:]) < _PAUSE_S)
            & (steps[:-1] * steps[1:] < 0)
        )
        + 1
    )
    times = times.copy()
    times[strays] = (times[strays - 1] + times[strays + 1]) / 2
    return times


def _burst_ends(times: np.ndarray, period_s: float) -> np.ndarray:
    """Programs stamp a whole packet of samples when it arrives, so only its last stamp tells the time."""
    return np.flatnonzero(np.diff(times, append=np.inf) > period_s / 4)


def _period_s(times: np.ndarray, counts: np.ndarray) -> float | None:
    steps = np.diff(times)
    is_flowing = (steps < _PAUSE_S) | (steps < 2 * np.median(steps))
    if not (
        is_flowing.any() and (rough_s := steps[is_flowing].sum() / np.diff(counts)[is_flowing].sum()) > 0
    ):
        return None
    if len(ends := _burst_ends(times, rough_s)[:-1]) < 2:
        return float(rough_s)
    apart = int(np.clip(0.5 / rough_s * len(ends) / len(times), 4, max(len(ends) // 4, 4)))
    apart = min(apart, len(ends) - 1)
    spans = (times[ends[apart:]] - times[ends[:-apart]]) / (counts[ends[apart:]] - counts[ends[:-apart]])
    return float(np.median(spans)) if np.median(spans) > 0 else None


def _lost_by_exact_stamps(times: np.ndarray, counts: np.ndarray, period_s: float) -> np.ndarray | None:
    """Stamps that were computed are whole periods apart, and show every lost sample."""
    periods = np.diff(times) / period_s - np.diff(counts)
    lost = np.round(periods)
    if (lost < 0).any() or (np.abs(periods - lost) > 0.3 + 0.002 * lost).any() or np.mean(lost > 0) > 0.1:
        return None
    # At 1 kHz, stamps in whole milliseconds skip one now and then if the amplifier's clock is a little slow.
    if 0.0009 < period_s < 0.0015:
        lost[lost == 1] = 0
    if not lost.any():
        return np.zeros(len(times), int)
    exact_s = np.diff(times)[lost == 0].sum() / np.diff(counts)[lost == 0].sum()
    return np.r_[0, np.where(lost > 0, np.round(np.diff(times) / exact_s - np.diff(counts)), 0)].astype(int)


def _lost_by_stamps(times: np.ndarray, counts: np.ndarray, period_s: float) -> np.ndarray:
    """Before each row, beyond what `counts` has left room for."""
    if len(times) < 4:
        return np.zeros(len(times), int)
    if (exact := _lost_by_exact_stamps(times, counts, period_s)) is not None:
        return exact
    ends = _burst_ends(times, period_s)
    is_bursty = len(ends) < 0.8 * len(times)
    if is_bursty:
        own_end = ends[np.searchsorted(ends, np.arange(len(times)))]
        times = times[own_end] - (counts[own_end] - counts) * period_s
    counts = counts - counts[0]
    rows = np.searchsorted(counts, grid := np.arange(counts[-1] + 1), side="right") - 1
    timeline = build_timeline(times[rows] + (grid - counts[rows]) * period_s, len(grid), 1 / period_s)
    lost = np.zeros(len(times), int)
    for before, after in pairwise(timeline.segments):
        n_lost = after.position - before.end
        # Packets differ in size by a sample or two, and the last ones have no time to show that they were only late.
        is_at_end = (len(grid) - after.start) * period_s < _PAUSE_S and n_lost * period_s < _PAUSE_S / 2
        lost[np.searchsorted(counts, after.start)] += (
            n_lost if n_lost > 2 * is_bursty and not is_at_end else 0
        )
    return lost


def place_rows(
    n_rows: int, times: np.ndarray | None, by_counter: np.ndarray | None, sfreq: float | None
) -> Placement:
    """`times` are seconds, and `by_counter` is what `lost_by_counter` gives. `sfreq` is the stated rate."""
    by_counter = np.zeros(n_rows, int) if by_counter is None else by_counter
    missing, seams = np.maximum(by_counter, 0), set(np.flatnonzero(by_counter == RESTART).tolist())
    measured = None
    if times is not None:
        times = _without_strays(times - times[0])
        restarts = (np.flatnonzero(np.diff(times) < -_RESTART_S) + 1).tolist()
        missing[restarts] = 0
        counts, parts = (
            np.arange(n_rows) + np.cumsum(missing),
            [slice(*e) for e in pairwise([0, *restarts, n_rows])],
        )
        longest = max(parts, key=lambda part: part.stop - part.start)
        if longest.stop - longest.start > 2 and (period_s := _period_s(times[longest], counts[longest])):
            for part in parts if 1 / period_s >= SLOWEST_HZ else ():
                missing[part] += _lost_by_stamps(times[part], counts[part], period_s)
            measured = _measured_sfreq(times, missing, restarts, period_s)
        seams |= set(restarts)
    longest_gap = round(LONGEST_GAP_S * (sfreq or measured or 1000))
    return Placement(np.minimum(missing, longest_gap), sorted(seams), measured)


def _measured_sfreq(times: np.ndarray, missing: np.ndarray, restarts: list[int], period_s: float) -> float:
    """From the first to the last whole packet of each unbroken run of rows."""
    ends, edges = (
        _burst_ends(times, period_s),
        np.unique([0, *np.flatnonzero(missing), *restarts, len(times)]),
    )
    runs = [run[:-1] for run in np.split(ends, np.searchsorted(ends, edges[1:-1])) if len(run) > 2]
    elapsed_s = sum(times[run[-1]] - times[run[0]] for run in runs)
    return float(sum(run[-1] - run[0] for run in runs) / elapsed_s) if elapsed_s > 0 else 1 / period_s


def nominal_rate(measured: float, duration_s: float) -> float:
    """The rate that the amplifier was set to. Its clock is a little off, and so are stamps over a short time."""
    common = np.r_[_COMMON_RATES, 4000, 4096, 5000, 8000, 8192, 10_000, 16_000, 16_384]
    nearest = float(common[np.abs(np.log(common / measured)).argmin()])
    if abs(nearest / measured - 1) < min(0.005 + 0.05 / duration_s, 0.012):
        return nearest
    return float(round(measured)) if abs(round(measured) / measured - 1) < 2e-4 else float(f"{measured:.6g}")
