"""Self-contained HTML reports: one look, with figures and sound inside the file."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from studyio.audio import wav_bytes
from studyio.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, ACCENT, MUTED, WARNING = "#1c2530", "#1f6fb2", "#8b96a3", "#c2541b"


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no display and no global state. Sizes are inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def figure_uri(figure: "Figure") -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def audio_uri(samples: np.ndarray, rate: float) -> str:
    return "data:audio/wav;base64," + base64.b64encode(wav_bytes(samples, rate)).decode()


def write_page(path: Path, template: Path, **values: Any) -> None:
    """Render a template, which may extend `page.html`. All values are escaped."""
    folders = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    environment = jinja2.Environment(loader=folders, autoescape=True, undefined=jinja2.StrictUndefined)
    write_text(path, environment.get_template(template.name).render(values))
