"""EGI's MFF, which is a folder. It may hold several segments of recording, or segments by category."""

import re
from pathlib import Path

import mne

from acquisition.importing.readers.opened import Opened, annotations_of
from studyio.events import GAP, JOIN, Event
from studyio.text import tidy


def _categories(path: Path, per_second: float) -> list[Event]:
    """Each segment from its event on."""
    from mffpy.xml_files import XML

    file = path / "categories.xml"
    return [
        Event(
            segment["evtBegin"] / per_second,
            (segment["endTime"] - segment["evtBegin"]) / per_second,
            tidy(name),
            status="bad" if segment.get("status") == "bad" else None,
        )
        for name, segments in (XML.from_file(str(file)).categories.items() if file.is_file() else ())
        for segment in segments
    ]


def open_mff(path: Path) -> Opened:
    raw = mne.io.read_raw_egi(path, exclude=[])
    header, sfreq = raw._raw_extras[0], raw.info["sfreq"]
    # MNE marks a pause only where time passed in it, and half a sample early.
    ends = [0, *header["last_samps"][:-1]]
    breaks = [
        Event(end / sfreq, (start - end) / sfreq, GAP if start > end else JOIN)
        for end, start in zip(ends, header["first_samps"], strict=True)
    ]
    # Times count microseconds, or nanoseconds where the recording's date has nine decimals.
    per_second = 1e9 if re.search(r"\.\d{9}", (path / "info.xml").read_text("utf-8", "replace")) else 1e6
    markers = [event for event in annotations_of(raw) if event.trial_type != GAP]
    return Opened.in_one_unit(
        raw, [*breaks, *markers, *_categories(path, per_second)], "uV", made_up=header["event_codes"]
    )
