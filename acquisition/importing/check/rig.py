"""What the rig says of a recording: its channels, its sidecar, its delays, and where its stimuli were heard."""

from dataclasses import replace

from acquisition.importing.draft import Draft, Unchecked
from acquisition.importing.heard import with_heard_onsets, with_overheard_offset
from acquisition.importing.options import ImportOptions
from acquisition.lazy import lazy_array
from acquisition.rig.channel_map import auxiliary_rows, mapped_channels
from acquisition.rig.record import RigRecord
from acquisition.rig.settings import load_rig


def _rig_of_file(options: ImportOptions) -> RigRecord | None:
    """A rig's unit and delays are those of its LSL stream. A maker's file has its own."""
    if not options.rig:
        return None
    return RigRecord(eeg=load_rig(options.rig).eeg.model_copy(update={"unit": None, "scaling_factor": None}))


def with_rig(found: Unchecked, options: ImportOptions) -> Unchecked:
    if not (rig := found.rig or _rig_of_file(options)):
        return found
    channels, said = mapped_channels(found.channels, rig.eeg)
    return replace(
        found,
        rig=rig,
        channels=channels,
        sound_row=auxiliary_rows(found.channels, rig.eeg).get("sound_channel"),
        bads=[
            new.label for new, old in zip(channels, found.channels, strict=True) if old.label in found.bads
        ],
        sidecar={**found.sidecar, **rig.eeg.sidecar},
        details={**found.details, "timing": rig.timing.model_dump(exclude_defaults=True)},
    ).noting(warnings=said)


def with_stimuli_as_heard(draft: Draft) -> Draft:
    """The amplifier's own input is the better witness: no other clock lies between it and the EEG."""
    data, row = draft.data, draft.sound_row
    if row is not None:
        heard = lazy_array((data.signal.shape[1],), lambda start, stop: data.signal[:, start:stop][row])
        return with_heard_onsets(draft, heard, data.info["sfreq"], f"the channel {data.info.ch_names[row]}")
    if draft.loop:
        return with_heard_onsets(draft, draft.loop.samples, draft.loop.rate, "the loop-back")
    if draft.rig and "microphone" in data.audio:
        return with_overheard_offset(draft, data.audio["microphone"])
    return draft
