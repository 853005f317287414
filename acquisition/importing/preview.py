"""What `import --dry-run` prints of a recording that it would make."""

from collections import Counter
from collections.abc import Iterable

from acquisition.importing.placing import Addition
from acquisition.lazy import spread_blocks
from acquisition.units import typical_amplitude
from studyio.events import GAP, JOIN
from studyio.phrases import printable, some


def _tally(texts: Iterable[str], most: int) -> str:
    return some((f"'{text[:40]}' ({count})" for text, count in Counter(texts).most_common()), most)


def preview(addition: Addition) -> str:
    draft, data = addition.draft, addition.draft.data
    types, sfreq = data.info.get_channel_types(), data.info["sfreq"]
    lines = [f"Format: {data.details['format']}", f"Rate: {sfreq:g} Hz, for {draft.duration_s:.1f} s"]
    for kind in dict.fromkeys(["eeg", *types]):
        names = [name for name, own in zip(data.info.ch_names, types, strict=True) if own == kind]
        lines.append(f"Channels, {kind} ({len(names)}): {some(names, 64)}")
    blocks = [
        block[[kind == "eeg" for kind in types]]
        for block in spread_blocks(data.signal, max(round(sfreq), 2), 20)
    ]
    lines.append(
        f"Unit: {data.details['unit']}, in which the EEG has an SD of about {typical_amplitude(blocks) * 1e6:.3g} µV"
    )
    gaps = [f"{e.duration:.3f} s at {e.onset:.1f} s" for e in data.events if e.trial_type == GAP]
    seams = [f"{e.onset:.1f}" for e in data.events if e.trial_type == JOIN]
    lines.append(f"Gaps ({len(gaps)}): {some(gaps, 6)}" if gaps else "Gaps: none")
    lines.append(f"Seams ({len(seams)}): at {some(seams, 6)} s" if seams else "Seams: none")
    lines += [f"Sound: {track}, at {sound.rate} Hz" for track, sound in data.audio.items()]
    phases = [event for event in data.events if event.trial is not None]
    texts = {(e.trial, e.status): "" for e in phases} | {
        (e.trial, e.status): e.text for e in phases if e.text
    }
    for status in dict.fromkeys(status for _, status in texts):
        own = [text or "no text" for (_, its), text in texts.items() if its == status]
        lines.append(f"Trials, {status} ({len(own)}): {_tally(own, 40)}")
    lines += [f"Phases: {_tally((e.trial_type for e in phases), 10)}"] if phases else ["Trials: none"]
    if others := [e.trial_type for e in data.events if e.trial is None and e.trial_type not in (GAP, JOIN)]:
        lines.append(f"Other events: {_tally(others, 20)}")
    replaced = f", in place of {some(old.name for old in addition.replaces)}" if addition.replaces else ""
    title = f"Would add {addition.recording.name}{' (simulated)' if data.simulated else ''}{replaced}"
    return "\n".join([title, *(f"  {printable(line)}" for line in lines)])
