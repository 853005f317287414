"""An XDF recording, ours or anyone's, with all its streams on the EEG's clock."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.alignment.timeline import Clock, laid_out
from acquisition.alignment.warping import on_eeg_clock
from acquisition.importing.check.breaks import check_length
from acquisition.importing.check.triggers import trigger_events
from acquisition.importing.draft import Stimulus, Unchecked
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.xdf_streams import (
    TimedStream,
    choose_eeg,
    choose_sounds,
    rate_of_irregular,
)
from acquisition.lazy import lazy_array, spread_blocks, whole_channels
from acquisition.lsl import LOOP_STREAM, MARKER_STREAM
from acquisition.rig.record import RigRecord, Timing
from acquisition.rig.settings import Delays, load_rig
from acquisition.trials import events_from_markers
from acquisition.xdf.reader import XdfFile
from studyio.events import GAP, JOIN, Event
from studyio.study import Track
from studyio.study_writer import Sound
from studyio.text import tidy

XDF_SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
_MOST_SOUND_RATE = 384_000
_NEAR_S = 2.0


def _belongs(other: TimedStream, eeg: TimedStream, n_parts: int, warnings: list[str]) -> bool:
    """Whether a stream's times can be read on the EEG's clock. Any doubt is put into words."""
    clocks, name = eeg.timeline.clocks, other.stream.name
    near = [(other.times > c.times[0] - _NEAR_S) & (other.times < c.times[-1] + _NEAR_S) for c in clocks]
    if not np.any(near):
        warnings.append(
            f"The stream '{name}' is left out: its stamps are {other.times[0] - clocks[0].times[0]:+,.1f} s "
            "from the EEG's start and never overlap it, so their clocks cannot belong together."
        )
        return False
    if n_parts != len(clocks) and (len(clocks) > 1 or not other.is_markers):
        warnings.append(
            f"The stream '{name}' is left out: its clock and the EEG's were not reset together, "
            "and no clock offset says how they relate."
        )
        return False
    if n_parts != len(clocks):
        warnings.append(f"The stamps of '{name}' run backwards, so its clock is in doubt: check its events.")
    hosts = {other.stream.hostname, eeg.stream.hostname} - {""}
    if len(hosts) > 1 and not (other.found.clock and eeg.found.clock):
        warnings.append(
            f"'{name}' and the EEG come from different computers, and the file lacks the clock offsets "
            "between them: their alignment is in doubt."
        )
    return True


def _markers(streams: Sequence[TimedStream], eeg: TimedStream, warnings: list[str]) -> list[Event]:
    events, clocks = [], eeg.timeline.clocks
    for source in streams:
        if source.role != "not imported" or not (source.is_markers or source.is_triggers):
            continue
        parts = source.parts()
        if not _belongs(source, eeg, len(parts), warnings):
            continue
        source.role = "markers"
        paired = zip(parts, clocks * len(parts) if len(clocks) == 1 else clocks, strict=True)
        onsets = np.concatenate([clock.position_at(source.times[part]) for part, clock in paired]) / eeg.sfreq
        if source.is_triggers and source.found.values:
            (codes,) = whole_channels(source.found.values.signal(), [0])
            steps, said = trigger_events(codes, source.sfreq, source.stream.labels[0])
            warnings += said
            indices = [round(step.onset * source.sfreq) // source.found.stride for step in steps]
            events += [replace(s, onset=float(onsets[i])) for s, i in zip(steps, indices, strict=True)]
        else:
            timed = zip(onsets.tolist(), source.marker_texts(), strict=True)
            sent = [(onset, text) for onset, text in timed if tidy(text)]
            events += events_from_markers(sent, eeg.timeline.length / eeg.sfreq)
    return [replace(event, trial_type=tidy(event.trial_type)) for event in events]


def _mono(source: TimedStream) -> np.ndarray:
    """The stream on its own time line, with full scale at 1."""
    assert source.found.values
    signal, dtype = (
        laid_out(source.found.values.signal(), source.timeline.segments),
        source.found.values.dtype,
    )
    full_scale = 2.0 ** (8 * dtype.itemsize - 1) if dtype.kind == "i" else 1.0
    blocks = spread_blocks(signal, round(source.sfreq), 50)
    # Some programs send the converter's integers as floats, or 16 or 24 bits in a wider integer.
    if dtype.kind == "f" and np.median([np.abs(block).max() for block in blocks]) > 4:
        full_scale = 2.0**15
    elif dtype.kind == "i" and dtype.itemsize > 2:
        peak = max(np.abs(block.astype(float)).max() for block in blocks)
        full_scale = next((2.0**bits for bits in (15, 23) if peak <= 2**bits), full_scale)

    def read(start: int, stop: int) -> np.ndarray:
        block = signal[:, start:stop]
        with np.errstate(all="ignore"):
            samples = (block[0] if len(block) == 1 else block.mean(axis=0)).astype(np.float32) / np.float32(
                full_scale
            )
        return np.clip(samples if np.isfinite(samples).all() else np.nan_to_num(samples), -1, 1)

    return lazy_array((signal.shape[1],), read)


def _clocks(source: TimedStream, eeg: TimedStream) -> list[tuple[Clock, Clock]]:
    return list(zip(eeg.timeline.clocks, source.timeline.clocks, strict=True))


def _missing_sound(source: TimedStream, eeg: TimedStream) -> list[tuple[float, float]]:
    """The (start_s, end_s) on the EEG's clock in which the sound was not recorded."""
    pairs = _clocks(source, eeg)

    def seconds(position: float) -> float:
        clock, own = next((pair for pair in pairs if position <= pair[1].positions[-1]), pairs[-1])
        return float(clock.position_at(own.time_at(np.array([position])))[0]) / eeg.sfreq

    inner = [(seconds(start), seconds(stop)) for start, stop in source.timeline.gaps]
    return [(-np.inf, seconds(0)), *inner, (seconds(source.timeline.length), np.inf)]


def _sound(source: TimedStream, role: str, eeg: TimedStream, warnings: list[str]) -> Sound | None:
    if source.sfreq > _MOST_SOUND_RATE:
        warnings.append(f"The stream '{source.stream.name}' is left out: its rate is no sound card's.")
        return None
    if not _belongs(source, eeg, len(source.timeline.clocks), warnings):
        return None
    source.role, rate = role, round(source.sfreq)
    warnings += source.doubts()
    if gaps := source.timeline.gaps:
        lost_s = sum(stop - start for start, stop in gaps) / rate
        warnings.append(f"The {role} track has {len(gaps)} gap(s), {lost_s:.3f} s in all, kept as silence.")
    return Sound(
        on_eeg_clock(_mono(source), _clocks(source, eeg), rate / eeg.sfreq, eeg.timeline.length), rate
    )


def _rig(
    streams: Sequence[TimedStream], options: ImportOptions, assumed: list[str]
) -> tuple[RigRecord | None, float]:
    """And the microphone's delay that is yet to be applied. A session's streams declare theirs."""
    own = next(filter(None, (RigRecord.declared_by(s.stream) for s in streams)), None)
    if not options.rig:
        return own, 0.0
    given = load_rig(options.rig)
    if own or any(s.stream.name == MARKER_STREAM for s in streams):
        if given.delays != Delays():
            assumed.append("The session's own delays hold, and the rig's [delays] are not applied again.")
        return (own or RigRecord()).model_copy(update={"eeg": given.eeg}), 0.0
    if given.delays.output_s or given.delays.screen_s:
        assumed.append(
            "The rig's output and screen delays are not applied: only `run` knows which marker has which."
        )
    delays = Delays(eeg_s=given.delays.eeg_s, microphone_s=given.delays.microphone_s)
    return RigRecord(eeg=given.eeg, timing=Timing(delays=delays)), delays.microphone_s or 0.0


def _loop(
    streams: Sequence[TimedStream], rig: RigRecord | None, sounds: dict[Track, Sound], eeg: TimedStream
) -> Sound | None:
    if not (rig and rig.loop_channel):
        return None
    source = next((s for s in streams if s.is_signal and s.stream.name == LOOP_STREAM), None)
    # Its faults are the microphone's, with which it shares a converter.
    return _sound(source, "loop", eeg, []) if source else sounds.get("microphone")


def _with_stimuli(found: Unchecked, folders: Sequence[Path]) -> Unchecked:
    """Our markers name sounds in the study that was recorded into, which is not always this one."""
    names = {event.stim_file for event in found.events if event.stim_file}
    places = {name: [folder / Path(name).name for folder in folders] for name in names}
    files = {name: next((path for path in paths if path.is_file()), None) for name, paths in places.items()}
    stimuli = {name: Stimulus(path, keep_name=True) for name, path in files.items() if path}
    if len(stimuli) == len(names):
        return replace(found, stimuli=stimuli)
    events = [
        replace(e, stim_file=None, extra=e.extra | {"missing_stim_file": e.stim_file})
        if e.stim_file and e.stim_file not in stimuli
        else e
        for e in found.events
    ]
    said = f"{len(names) - len(stimuli)} played sounds are not found; --stimuli names their folder."
    return replace(found, events=events, stimuli=stimuli).noting(warnings=[said])


def timed_streams(file: XdfFile) -> list[TimedStream]:
    return [TimedStream(n, found, found.stream.sfreq) for n, found in enumerate(file.streams, start=1)]


def align_xdf(file: XdfFile, path: Path, options: ImportOptions, study: Path | None) -> Unchecked:
    options.allow_only(["sfreq", "stream", "audio_stream", "markers", "stimuli", "audio"], "XDF files")
    streams, assumed, warnings = timed_streams(file), list[str](), list(file.losses)
    rig, microphone_delay_s = _rig(streams, options, assumed)
    eeg = choose_eeg(streams, options.stream or (rig and rig.eeg.stream) or None, path)
    eeg.delay_s = (rig and rig.timing.delays.eeg_s) or 0.0
    if not (options.sfreq or eeg.sfreq):
        eeg.sfreq = rate_of_irregular(eeg, path)
        assumed.append(f"The EEG states no rate, and its stamps give {eeg.sfreq:g} Hz; --sfreq sets another.")
    eeg.sfreq = sfreq = options.sfreq or eeg.sfreq
    timeline = eeg.timeline
    check_length(timeline.length, sfreq)
    warnings += eeg.doubts()
    assert eeg.found.values
    sources = choose_sounds(streams, options.audio_stream, assumed)
    if "microphone" in sources:
        sources["microphone"].delay_s = microphone_delay_s
    sounds = {
        track: sound for track, source in sources.items() if (sound := _sound(source, track, eeg, warnings))
    }
    loop = _loop(streams, rig, sounds, eeg)
    events = _markers(streams, eeg, warnings)
    events += [Event(start / sfreq, (stop - start) / sfreq, GAP) for start, stop in timeline.gaps]
    events += [Event(float(clock.positions[0]) / sfreq, 0.0, JOIN) for clock in timeline.clocks[1:]]
    if left := [str(s.stream) for s in streams if s.role == "not imported" and s.found.n_samples]:
        assumed.append(f"Kept in the original file only: {', '.join(left)}.")
    simulated = any(s.stream.simulated for s in streams if s.role != "not imported")
    details = {"format": "XDF", "eeg_stream": eeg.number, "streams": [s.summary() for s in streams]}
    ending = "eeg.xdf" if path.suffix.lower() == ".xdf" else "eeg.xdfz"
    found = Unchecked(
        laid_out(eeg.found.values.signal(), timeline.segments),
        eeg.stream.channels,
        sfreq,
        events,
        details,
        mains_hz=eeg.stream.mains_hz,
        audio=sounds,
        simulated=simulated,
        assumed=assumed,
        warnings=warnings,
        sources={ending: path},
        microphone_gaps=_missing_sound(sources["microphone"], eeg) if "microphone" in sounds else [],
        rig=rig,
        loop=loop,
    )
    home = [parent.parent / "stimuli" for parent in path.resolve().parents if parent.name == "sourcedata"]
    return _with_stimuli(found, [f for f in (study and study / "stimuli", options.stimuli, *home) if f])
