"""The steps that every continuous recording goes through, whatever its format."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from acquisition.importing.draft import Draft
from acquisition.importing.mapping import with_mapped_trials
from acquisition.importing.options import ImportOptions
from acquisition.importing.separate_audio import with_separate_audio
from acquisition.lazy import lazy_array
from acquisition.markers import SESSION_ABORT, SESSION_END
from acquisition.trials import flag_gaps
from acquisition.voice import with_voice_times
from studyio.events import GAP, JOIN, Event
from studyio.study_writer import Sound

_BLOCK_VALUES = 2**21
# Beyond this a value is damage, and would overflow the study's 32-bit floats.
_LARGEST_VALUE = 1e20


def _without_nan(draft: Draft) -> Draft:
    """Some programs write NaN for lost samples. Those become gaps; a channel with NaN of its own is bad."""
    signal, info = draft.data.signal, draft.data.info
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    lost, spoilt = np.zeros(signal.shape[1], bool), np.zeros(signal.shape[0], bool)
    step = max(_BLOCK_VALUES // signal.shape[0], 1)
    for start in range(0, signal.shape[1], step):
        block = signal[:, start : start + step]
        if not (block.min() > -_LARGEST_VALUE and block.max() < _LARGEST_VALUE):
            unusable = ~(np.abs(block) < _LARGEST_VALUE)
            lost[start : start + step] = everywhere = unusable[is_eeg].mean(axis=0) > 0.5
            spoilt |= unusable[:, ~everywhere].any(axis=1)
    if not (lost.any() or spoilt.any()):
        return draft

    def read(start: int, stop: int) -> np.ndarray:
        block = signal[:, start:stop]
        return np.where((np.abs(block) < _LARGEST_VALUE) & ~lost[start:stop], block, 0.0)

    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2) / info["sfreq"]
    gaps = [Event(start, end - start, GAP) for start, end in edges.tolist()]
    names, info = [name for name, bad in zip(info.ch_names, spoilt, strict=True) if bad], info.copy()
    info["bads"] = list(dict.fromkeys([*info["bads"], *names]))
    said = [f"Values that are no numbers are set to zero in {', '.join(names)}, marked bad."] if names else []
    data = replace(
        draft.data, signal=lazy_array(signal.shape, read), info=info, events=[*draft.data.events, *gaps]
    )
    return replace(draft, data=data, warnings=draft.warnings + said)


def _remarks_on_events(draft: Draft) -> list[str]:
    events, said = draft.data.events, []
    if outside := sum(not 0 <= event.onset <= draft.duration_s for event in events):
        said.append(f"{outside} event(s) lie before or after the EEG, and are kept in the table.")
    markers = Counter(e.trial_type for e in events if e.trial_type not in (GAP, JOIN))
    is_our_session = {SESSION_ABORT, SESSION_END} <= markers.keys()
    if markers and not is_our_session and all(event.trial is None for event in events):
        commonest = ", ".join(f"'{text[:40]}' ({count})" for text, count in markers.most_common(6))
        said.append(f"The markers are kept as events: {commonest}. --markers turns them into trials.")
    return said


def _resample(sound: Sound) -> None:
    """A track is resampled when it is first read."""
    for start in range(0, len(sound.samples), _BLOCK_VALUES):
        _ = sound.samples[start : start + _BLOCK_VALUES]


def finished(draft: Draft, options: ImportOptions) -> Draft:
    # Each track has files of its own, so they can all be worked on beside the EEG.
    with ThreadPoolExecutor() as pool:
        resampled = pool.map(_resample, draft.data.audio.values())
        draft = _without_nan(draft)
        list(resampled)
    if options.audio:
        draft = with_separate_audio(draft, options.audio, options)
    if options.markers:
        draft = with_mapped_trials(draft, options.markers)
    events = draft.data.events
    events = flag_gaps(events, [(e.onset, e.onset + e.duration) for e in events if e.trial_type == GAP])
    events = flag_gaps(events, draft.microphone_gaps, only="speak")
    if microphone := draft.data.audio.get("microphone"):
        events = with_voice_times(events, microphone)
    return replace(
        draft, data=replace(draft.data, events=events), assumed=draft.assumed + _remarks_on_events(draft)
    )
