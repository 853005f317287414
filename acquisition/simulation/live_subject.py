"""The simulated subject in a room, following the markers and hearing the loudspeaker."""

from acquisition.simulation.timing import Timing

# How much of the loudspeaker reaches the microphone.
LOUDSPEAKER_LEAK = 0.3


def true_timing(timing: Timing) -> dict[str, str]:
    """The events column that only a simulation can fill."""
    return {"true_knots_s": " ".join(map(str, timing.knots_s))}
