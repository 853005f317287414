"""From what was measured between two devices to each one's own delay, and refusing what cannot be corrected."""

from collections.abc import Mapping

from acquisition.rig.record import Measurement, Quantity, Timing
from acquisition.rig.settings import Delays
from paradigms.sound.devices import Device
from studyio.errors import UserError
from studyio.settings import validate

_MAX_SPREAD_S = 0.015


def _of_output(measurements: Mapping[Quantity, Measurement]) -> Measurement | None:
    """The later of the two. A loop counts beside the EEG only where the microphone's part of it is known."""
    against_eeg, loop = measurements.get("output_to_eeg_s"), measurements.get("latency_s")
    if (
        against_eeg
        and loop
        and "microphone_to_eeg_s" in measurements
        and loop.measured > against_eeg.measured
    ):
        return loop
    return against_eeg or loop


def timing_of(measurements: Mapping[Quantity, Measurement], stated: Delays) -> Timing:
    """A measurement takes the place of a stated delay.

    Only a trigger shows the EEG's own delay. While that is unknown the others include it, and are as well aligned.
    """
    values = {quantity: measurement.value for quantity, measurement in measurements.items()}
    eeg_s, microphone_s = values.get("trigger_to_eeg_s", stated.eeg_s), stated.microphone_s
    output_s, screen_s, loop_s = stated.output_s, stated.screen_s, values.get("latency_s")
    if "screen_to_eeg_s" in values:
        screen_s = values["screen_to_eeg_s"] - (eeg_s or 0.0)
    if "microphone_to_eeg_s" in values:
        microphone_s = values["microphone_to_eeg_s"] + (eeg_s or 0.0)
    if "output_to_eeg_s" in values and _of_output(measurements) is measurements["output_to_eeg_s"]:
        output_s = values["output_to_eeg_s"] - (eeg_s or 0.0)
    elif loop_s is not None and (microphone_s is not None or output_s is None):
        output_s = loop_s - (microphone_s or 0.0)
    if loop_s is not None and output_s is not None and microphone_s is None and output_s != loop_s:
        microphone_s = loop_s - output_s
    found = {"eeg_s": eeg_s, "output_s": output_s, "microphone_s": microphone_s, "screen_s": screen_s}
    delays = validate(Delays, found, "The calibration with the rig's [delays]")
    return Timing(delays=delays, measurements=dict(measurements))


def check_output_timing(timing: Timing, output: Device, source: str | None) -> None:
    """Refuse an output whose sounds no stored delay can place. `source` is that of its times."""
    way_out = "record the sound too (devices.loop_channel or eeg.sound_channel)"
    # Callbacks tell little of how full the buffer is, so three openings can agree and the fourth be far off.
    if source == "counted":
        better = "WASAPI" if output.host_api.startswith(("Windows", "MME")) else "another host API"
        raise UserError(
            f"'{output.name}' gives no usable times, so its sounds cannot be placed. Name {better} in devices.output, "
            f"or {way_out}."
        )
    if not (measurement := _of_output(timing.measurements)):
        return
    _check_source(measurement, output, source)
    if (spread_s := measurement.spread_s or 0.0) > _MAX_SPREAD_S:
        raise UserError(
            f"The latency of '{output.name}' differs by {1e3 * spread_s:.0f} ms from one opening to the next, and the "
            f"limit for a session is {1e3 * _MAX_SPREAD_S:g}. Close other programs and calibrate again, use another "
            f"host API or sound card, or {way_out}."
        )


def check_microphone_timing(timing: Timing, microphone: Device, source: str | None) -> None:
    if measurement := timing.measurements.get("microphone_to_eeg_s"):
        _check_source(measurement, microphone, source)


def _check_source(measurement: Measurement, device: Device, source: str | None) -> None:
    if source != measurement.time_source:
        raise UserError(
            f"'{device.name}' was calibrated on {measurement.time_source} times, and now has {source} times. "
            "Run `eegspeech calibrate --only latency`, or use another host API."
        )
