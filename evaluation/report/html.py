"""The report: one HTML file that needs nothing beside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from evaluation.findings import Players, Plot, Section, Table
from studyio.pages import audio_uri, figure_uri, write_page


def write_report(path: Path, results: Mapping[str, Any], sections: Sequence[Section]) -> None:
    simulated = results["simulated"]
    shown = [{"title": s.title, "parts": [_shown(item, simulated) for item in s.items]} for s in sections]
    write_page(path, Path(__file__).with_name("report.html"), results=results, sections=shown)


def _shown(item: str | Table | Plot | Players, simulated: bool) -> dict[str, Any]:
    if isinstance(item, Table):
        return {"kind": "table", "columns": item.columns, "rows": item.rows}
    if isinstance(item, Plot):
        if simulated:  # In the picture itself, which may be copied out of the report.
            item.figure.text(0.003, 0.005, "simulated", color="#5b3fa8", fontsize=8)
        return {"kind": "plot", "uri": figure_uri(item.figure), "caption": item.caption}
    if isinstance(item, Players):
        return {
            "kind": "players",
            "uris": {label: audio_uri(s, item.rate) for label, s in item.sounds.items()},
        }
    return {"kind": "text", "text": item}
