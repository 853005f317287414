"""The PsychoPy window: scenes, flips with their times, dropped frames, and key presses."""

import statistics
import time
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from PIL import ImageColor

from paradigms.outlets import now
from paradigms.protocol import Phase, Screen
from paradigms.screen.display import WINDOW_SIZE
from paradigms.screen.fonts import FontChoice
from paradigms.screen.lettering import Lettering
from studyio.errors import UserError

Scene = Sequence[Any]

_FRAME_WITHOUT_SYNC_S, _SHORTEST_FRAME_S, _FLASH_S, _REPAINT_S = 1 / 60, 1 / 500, 0.1, 1.0
_SOFTWARE_RENDERERS = ("llvmpipe", "softpipe", "GDI Generic")
# Sizes are shares of the screen's height.
_SIGN_RADIUS, _CROSS_SIZE, _PATCH_SIZE, _MESSAGE_SCALE = 0.12, (0.06, 0.006), 0.08, 0.65
_EDGES_AND_TURN = {"circle": (96, 0), "square": (4, 45), "triangle": (3, 0), "diamond": (4, 0)}


class SubjectScreen:
    """`inputs` gathers ("key", a name such as SPACE, time) and ("text", what it typed, time), in order.

    `in_window` is for a rehearsal, which leaves the rest of the screen to the person who watches it.
    """

    def __init__(self, screen: Screen, fonts: FontChoice, *, in_window: bool = False) -> None:
        self._screen = screen.model_copy(update={"full_screen": False}) if in_window else screen
        self._fonts = fonts
        self.inputs: deque[tuple[str, str, float]] = deque()
        self.dropped_frames = 0
        self._scene: Scene = ()
        self._flash_ends = self._last_flip = self._last_frame = 0.0
        self._is_lit = False

    def __enter__(self) -> Self:
        self._open_window()
        width, self._height_px = (int(side) for side in self._window.size)
        room_px = (round(0.9 * width), round(0.9 * self._height_px))
        self._lettering = Lettering(self._fonts, round(self._screen.text_height * self._height_px), room_px)
        self._patch = self._photodiode_patch(width / self._height_px)
        self._window.winHandle.push_handlers(
            on_key_press=self._on_key, on_text=self._on_text, on_close=self._on_close
        )
        self._measure_frames()
        return self

    def __exit__(self, *_: object) -> None:
        self._window.close()

    def _open_window(self) -> None:
        try:
            from psychopy import logging, prefs

            prefs.connections["allowUsageStats"] = prefs.connections["checkForUpdates"] = False
            logging.console.setLevel(logging.CRITICAL)
            import pyglet
            from psychopy import visual

            if self._screen.number >= (n_screens := len(pyglet.canvas.get_display().get_screens())):
                raise UserError(
                    f"screen.number is {self._screen.number}; the screens here are 0 to {n_screens - 1}."
                )
            self._visual = visual
            self._window = visual.Window(
                WINDOW_SIZE,
                fullscr=self._screen.full_screen,
                screen=self._screen.number,
                units="height",
                checkTiming=False,
                title="eegspeech",
                winType="pyglet",
                color=_rgb(self._screen.background),
            )
        except UserError:
            raise
        except Exception as error:  # Drivers and pyglet raise many kinds, with no common base.
            raise UserError(
                f"The window does not open ({error}). "
                "It needs OpenGL (Debian: libgl1 libgl1-mesa-dri libglu1-mesa)."
            ) from None
        self._window.mouseVisible = not self._screen.full_screen

    def _measure_frames(self) -> None:
        from pyglet.gl import gl_info

        is_software = any(name in gl_info.get_renderer() for name in _SOFTWARE_RENDERERS)
        flips = [self.show(()) for _ in range(3 if is_software else 40)]
        frame_s = statistics.median(after - before for before, after in pairwise(flips))
        self.has_vertical_sync = not is_software and frame_s > _SHORTEST_FRAME_S
        self.frame_s = frame_s if self.has_vertical_sync else _FRAME_WITHOUT_SYNC_S

    def __str__(self) -> str:
        refresh = f"{1 / self.frame_s:.0f} Hz" if self.has_vertical_sync else "no vertical sync"
        return "{} x {}, {}".format(*self._window.size, refresh)

    def _on_key(self, symbol: int, _modifiers: int) -> bool:
        from pyglet.window import key

        self.inputs.append(("key", key.symbol_string(symbol), now()))
        return True

    def _on_text(self, text: str) -> bool:
        self.inputs.append(("text", text, now()))
        return True

    def _on_close(self) -> bool:
        self.inputs.append(("key", "ESCAPE", now()))
        return True

    def _box(self, width: float, height: float, colour: str, **place: object) -> Any:
        return self._visual.Rect(self._window, width, height, fillColor=_rgb(colour), lineColor=None, **place)

    def _photodiode_patch(self, aspect: float) -> dict[bool, Any]:
        if (corner := self._screen.photodiode) == "none":
            return {}
        x = (aspect - _PATCH_SIZE) / 2 * (1 if "right" in corner else -1)
        y = (1 - _PATCH_SIZE) / 2 * (1 if "top" in corner else -1)
        colours = {True: "white", False: "black"}
        return {
            lit: self._box(_PATCH_SIZE, _PATCH_SIZE, colour, pos=(x, y)) for lit, colour in colours.items()
        }

    def text(self, text: str, colour: str | None = None, scale: float = 1.0) -> Scene:
        picture = self._lettering.picture(
            text, colour or self._screen.foreground, self._screen.background, scale
        )
        return [self._visual.ImageStim(self._window, picture, size=np.array(picture.size) / self._height_px)]

    def message(self, text: str) -> Scene:
        return self.text(text, scale=_MESSAGE_SCALE)

    def cross(self, colour: str | None = None) -> Scene:
        return [self._box(*_CROSS_SIZE, colour or self._screen.foreground, ori=turn) for turn in (0, 90)]

    def scene(self, phase: Phase, text: str) -> Scene:
        if phase.show == "text":
            return self.text(text, phase.colour)
        if phase.show == "circle":
            edges, turn = _EDGES_AND_TURN[phase.shape if self._screen.shapes else "circle"]
            colour = _rgb(phase.colour or self._screen.foreground)
            return [
                self._visual.Polygon(
                    self._window, edges, _SIGN_RADIUS, ori=turn, fillColor=colour, lineColor=None
                )
            ]
        return self.cross(phase.colour) if phase.show == "cross" else ()

    def show(self, scene: Scene, *, flash: bool = False) -> float:
        """Put the scene up, and return the time of its flip. `flash` lights the photodiode patch."""
        self._scene = scene
        if flash:
            self._flash_ends = now() + _FLASH_S
        self._flip()
        self._last_frame = self._last_flip
        return self._last_flip

    def next_frame(self, deadline: float) -> None:
        """Let one frame pass. Without vertical sync the clock refreshs it, and ends it at the deadline."""
        if (
            self.has_vertical_sync
            or self._is_lit != self._should_be_lit()
            or now() > self._last_flip + _REPAINT_S
        ):
            self._flip()
        if not self.has_vertical_sync:
            time.sleep(max(0.0, min(deadline, self._last_frame + self.frame_s) - now()))
            self._window.winHandle.dispatch_events()
        previous, self._last_frame = self._last_frame, now()
        self.dropped_frames += max(0, round((self._last_frame - previous) / self.frame_s) - 1)

    def _should_be_lit(self) -> bool:
        return bool(self._patch) and now() < self._flash_ends

    def _flip(self) -> None:
        self._is_lit = self._should_be_lit()
        for part in [*self._scene, *([self._patch[self._is_lit]] if self._patch else [])]:
            part.draw()
        self._window.callOnFlip(self._note_flip)
        self._window.flip()

    def _note_flip(self) -> None:
        self._last_flip = now()


def _rgb(colour: str) -> list[float]:
    """PsychoPy's colours run from -1 to 1."""
    return [channel / 127.5 - 1 for channel in ImageColor.getrgb(colour)[:3]]
