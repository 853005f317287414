"""What is on the subject's screen, as a description. The window draws it, and so does the operator's preview."""

from dataclasses import dataclass
from typing import Literal

from paradigms.protocol import Phase, Screen

# Sizes are shares of the screen's height.
SIGN_RADIUS, CROSS_SIZE = 0.12, (0.06, 0.006)
EDGES_AND_TURN = {"circle": (96, 0), "square": (4, 45), "triangle": (3, 0), "diamond": (4, 0)}
_MESSAGE_SCALE = 0.65


@dataclass(frozen=True)
class View:
    """Without a `colour` it has the screen's foreground."""

    kind: Literal["nothing", "cross", "text", "message", "circle", "square", "triangle", "diamond"]
    text: str = ""
    colour: str | None = None

    @property
    def text_scale(self) -> float:
        return _MESSAGE_SCALE if self.kind == "message" else 1.0


def phase_view(phase: Phase, prompt: str, screen: Screen) -> View:
    if phase.show == "text":
        # Decoded text takes the place of a cross, and the prompt is not shown.
        return View("cross") if phase.condition == "feedback" else View("text", prompt, phase.colour)
    return View(phase.shape if phase.show == "circle" and screen.shapes else phase.show, colour=phase.colour)
