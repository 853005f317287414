"""The one check that every recording passes, whatever its reader: channels, time, scale and events."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mne
import numpy as np

from acquisition.channel_types import type_of
from acquisition.importing.check.breaks import with_breaks, with_named_breaks
from acquisition.importing.check.channels import settled_channels
from acquisition.importing.check.events import with_trial_statuses, without_doubles
from acquisition.importing.check.positions import positioned
from acquisition.importing.check.rig import with_rig, with_stimuli_as_heard
from acquisition.importing.check.scale import in_volts
from acquisition.importing.check.triggers import with_trigger_events
from acquisition.importing.draft import Draft, Unchecked
from acquisition.importing.mapping import with_mapped_trials
from acquisition.importing.options import ImportOptions
from acquisition.importing.separate_audio import with_separate_audio
from acquisition.lazy import spread_blocks
from acquisition.quality.channels import mains_frequency, spectrum
from acquisition.voice import with_voice_times
from studyio.study_writer import Sound

_BLOCK = 2**21


def _resample(sound: Sound) -> None:
    """A track is resampled when it is first read."""
    for start in range(0, len(sound.samples), _BLOCK):
        _ = sound.samples[start : start + _BLOCK]


def _measured_mains(volts: np.ndarray, info: mne.Info) -> float | None:
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    blocks = spread_blocks(volts, max(round(4 * info["sfreq"]), 8), 5)
    spectra = [spectrum(block[is_eeg], info["sfreq"]) for block in blocks]
    return mains_frequency(spectra[0][0], np.mean([density for _, density in spectra], axis=0))


def _checked_eeg(found: Unchecked, options: ImportOptions) -> Draft:
    found = with_named_breaks(with_rig(found, options))
    found, roles = settled_channels(found, options)
    types = [type_of(role) for role in roles]
    found = with_trigger_events(with_breaks(found, roles), roles)
    found = in_volts(without_doubles(found), types, options.unit)
    info = mne.create_info([channel.label for channel in found.channels], found.sfreq, types, verbose="error")
    info, assumed = positioned(info, found.montage, options.montage)
    info["bads"] = list(dict.fromkeys(found.bads))
    info["line_freq"] = options.mains or found.mains_hz or _measured_mains(found.signal, info)
    if not info["line_freq"] and found.rig and "mains_hz" in found.rig.eeg.model_fields_set:
        info["line_freq"] = found.rig.eeg.mains_hz
    return found.noting(assumed).as_draft(info)


def checked(found: Unchecked, options: ImportOptions) -> Draft:
    # Each track has files of its own, so they can all be worked on beside the EEG.
    with ThreadPoolExecutor() as pool:
        resampled = pool.map(_resample, found.audio.values())
        draft = _checked_eeg(found, options)
        list(resampled)
    if options.audio:
        draft = with_separate_audio(draft, options.audio, options)
    if options.markers:
        draft = with_mapped_trials(draft, options.markers)
    draft = with_trial_statuses(with_stimuli_as_heard(draft))
    if microphone := draft.data.audio.get("microphone"):
        return replace(
            draft, data=replace(draft.data, events=with_voice_times(draft.data.events, microphone))
        )
    return draft
