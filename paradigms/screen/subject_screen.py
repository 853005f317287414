"""The PsychoPy window: scenes, flips with their times, dropped frames, and key presses."""

import statistics
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from PIL import ImageColor

from paradigms.outlets import now
from paradigms.protocol import Screen
from paradigms.screen.display import WINDOW_SIZE
from paradigms.screen.fonts import FontChoice
from paradigms.screen.lettering import screen_lettering
from paradigms.screen.view import CROSS_SIZE, EDGES_AND_TURN, SIGN_RADIUS, View
from studyio.errors import UserError

_FRAME_WITHOUT_SYNC_S, _SHORTEST_FRAME_S, _FLASH_S, _REPAINT_S = 1 / 60, 1 / 500, 0.1, 1.0
_SOFTWARE_RENDERERS = ("llvmpipe", "softpipe", "GDI Generic")
# A share of the screen's height.
_PATCH_SIZE = 0.08


@dataclass(frozen=True)
class Scene:
    """A view, with the PsychoPy stimuli that draw it."""

    view: View
    parts: Sequence[Any] = ()


BLANK = Scene(View("nothing"))


class SubjectScreen:
    """`inputs` gathers ("key", a name such as SPACE, time) and ("text", what it typed, time), in order.

    `in_window` is for a rehearsal, which leaves the rest of the screen to the person who watches it.
    """

    def __init__(self, screen: Screen, fonts: FontChoice, *, in_window: bool = False) -> None:
        self._screen = screen.model_copy(update={"full_screen": False}) if in_window else screen
        self._fonts = fonts
        self.inputs: deque[tuple[str, str, float]] = deque()
        self.dropped_frames = 0
        self._scene = BLANK
        self._flash_ends = self._last_flip = self._last_frame = 0.0
        self._is_lit = False

    def __enter__(self) -> Self:
        self._open_window()
        width, height = self.size_px = (int(self._window.size[0]), int(self._window.size[1]))
        self._lettering = screen_lettering(self._fonts, self._screen.text_height, self.size_px)
        self._patch = self._photodiode_patch(width / height)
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
        flips = [self.show(BLANK) for _ in range(3 if is_software else 40)]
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

    def scene(self, view: View) -> Scene:
        return Scene(view, self._parts(view, view.colour or self._screen.foreground))

    def message(self, text: str) -> Scene:
        return self.scene(View("message", text))

    def _parts(self, view: View, colour: str) -> list[Any]:
        if view.kind in ("text", "message"):
            picture = self._lettering.picture(view.text, colour, self._screen.background, view.text_scale)
            return [
                self._visual.ImageStim(self._window, picture, size=np.array(picture.size) / self.size_px[1])
            ]
        if view.kind == "cross":
            return [self._box(*CROSS_SIZE, colour, ori=turn) for turn in (0, 90)]
        if view.kind == "nothing":
            return []
        edges, turn = EDGES_AND_TURN[view.kind]
        return [
            self._visual.Polygon(
                self._window, edges, SIGN_RADIUS, ori=turn, fillColor=_rgb(colour), lineColor=None
            )
        ]

    @property
    def view(self) -> View:
        return self._scene.view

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
        for part in [*self._scene.parts, *([self._patch[self._is_lit]] if self._patch else [])]:
            part.draw()
        self._window.callOnFlip(self._note_flip)
        self._window.flip()

    def _note_flip(self) -> None:
        self._last_flip = now()


def _rgb(colour: str) -> list[float]:
    """PsychoPy's colours run from -1 to 1."""
    return [channel / 127.5 - 1 for channel in ImageColor.getrgb(colour)[:3]]
