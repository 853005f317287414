"""Callbacks with the times that each host API of PortAudio 19.7 gives, around converters whose true times are known."""

import numpy as np
import pytest

from paradigms.sound.block_clock import BlockClock

RATE, BLOCK, BUFFER_S, START_S, UPTIME_S = 48000, 480, 0.2, 500.0, 86400.0
# From a block's true time, its callback's time, and its place in the stream: PortAudio's now, and its block's time.
REPORTS = {
    "true": lambda true, called, elapsed: (called + UPTIME_S, true + UPTIME_S),
    "MME duplex": lambda true, called, elapsed: (called + UPTIME_S, 0.0),
    "MME input": lambda true, called, elapsed: (0.0, 0.0),
    "DirectSound": lambda true, called, elapsed: (called + UPTIME_S, called + UPTIME_S),
    "WDM-KS": lambda true, called, elapsed: (called + UPTIME_S, elapsed),
    "WASAPI input": lambda true, called, elapsed: (called + UPTIME_S, 2 * called - true + UPTIME_S),
}


def errors_s(host, direction, n_in_burst=3, lost_s=0.0):
    """A card that is 80 ppm slow, whose callbacks come in bursts, each late by chance."""
    clock, rng, errors = BlockClock(RATE, direction), np.random.default_rng(1), []
    clock.restart(BUFFER_S)
    for index in range(3000):
        elapsed = index * BLOCK / RATE
        true = START_S + elapsed * (1 + 80e-6) + lost_s * (index >= 1500)
        if index % n_in_burst == 0:
            last = true + (n_in_burst - 1) * BLOCK / RATE
            called = last + (BLOCK / RATE if direction == "input" else -BUFFER_S) + rng.exponential(0.002)
        errors.append(clock.stamp(called, *REPORTS[host](true, called, elapsed), BLOCK, slipped=False) - true)
    return clock, np.abs(errors)


@pytest.mark.parametrize("n_in_burst", [1, 3])
@pytest.mark.parametrize(
    ("host", "direction", "source"),
    [
        ("true", "input", "driver"),
        ("true", "output", "driver"),
        ("MME duplex", "input", "counted"),
        ("MME input", "input", "counted"),
        ("DirectSound", "output", "counted"),
        ("DirectSound", "input", "counted"),
        ("WDM-KS", "input", "counted"),
        ("WDM-KS", "output", "counted"),
        ("WASAPI input", "input", "counted"),
    ],
)
def test_blocks_land_on_their_true_time_whatever_the_driver_reports(host, direction, source, n_in_burst):
    clock, errors = errors_s(host, direction, n_in_burst)
    assert (clock.source, clock.is_steady, clock.n_slips) == (source, True, 0)
    assert errors[400:].max() < 0.002


@pytest.mark.parametrize("direction", ["input", "output"])
def test_an_underrun_that_no_flag_tells_shows_in_the_counts(direction):
    clock, errors = errors_s("WDM-KS", direction, lost_s=0.05)
    assert clock.n_slips == 1 and clock.has_slipped and errors[1800:].max() < 0.002
    clock.restart(BUFFER_S)
    assert (clock.n_slips, clock.has_slipped, clock.source) == (1, False, "counted")
