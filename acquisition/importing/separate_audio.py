"""Sound from a recorder of its own, brought onto the EEG's clock as the microphone track."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr

from acquisition.alignment.sync import Sync, is_pulse_train, pulse_onsets, sync_by_pulses, sync_by_sound
from acquisition.alignment.warping import warped
from acquisition.importing.draft import Draft
from acquisition.importing.mapping import marker_pattern
from acquisition.importing.options import ImportOptions
from acquisition.lazy import Spool, lazy_array
from studyio.audio import MAX_AUDIO_S, read_audio, resample
from studyio.errors import UserError, suggest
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
    starts = range(0, data.signal.shape[1], 2**16)
    values = np.concatenate([data.signal[:, start : start + 2**16][index].copy() for start in starts])
    return np.abs(values - np.median(values)), data.info.get_channel_types()[index]


def _marker_times(data: RecordingData, text: str) -> np.ndarray:
    pattern = marker_pattern(text)
    if not (times := [event.onset for event in data.events if pattern.fullmatch(event.trial_type)]):
        markers = list(dict.fromkeys(event.trial_type for event in data.events))[:30]
        advice = suggest(text, markers) if markers else "It has no markers: use --sync-channel."
        raise UserError(f"--sync-marker {text}: the EEG has no such marker. {advice}")
    return np.sort(times)


def _synced(
    data: RecordingData, options: ImportOptions, spool: Spool, rate: int
) -> tuple[Sync, list[int]] | None:
    """The sound's clock, and which of its channels hold the voice."""
    sfreq, tracks = data.info["sfreq"], list(range(spool.n_columns))
    if options.sync_channel:
        level, kind = _channel_level(data, options.sync_channel)
        if kind != "stim" and not is_pulse_train(level, sfreq):
            work_rate = min(sfreq, _SOUND_RATE)
            level = resample(level, sfreq, work_rate)
            heard = (x for track in tracks for x in _levels_of(spool.column(track), rate, work_rate))
            if fits := [fit for x in heard if (fit := sync_by_sound(level, x, work_rate))]:
                return max(fits, key=lambda fit: fit[1])[0], tracks
            sfreq = work_rate
        # The edge lies between the last low sample and the first high one.
        eeg_s = pulse_onsets(level, sfreq, 0.0 if _is_digital(level) else level.max() / 2) - 0.5 / sfreq
    else:
        eeg_s = _marker_times(data, options.sync_marker or "")
    found = [
        (track, sync)
        for track in tracks
        for sound_s in _pulses_in(spool.column(track), rate)
        if (sync := sync_by_pulses(eeg_s, sound_s))
    ]
    if not found:
        return None
    track, sync = max(found, key=lambda item: (item[1].n_points, -item[1].error_s))
    with_pulses = {other for other, fit in found if other == track or fit.error_s <= 1.5 * sync.error_s}
    return sync, [other for other in tracks if other not in with_pulses] or tracks


def _is_digital(level: np.ndarray) -> bool:
    return len(np.unique(level)) <= 256


def with_separate_audio(draft: Draft, path: Path, options: ImportOptions) -> Draft:
    data, (spool, rate) = draft.data, _spooled(path)
    if not (found := _synced(data, options, spool, rate)):
        raise UserError(
            f"{path} cannot be aligned by '{options.sync_channel or options.sync_marker}': they share no "
            "sound, and no one pairing of their pulses stands out. Check that both are of one session. "
            "Evenly spaced pulses must all be in both."
        )
    sync, voices = found
    voice = lazy_array((spool.n_rows,), lambda start, stop: spool.read(start, stop)[:, voices].mean(axis=1))
    length = round(draft.duration_s * rate)
    knots = np.array([0, length])
    microphone = Sound(warped(voice, knots, sync.offset_s * rate + sync.slope * knots, length), rate)
    fit = {"offset_s": sync.offset_s, "drift_ppm": (sync.slope - 1) * 1e6, "error_ms": sync.error_s * 1e3}
    said = (
        f"The EEG starts at {sync.offset_s:.4f} s of the audio, whose clock is {fit['drift_ppm']:+.0f} "
        f"ppm off; {sync.n_points} points fit to {fit['error_ms']:.2f} ms."
    )
    warnings = list(draft.warnings)
    if sync.error_s > max(_DOUBTFUL_S, 0.5 / data.info["sfreq"]):
        warnings.append(
            f"The separate audio fits the EEG only to {fit['error_ms']:.0f} ms. Check its pulses."
        )
    covered = [-sync.offset_s / sync.slope, (spool.n_rows / rate - sync.offset_s) / sync.slope]
    return replace(
        draft,
        data=replace(
            data,
            audio={**data.audio, "microphone": microphone},
            details={**data.details, "separate_audio": fit},
        ),
        assumed=[*draft.assumed, said],
        warnings=warnings,
        sources={**draft.sources, f"audio{path.suffix.lower()}": path},
        microphone_gaps=[(-np.inf, covered[0]), (covered[1], np.inf)],
    )
