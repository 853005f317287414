"""Sound from a recorder of its own, brought onto the EEG's clock as the microphone track."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
import soxr

from acquisition.alignment.pauses import SyncedSpan, spans_by_pulses
from acquisition.alignment.sync import Sync, is_pulse_train, pulse_onsets, sync_by_sound
from acquisition.alignment.warping import warped
from acquisition.importing.draft import Draft
from acquisition.importing.mapping_file import marker_pattern
from acquisition.importing.options import ImportOptions
from acquisition.lazy import Spool, lazy_array, whole_channels
from studyio.audio import MAX_AUDIO_S, read_audio, resample
from studyio.errors import UserError, suggest
from studyio.events import JOIN
from studyio.phrases import counted, some
from studyio.study_writer import RecordingData, Sound

_BLOCK = 2**18
_PULSE_RATE = 4000
_SOUND_RATE = 1000.0
_DOUBTFUL_S = 0.005


def _spooled(path: Path) -> tuple[Spool, int]:
    read_audio(path, duration_s=0.1)  # For its messages.
    with soundfile.SoundFile(path) as source:
        if not 0 < source.frames <= MAX_AUDIO_S * source.samplerate:
            raise UserError(
                f"{path} must hold sound, up to {MAX_AUDIO_S // 3600} hours of it. Check the file."
            )
        spool = Spool("f4", source.channels)
        try:
            for block in source.blocks(_BLOCK, dtype="float32", always_2d=True):
                spool.append(np.nan_to_num(block))
        except soundfile.LibsndfileError as error:
            raise UserError(f"{path} is damaged ({error.error_string}) Export it again.") from None
        return spool, source.samplerate


def _pulses_in(sound: np.ndarray, rate: int) -> list[np.ndarray]:
    """Onsets by two thresholds: pulses may stand alone, or barely above the speech beside them."""
    step = max(rate // _PULSE_RATE, 1)
    blocks = (np.abs(sound[start : start + _BLOCK * step]) for start in range(0, len(sound), _BLOCK * step))
    level = np.concatenate([np.maximum.reduceat(block, np.arange(0, len(block), step)) for block in blocks])
    return [pulse_onsets(level, rate / step, share * level.max()) for share in (0.3, 0.7)]


def _levels_of(sound: np.ndarray, rate: int, new_rate: float) -> list[np.ndarray]:
    """What an amplifier may have made of the sound: its low frequencies rectified, or its envelope."""
    resampler = soxr.ResampleStream(rate, new_rate, 2)
    blocks = (sound[start : start + _BLOCK] for start in range(0, len(sound), _BLOCK))
    parts = [resampler.resample_chunk(np.column_stack([block, np.abs(block)])) for block in blocks]
    parts.append(resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True))
    return list(np.abs(np.concatenate(parts)).T)


def _channel_level(data: RecordingData, name: str) -> tuple[np.ndarray, str]:
    names = {known.casefold(): index for index, known in enumerate(data.info.ch_names)}
    if (index := names.get(name.casefold())) is None:
        raise UserError(
            f"--sync-channel {name}: the EEG has no such channel. {suggest(name, data.info.ch_names)}"
        )
    (values,) = whole_channels(data.signal, [index])
    kind = data.info.get_channel_types()[index]
    values = values % 2**16 if kind == "stim" else values  # The bits above are the amplifier's state.
    return np.abs(values - np.median(values)), kind


def _marker_times(data: RecordingData, text: str) -> np.ndarray:
    pattern = marker_pattern(text)
    if not (times := [event.onset for event in data.events if pattern.fullmatch(event.trial_type)]):
        markers = list(dict.fromkeys(event.trial_type for event in data.events))[:30]
        advice = suggest(text, markers) if markers else "It has no markers: use --sync-channel."
        raise UserError(f"--sync-marker {text}: the EEG has no such marker. {advice}")
    return np.sort(times)


def _by_sound(span: SyncedSpan, level: np.ndarray, heard: list[np.ndarray], rate: float) -> SyncedSpan:
    first, stop = (round(time_s * rate) for time_s in (span.start_s, span.end_s))
    if not (fits := [fit for sound in heard if (fit := sync_by_sound(level[first:stop], sound, rate))]):
        return span
    sync = max(fits, key=lambda fit: fit[1])[0]
    return replace(span, sync=replace(sync, offset_s=sync.at(-first / rate)))


def _syncs(spans: list[SyncedSpan]) -> list[Sync]:
    return [span.sync for span in spans if span.sync]


def _n_points(spans: list[SyncedSpan]) -> int:
    return sum(sync.n_points for sync in _syncs(spans))


def _error_s(spans: list[SyncedSpan]) -> float:
    return max(sync.error_s for sync in _syncs(spans))


def _synced(
    draft: Draft, options: ImportOptions, spool: Spool, rate: int
) -> tuple[list[SyncedSpan], list[int], int] | None:
    """The sound's clock between the EEG's seams, which of its channels hold the voice, and the EEG's pulses."""
    data, tracks = draft.data, list(range(spool.n_columns))
    sfreq, seams = data.info["sfreq"], sorted({e.onset for e in data.events if e.trial_type == JOIN})
    spans = [SyncedSpan(*edges) for edges in pairwise([0.0, *seams, draft.duration_s])]
    if options.sync_channel:
        level, kind = _channel_level(data, options.sync_channel)
        if kind != "stim" and not is_pulse_train(level, sfreq):
            work_rate = min(sfreq, _SOUND_RATE)
            level = resample(level, sfreq, work_rate)
            heard = [x for track in tracks for x in _levels_of(spool.column(track), rate, work_rate)]
            if _syncs(fitted := [_by_sound(span, level, heard, work_rate) for span in spans]):
                return fitted, tracks, 0
            sfreq = work_rate
        # The edge lies between the last low sample and the first high one.
        eeg_s = pulse_onsets(level, sfreq, 0.0 if _is_digital(level) else level.max() / 2) - 0.5 / sfreq
    else:
        eeg_s = _marker_times(data, options.sync_marker or "")
    found = [
        (track, fitted)
        for track in tracks
        for sound_s in _pulses_in(spool.column(track), rate)
        if _syncs(fitted := spans_by_pulses(spans, eeg_s, sound_s))
    ]
    if not found:
        return None
    track, best = max(found, key=lambda item: (_n_points(item[1]), -_error_s(item[1])))
    with_pulses = {other for other, fit in found if other == track or _error_s(fit) <= 1.5 * _error_s(best)}
    return best, [other for other in tracks if other not in with_pulses] or tracks, len(eeg_s)


def _is_digital(level: np.ndarray) -> bool:
    return len(np.unique(level)) <= 256


def _track(voice: np.ndarray, rate: int, spans: list[SyncedSpan]) -> np.ndarray:
    """Each span's sound at its place, and silence where that is not known."""
    parts = []
    for span in spans:
        first, stop = round(span.start_s * rate), round(span.end_s * rate)
        if span.sync and stop > first:
            sources = np.array([span.sync.at(edge / rate) * rate for edge in (first, stop)])
            parts.append((first, stop, warped(voice, np.array([0, stop - first]), sources, stop - first)))

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.zeros(stop - start, np.float32)
        for first, last, part in parts:
            if (low := max(start, first)) < (high := min(stop, last)):
                samples[low - start : high - start] = part[low - first : high - first]
        return samples

    return lazy_array((round(spans[-1].end_s * rate),), read)


def _without_sound(spans: list[SyncedSpan], sound_s: float) -> list[tuple[float, float]]:
    gaps = []
    for span in spans:
        start_s, end_s = (
            -np.inf if span is spans[0] else span.start_s,
            np.inf if span is spans[-1] else span.end_s,
        )
        if sync := span.sync:
            first_s, last_s = ((edge - sync.offset_s) / sync.slope for edge in (0, sound_s))
            gaps += [(start_s, min(first_s, end_s)), (max(last_s, start_s), end_s)]
        else:
            gaps.append((start_s, end_s))
    return [(start_s, end_s) for start_s, end_s in gaps if end_s > start_s]


def _doubts(spans: list[SyncedSpan], n_pulses: int, sfreq: float) -> list[str]:
    doubts = []
    if _error_s(spans) > max(_DOUBTFUL_S, 0.5 / sfreq):
        doubts.append(
            f"The separate audio fits the EEG only to {_error_s(spans) * 1e3:.0f} ms. Check its pulses."
        )
    if unknown := [f"{span.start_s:.1f} to {span.end_s:.1f} s" for span in spans if not span.sync]:
        doubts.append(
            f"One of the recordings was paused, and the separate audio cannot be placed from {some(unknown, 6)} "
            "of the EEG. The microphone is silent there. Send pulses after every pause."
        )
    elif (n_unpaired := n_pulses - _n_points(spans)) > 0:
        doubts.append(
            f"{n_unpaired} of the EEG's {n_pulses} pulses are not where the separate audio's fit expects them."
        )
    return doubts


def with_separate_audio(draft: Draft, path: Path, options: ImportOptions) -> Draft:
    data, (spool, rate) = draft.data, _spooled(path)
    if not (found := _synced(draft, options, spool, rate)):
        raise UserError(
            f"{path} cannot be aligned by '{options.sync_channel or options.sync_marker}': they share no "
            "sound, and no one pairing of their pulses stands out. Check that both are of one session, and that "
            "neither was paused without a mark. Evenly spaced pulses must all be in both."
        )
    spans, voices, n_pulses = found
    voice = lazy_array((spool.n_rows,), lambda start, stop: spool.read(start, stop)[:, voices].mean(axis=1))
    placed = [(span.start_s, span.sync) for span in spans if span.sync]
    (first_s, sync), drift_ppm = (
        placed[0],
        (max(_syncs(spans), key=lambda each: each.n_points).slope - 1) * 1e6,
    )
    fit = {"offset_s": sync.offset_s, "drift_ppm": drift_ppm, "error_ms": _error_s(spans) * 1e3}
    later = [f"{start_s:.1f} s at {each.at(start_s):.4f} s" for start_s, each in placed[1:]]
    said = (
        f"The EEG{f' from {first_s:.1f} s on' if first_s else ''} starts at {sync.at(first_s):.4f} s of the audio, "
        f"whose clock is {round(drift_ppm):+d} ppm off; {_n_points(spans)} points fit to {fit['error_ms']:.2f} ms."
    ) + (f" After {counted(len(later), 'pause')} it goes on: {some(later, 6)}." if later else "")
    details = fit | {"spans": [{"start_s": start_s, "offset_s": each.offset_s} for start_s, each in placed]}
    return replace(
        draft,
        data=replace(
            data,
            audio={**data.audio, "microphone": Sound(_track(voice, rate, spans), rate)},
            details={**data.details, "separate_audio": details},
        ),
        assumed=[*draft.assumed, said],
        warnings=[*draft.warnings, *_doubts(spans, n_pulses, data.info["sfreq"])],
        sources={**draft.sources, f"audio{path.suffix.lower()}": path},
        microphone_gaps=_without_sound(spans, spool.n_rows / rate),
    )
