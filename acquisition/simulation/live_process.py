"""The simulated amplifier and microphone: ordinary LSL outlets, in a process of their own.

Standard input brings the settings, and its end stops the rig. Standard output reports to `LiveRig`.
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
from acquisition.simulation.live import AMPLIFIER_STREAM, DELIVERY_DELAY_S, RigSettings
from acquisition.simulation.live_subject import Room, react, true_timing
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.voice import VOICE_RATE
from acquisition.streams import open_inlet
from studyio.errors import UserError

_CHUNK_S = 0.02


def _outlet(name: str, kind: str, rate: float, labels: Sequence[str], settings: RigSettings) -> Any:
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, kind, len(labels), rate, "float32", f"{settings.source_id}-{kind.lower()}")
    info.set_channel_labels(list(labels))
    info.set_channel_types(kind)
    if kind == "EEG":
        info.set_channel_units("microvolts")
        info.desc().append_child("acquisition").append_child_value("mains_hz", str(settings.mains_hz))
    info.desc().append_child_value("simulated", "true")
    return pylsl.StreamOutlet(info, max_buffered=60)


def _report(**message: object) -> None:
    print(json.dumps(message), flush=True)


class _Rig:
    def __init__(self, settings: RigSettings) -> None:
        self._settings = settings
        self._subject = SimulatedSubject(
            settings.subject,
            **settings.model_dump(
                include={"seed", "run", "signal", "channels", "sfreq", "mains_hz", "language"}
            ),
        )
        self._markers = open_inlet(settings.markers) if settings.markers else None
        self._playback = open_inlet(settings.playback) if settings.playback else None
        self._room = Room(settings.playback.sfreq if settings.playback else VOICE_RATE)
        self._amplifier = _outlet(AMPLIFIER_STREAM, "EEG", settings.sfreq, settings.channels, settings)
        self._microphone = (
            _outlet(MICROPHONE_STREAM, "Audio", VOICE_RATE, ["microphone"], settings)
            if settings.microphone
            else None
        )
        self._start = load_pylsl().local_clock()
        self._n_eeg = self._n_sound = 0

    def descriptions(self) -> list[str]:
        return [outlet.get_info().as_xml() for outlet in (self._amplifier, self._microphone) if outlet]

    def catch_up(self, until: float) -> None:
        self._follow_markers()
        if (n_eeg := int((until - self._start) * self._subject.sfreq) - self._n_eeg) > 0:
            self._n_eeg += n_eeg
            microvolts = np.ascontiguousarray(1e6 * self._subject.eeg(n_eeg).T)
            self._amplifier.push_chunk(microvolts, self._start + (self._n_eeg - 1) / self._subject.sfreq)
        if (n_sound := int((until - self._start) * VOICE_RATE) - self._n_sound) > 0:
            stamps = self._start + (self._n_sound + np.arange(n_sound)) / VOICE_RATE
            self._n_sound += n_sound
            if self._playback and (played := self._settings.playback):
                samples, times = self._playback.pull_chunk(max_samples=int(played.sfreq), as_numpy=True)
                self._room.add(samples[:, 0], times - played.latency_s)
            sound = self._subject.microphone(n_sound) + self._room.heard_at(stamps)
            if self._microphone:
                self._microphone.push_chunk(sound.astype(np.float32)[:, None], float(stamps[-1]))

    def _follow_markers(self) -> None:
        samples, stamps = self._markers.pull_chunk() if self._markers else ((), ())
        for (text,), stamp in zip(samples, stamps, strict=True):
            phase = parse_marker(text)
            if isinstance(phase, PhaseStart):
                timing = react(self._subject, phase, stamp - self._start, Path(self._settings.stimuli))
                if timing:
                    _report(trial=phase.trial, phase=phase.phase, truth=true_timing(timing))


def main() -> None:
    rig = _Rig(RigSettings.model_validate_json(sys.stdin.readline()))
    _report(streams=rig.descriptions())
    parent = threading.Thread(target=sys.stdin.read, daemon=True)
    parent.start()
    clock = load_pylsl().local_clock
    while parent.is_alive():
        rig.catch_up(clock() - DELIVERY_DELAY_S)
        time.sleep(_CHUNK_S)
    # After a crash of the paradigm, the recorder still gets the EEG under the last marker.
    rig.catch_up(clock())
    time.sleep(DELIVERY_DELAY_S)


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        _report(error=str(error))
    except BrokenPipeError:
        sys.stdout = sys.stderr
