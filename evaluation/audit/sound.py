"""Sound in the electrodes. The brain answers speech late and never in its waveform; a leak does so at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft, stats
from scipy import signal as dsp

from decoding.data.source import Cut, Source
from decoding.data.trials import Phase, Trial, audio_source
from evaluation.audit.check import Check, Leak, counted, some
from evaluation.audit.evidence import Evidence, RawEeg
from studyio.audio import resample
from studyio.progress import progress
from studyio.sound_leak import excerpts, holds_a_voice, match_waveform

_AUDIO_RATE, _SLOW_RATE = 16_000, 128.0
# `inspect` may warn of a doubtful channel. A verdict on many recordings needs more.
_WAVEFORM_MARGIN = 1.5
_CHUNK_S, _LOWEST_HZ, _SHORTEST_S = 2.0, 2.0, 4.0
_LAGS_S, _AT_ONCE_S = np.arange(-0.3, 0.4, 0.004), 0.01
_LEAST_Z, _TOGETHER_MARGIN = 7.0, 1.3


@dataclass(frozen=True)
class _Found:
    recording: str
    condition: str
    follows: str
    channels: list[str]


def _has_audio(source: Source, trial: Trial, phase: Phase) -> bool:
    """A study may be shared without its sounds, and a run that needs none is still scored."""
    found = audio_source(source.recording, trial, phase)
    return found is not None and found[0].is_file()


def _envelope_file(source: Source, phase: Phase) -> Path | None:
    path = source.recording.root / "stimuli" / (phase.envelope_file or "")
    return path if path.is_file() else None


def loudness(source: Source, cut: Cut, rate: float) -> np.ndarray | None:
    """The envelope of a cut's speech, or None where it has none."""
    if path := _envelope_file(source, cut.phase):
        sfreq = float(source.recording.sidecar["SamplingFrequency"])
        whole = np.load(path, mmap_mode="r").ravel()
        part = np.array(whole[round(cut.start_s * sfreq) : round(cut.stop_s * sfreq)], np.float32)
        return resample(part - part.mean(), sfreq, rate) if len(part) else None
    if not _has_audio(source, cut.trial, cut.phase):
        return None
    level = np.abs(source.audio(cut, _AUDIO_RATE))
    return resample(level - level.mean(), _AUDIO_RATE, rate)


def check_sound(evidence: Evidence) -> Check:
    decoded = {phase.condition for phase in evidence.trials[0].phases}
    found, n_tested = [], 0
    for name in progress(list(evidence.raws), "Looking for sound in the electrodes"):
        trials = [trial for trial in evidence.trials if trial.recording == name]
        results = {
            condition: list(_compare(evidence, trials, condition, condition in decoded))
            for condition in sorted({"listen", "speak", *decoded})
        }
        n_tested += any(results.values())
        found += [each for own in results.values() for each in own if each.channels]
    if not n_tested:
        reason = f"It needs {_SHORTEST_S:g} s of trials with their audio or envelope. Import them with it."
        return Check("sound_leak", reason, ran=False)
    note = f"The EEG of {counted(n_tested, 'recording')} was compared with the speech at zero lag."
    if harmful := [each for each in found if each.condition in decoded]:
        names = {each.recording for each in harmful}
        clean = [name for name in evidence.channels if not any(name in each.channels for each in harmful)]
        mend = "Shield the leads or move the loudspeaker, and record again"
        if clean:
            mend = (
                f"Train without these channels, by naming the others in cleaning.channels. {mend} if it stays"
            )
        text = (
            f"{_described(harmful, evidence.channels)} No brain does that, so a decoder can read the answer "
            f"from the sound itself. A filter does not clear this, since a leak can carry the loudness too. "
            f"{mend}."
        )
        trials_hit = [trial.id for trial in evidence.trials if trial.recording in names]
        return Check("sound_leak", note, leaks=[Leak("sound_in_electrodes", text, trials_hit)])
    warnings = [f"{_described(found, evidence.channels)} This run does not decode those phases."]
    return Check("sound_leak", note, warnings=warnings if found else [])


def _described(found: Sequence[_Found], channels: Sequence[str]) -> str:
    names = dict.fromkeys(name for each in found for name in each.channels)
    where = "the decoder's channels" if len(names) == len(channels) else some(names, 8)
    conditions, follows = (
        " and ".join(dict.fromkeys(getattr(each, key) for each in found)) for key in ("condition", "follows")
    )
    return (
        f"Sound leaks into the electrodes. In the {conditions} phases of {some(f.recording for f in found)}, the "
        f"EEG of {where} follows the audio's {follows} at zero lag."
    )


def _compare(
    evidence: Evidence, trials: Sequence[Trial], condition: str, is_decoded: bool
) -> Iterator[_Found]:
    """One result for each test that one recording's phases of a condition allow."""
    name, channels = trials[0].recording, np.array(evidence.channels)
    source, raw = evidence.run.corpus.sources[name], evidence.raws[name]
    phases: list[tuple[Trial, Phase]] = [
        (trial, phase)
        for trial in trials
        for phase in (*trial.phases, *trial.others)
        if phase.condition == condition
        and (_envelope_file(source, phase) or _has_audio(source, trial, phase))
    ]
    chosen = excerpts([phase.duration for _, phase in phases])
    if sum(duration_s for _, duration_s in chosen) < _SHORTEST_S:
        return
    cuts = [Cut(*phases[index], 0.0, duration_s) for index, duration_s in chosen]
    eeg = [raw.read(cut.span, evidence.channels) for cut in cuts]
    waveforms = (source.audio(cut, raw.sfreq) for cut in cuts)
    has_audio = all(_has_audio(source, cut.trial, cut.phase) for cut in cuts)
    if has_audio and (
        match := match_waveform(zip(eeg, waveforms, strict=True), raw.sfreq, raw.info["line_freq"])
    ):
        leaking = channels[match.times_chance > _WAVEFORM_MARGIN * match.threshold]
        yield _Found(name, condition, "waveform", leaking.tolist())
    if is_decoded:
        rate = min(raw.sfreq, _SLOW_RATE) if holds_a_voice(raw.sfreq) else raw.sfreq
        slow = [resample((x - x[:, :1]).T.astype(np.float32), raw.sfreq, rate).T for x in eeg]
        for follows, sounds in _slow_traces(source, raw, cuts, rate, has_audio):
            yield _Found(name, condition, follows, channels[follow_at_once(slow, sounds, rate)].tolist())


def _slow_traces(
    source: Source, raw: RawEeg, cuts: Sequence[Cut], rate: float, has_audio: bool
) -> Iterator[tuple[str, list[np.ndarray]]]:
    """What a leak leaves at EEG frequencies: the loudness, and in slow EEG the waveform, filtered or aliased."""
    yield "loudness", [np.zeros(1) if (x := loudness(source, cut, rate)) is None else x for cut in cuts]
    if has_audio and not holds_a_voice(raw.sfreq):
        sounds = [source.audio(cut, _AUDIO_RATE) for cut in cuts]
        yield "waveform", [resample(sound, _AUDIO_RATE, rate) for sound in sounds]
        yield (
            "waveform",
            [s[np.arange(0, len(s) - 1, _AUDIO_RATE / rate).round().astype(int)] for s in sounds],
        )


def follow_at_once(eeg: Sequence[np.ndarray], sounds: Sequence[np.ndarray], rate: float) -> np.ndarray:
    """For each channel of (channels, samples) pieces: whether it matches their sounds at zero lag.

    That match must be beyond chance, and above that at any other lag, such as the brain's. Where only the channels
    together show it, all count.
    """
    freqs, spectra = _flat_spectra(eeg, sounds, rate)
    if not spectra.size:
        return np.zeros(len(eeg[0]), dtype=bool)
    channels, sound, at_once = spectra[:, :-1], spectra[:, -1:], np.abs(_LAGS_S) <= _AT_ONCE_S
    alone = _match(channels, sound, freqs)
    peak, elsewhere = alone[:, at_once].max(axis=1), alone[:, ~at_once].max(axis=1)
    if peak.max() > max(elsewhere.max(), _LEAST_Z):
        return peak > np.maximum(elsewhere, _LEAST_Z)
    # A decoder cancels the background that channels share, and so finds a leak that no channel shows alone.
    strengths, patterns = np.linalg.eigh(np.tensordot(channels, channels.conj(), ((0, 2), (0, 2))).real)
    patterns = patterns[:, strengths > 1e-10 * strengths.max()]
    together = (_match(patterns.T @ channels, sound, freqs) ** 2).sum(axis=0)
    by_chance = stats.chi2.isf(stats.norm.sf(_LEAST_Z), max(patterns.shape[1], 1))
    is_leak = together[at_once].max() > max(by_chance, _TOGETHER_MARGIN * together[~at_once].max())
    return np.full(len(peak), is_leak)


def _flat_spectra(
    eeg: Sequence[np.ndarray], sounds: Sequence[np.ndarray], rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and (chunks, channels and the sound, frequencies). All count alike, which makes peaks sharp."""
    length = max(round(_CHUNK_S * rate), 4)
    freqs = fft.rfftfreq(n_fft := fft.next_fast_len(length * 5 // 4), 1 / rate)
    band = (freqs >= _LOWEST_HZ) & (freqs <= 0.45 * rate)
    chunks = []
    for piece, sound in zip(eeg, sounds, strict=True):
        n_samples = min(piece.shape[1], len(sound))
        changes = np.diff(np.vstack([piece[:, :n_samples], sound[:n_samples]]))
        for chunk in (changes[:, first : first + length] for first in range(0, n_samples - 2, length)):
            chunks.append(fft.rfft(chunk * dsp.windows.tukey(chunk.shape[1], 0.2), n_fft)[:, band])
    spectra = np.array(chunks, dtype=np.complex128)
    for rows in (spectra[:, :-1], spectra[:, -1:]) if spectra.size else ():
        rows /= np.sqrt((np.abs(rows) ** 2).sum(axis=(0, 2), keepdims=True) + 1e-60)
        power = (np.abs(rows) ** 2).sum(axis=(0, 1))
        rows /= np.sqrt(power + 1e-3 * power.max() + 1e-60)
    return freqs[band], spectra


def _match(signals: np.ndarray, sound: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """(signals, lags): the size of the cross-correlation, in SDs of chance or a little more."""
    cross = signals * sound.conj()
    chance = np.sqrt((np.abs(cross) ** 2).sum(axis=(0, 2))) + 1e-30
    return np.abs((cross.sum(axis=0) @ np.exp(2j * np.pi * np.outer(freqs, _LAGS_S))).real) / chance[:, None]
