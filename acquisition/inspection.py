"""`inspect`: the summary and quality of a study, or of any file that could be imported."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acquisition.importing.check import checked
from acquisition.importing.opening import study_recordings_at
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.xdf import align_xdf, timed_streams
from acquisition.importing.reading import is_xdf, read_path
from acquisition.quality.report import write_report
from acquisition.quality.summary import Quality, assess, stored_data
from acquisition.xdf.reader import read_xdf
from studyio.errors import UserError
from studyio.phrases import counted, printable, some
from studyio.progress import progress
from studyio.study_writer import RecordingData


@dataclass(frozen=True)
class Inspection:
    """`streams` and `problems` describe an XDF file in which no one EEG stream can be chosen."""

    recordings: list[Quality]
    streams: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        recordings = [quality.as_json() for quality in self.recordings]
        return {"recordings": recordings, "streams": self.streams, "problems": self.problems}

    def as_text(self) -> str:
        blocks = [_described(quality) for quality in self.recordings]
        if len(self.recordings) > 1:
            minutes = sum(quality.duration_s for quality in self.recordings) / 60
            n_trials = sum(quality.trials.get("ok", 0) for quality in self.recordings)
            blocks.append([f"{len(self.recordings)} recordings, {minutes:.1f} min, {n_trials} usable trials"])
        blocks.append([*map(_stream_line, self.streams), *(f"Check: {problem}" for problem in self.problems)])
        return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def _stream_line(stream: dict[str, Any]) -> str:
    line = f"Stream '{stream['name']}' ({stream['type']}, {stream['role']}): {stream['n_samples']:,} samples"
    if "measured_sfreq" in stream:
        line += (
            f" at {stream['measured_sfreq']:.3f} Hz, drift {stream['drift_ppm']:+.0f} ppm, "
            f"jitter {stream['jitter_ms']:.2f} ms, {counted(stream['n_gaps'], 'gap')}"
        )
    return line + (f", {counted(stream['clock_resets'], 'clock reset')}" if stream["clock_resets"] else "")


def _described(quality: Quality) -> list[str]:
    tracks = "".join(f", {track} at {rate} Hz" for track, rate in quality.audio.items())
    lines = [f"{quality.n_channels} channels at {quality.sfreq:g} Hz, {quality.duration_s:.1f} s{tracks}"]
    lines += map(_stream_line, quality.streams)
    lines.append(quality.timing[0])
    if quality.trials:
        lines.append("Trials: " + ", ".join(f"{count} {status}" for status, count in quality.trials.items()))
    if quality.markers:
        lines.append("Events: " + some([f"'{text[:40]}' ({n})" for text, n in quality.markers.items()], 20))
    lines += [f"Check: {problem}" for problem in quality.problems] or ["No problem found."]
    return [quality.name + (" (simulated)" if quality.simulated else ""), *(f"  {line}" for line in lines)]


def _assessed(named: list[tuple[str, RecordingData]], report: Path | None) -> Inspection:
    if report and len(named) != 1:
        raise UserError(f"--report is for one recording, and this holds {len(named)}. Name one file.")
    qualities = [assess(*item) for item in (progress(named, "Checking") if len(named) > 1 else named)]
    if report:
        write_report(report, qualities[0], named[0][1])
    return Inspection(qualities)


def inspect_path(path: Path, options: ImportOptions, report: Path | None = None) -> Inspection:
    """Nothing is written but the `report`, if one is asked for."""
    if report and report.exists():
        raise UserError(f"{report} exists. Name a new file for the report.")
    if (recordings := study_recordings_at(path)) is not None:
        problems = [
            f"{xdf} was recorded and never imported. Add it with `eegspeech import`."
            for xdf in (sorted(path.glob("sourcedata/sub-*/ses-*/*_eeg.xdf")) if path.is_dir() else [])
            if not any(xdf.name == recording.source_file("eeg.xdf").name for recording in recordings)
        ]
        found = _assessed([(recording.name, stored_data(recording)) for recording in recordings], report)
        return Inspection(found.recordings, problems=problems if recordings or problems else ["It is empty."])
    if is_xdf(path) and path.is_file():
        file = read_xdf(path)
        try:
            draft = checked(align_xdf(file, path, options, None), options)
        except UserError as error:
            if report or options != ImportOptions():
                raise
            return Inspection(
                [], [stream.summary() for stream in timed_streams(file)], [*file.losses, str(error)]
            )
        return _assessed([(path.name, draft.described())], report)
    drafts = read_path(path, options)
    named = [
        (f"{path.name}, {draft.identity}" if len(drafts) > 1 else path.name, draft.described())
        for draft in drafts
    ]
    return _assessed(named, report)
