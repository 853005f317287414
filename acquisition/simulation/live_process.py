"""The simulated amplifier and microphone: ordinary LSL outlets, in a process of their own.

Standard input brings the settings, then flashes, triggers and faults, and its end stops the process.
Standard output reports to `LiveSimulator`.
"""

import json
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.lsl import MICROPHONE_STREAM, load_pylsl
from acquisition.markers import PhaseStart, parse_marker
from acquisition.simulation.faults import Fault, contact_noise_uv, loose_row
from acquisition.simulation.live import AMPLIFIER_STREAM, DELIVERY_DELAY_S, SimulatorSettings
from acquisition.simulation.live_subject import react, true_timing
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.voice import VOICE_RATE
from acquisition.simulation.wiring import LOUDSPEAKER_LEAK, AuxiliaryInputs, Loudspeaker
from acquisition.streams import open_inlet
from studyio.errors import UserError

_CHUNK_S = 0.02


def _outlet(name: str, kind: str, rate: float, labels: Sequence[str], settings: SimulatorSettings) -> Any:
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, kind, len(labels), rate, "float32", f"{settings.source_id}-{kind.lower()}")
    info.set_channel_labels(list(labels))
    info.set_channel_types(kind)
    if kind == "EEG":
        info.set_channel_units("microvolts")
        info.desc().append_child("acquisition").append_child_value("mains_hz", str(settings.mains_hz))
    else:
        latency = repr(settings.corrected.microphone_s or 0.0)
        info.desc().append_child("synchronization").append_child_value("offset_mean", latency)
    info.desc().append_child_value("simulated", "true")
    return pylsl.StreamOutlet(info, max_buffered=60)


def _report(**message: object) -> None:
    print(json.dumps(message), flush=True)


class _Simulator:
    """It works in true times. An input's stamps are later, and an output's earlier."""

    def __init__(self, settings: SimulatorSettings) -> None:
        self._settings = settings
        self._subject = SimulatedSubject(
            settings.subject,
            **settings.model_dump(
                include={"seed", "run", "signal", "channels", "sfreq", "mains_hz", "language", "piper_voice"}
            ),
        )
        self._subject.rehearse(settings.texts)
        self._markers = open_inlet(settings.markers) if settings.markers else None
        self._playback = open_inlet(settings.playback) if settings.playback else None
        rate = settings.playback.sfreq if settings.playback else VOICE_RATE
        self._loudspeaker = Loudspeaker(rate, VOICE_RATE)
        self._inputs = AuxiliaryInputs(settings.auxiliary, rate, settings.sfreq, settings.mains_hz)
        self._late = {key: delay_s or 0.0 for key, delay_s in settings.delays}
        labels = [*settings.channels, *settings.auxiliary.values()]
        self._amplifier = _outlet(AMPLIFIER_STREAM, "EEG", settings.sfreq, labels, settings)
        self._microphone = (
            _outlet(MICROPHONE_STREAM, "Audio", VOICE_RATE, ["microphone"], settings)
            if settings.microphone
            else None
        )
        self._start = load_pylsl().local_clock()
        self._n_eeg = self._n_sound = 0
        self._faults: list[Fault] = []

    def descriptions(self) -> list[str]:
        return [outlet.get_info().as_xml() for outlet in (self._amplifier, self._microphone) if outlet]

    def obey(self) -> None:
        """Until standard input ends."""
        for message in map(json.loads, sys.stdin):
            if "flash" in message:
                self._inputs.flashes.append(message["flash"] + self._late["screen_s"])
            elif "faults" in message:
                self._faults = message["faults"]
            else:
                self._inputs.triggers.append((message["code"], message["at"]))

    def catch_up(self, until: float) -> None:
        self._follow_markers()
        self._follow_playback()
        if (n_eeg := int((until - self._start) * self._subject.sfreq) - self._n_eeg) > 0:
            times = self._start + (self._n_eeg + np.arange(n_eeg)) / self._subject.sfreq
            self._n_eeg += n_eeg
            values = np.vstack([1e6 * self._subject.eeg(n_eeg), self._inputs.values_at(times)])
            stamp = float(times[-1]) + self._late["eeg_s"]
            if "electrode" in self._faults:
                values[loose_row(self._settings.channels)] += contact_noise_uv(times)
            if "amplifier" not in self._faults:
                self._amplifier.push_chunk(np.ascontiguousarray(values.T, np.float32), stamp)
        if (n_sound := int((until - self._start) * VOICE_RATE) - self._n_sound) > 0:
            times = self._start + (self._n_sound + np.arange(n_sound)) / VOICE_RATE
            self._n_sound += n_sound
            sound = self._subject.microphone(n_sound) + LOUDSPEAKER_LEAK * self._loudspeaker.heard_at(times)
            if "microphone" in self._faults:
                sound = np.zeros(n_sound)
            if self._microphone:
                stamp = float(times[-1]) + self._late["microphone_s"]
                self._microphone.push_chunk(sound.astype(np.float32)[:, None], stamp)

    def _follow_playback(self) -> None:
        if self._playback and (played := self._settings.playback):
            samples, stamps = self._playback.pull_chunk(max_samples=int(played.sfreq), as_numpy=True)
            for loudspeaker in (self._loudspeaker, self._inputs.loudspeaker) if len(stamps) else ():
                loudspeaker.add(samples[:, 0], stamps + self._late["output_s"])

    def _follow_markers(self) -> None:
        samples, stamps = self._markers.pull_chunk() if self._markers else ((), ())
        for (text,), stamp in zip(samples, stamps, strict=True):
            phase = parse_marker(text)
            if isinstance(phase, PhaseStart):
                device = "output_s" if phase.stim_file else "screen_s"
                onset = stamp - (getattr(self._settings.corrected, device) or 0.0) + self._late[device]
                if timing := react(self._subject, phase, onset - self._start, Path(self._settings.stimuli)):
                    _report(trial=phase.trial, phase=phase.phase, truth=true_timing(timing))


def main() -> None:
    simulator = _Simulator(SimulatorSettings.model_validate_json(sys.stdin.readline()))
    _report(streams=simulator.descriptions())
    parent = threading.Thread(target=simulator.obey, daemon=True)
    parent.start()
    clock = load_pylsl().local_clock
    while parent.is_alive():
        simulator.catch_up(clock() - DELIVERY_DELAY_S)
        time.sleep(_CHUNK_S)
    # After a crash of the paradigm, the recorder still gets the EEG under the last marker.
    simulator.catch_up(clock())
    time.sleep(DELIVERY_DELAY_S)


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        _report(error=str(error))
    except BrokenPipeError:
        sys.stdout = sys.stderr
