"""Is there a display? A simulated session makes a virtual one where there is none."""

import ctypes
import ctypes.util
import os
import shutil
import subprocess
import sys

from studyio.errors import UserError, notes

WINDOW_SIZE = (1024, 640)


def _connects() -> bool:
    """The connection is left open, which keeps a virtual display alive as long as this process."""
    if not os.environ.get("DISPLAY") or not (name := ctypes.util.find_library("X11")):
        return False
    open_display = ctypes.CDLL(name).XOpenDisplay
    open_display.restype = ctypes.c_void_p
    return bool(open_display(os.environ["DISPLAY"].encode()))


def ensure_display(*, virtual_will_do: bool) -> None:
    if sys.platform != "linux" or _connects():
        return
    if not virtual_will_do:
        found = (
            f"DISPLAY={os.environ['DISPLAY']} does not answer"
            if os.environ.get("DISPLAY")
            else "DISPLAY is not set"
        )
        raise UserError(f"There is no display ({found}). Run this on the stimulus computer's desktop.")
    if not shutil.which("Xvfb"):
        raise UserError("There is no display, and no Xvfb to stand in for one. Install it (Debian: xvfb).")
    screen = "{}x{}x24".format(*WINDOW_SIZE)
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", screen, "-nolisten", "tcp", "-terminate"]
    quiet = subprocess.DEVNULL
    server = subprocess.Popen(
        command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, start_new_session=True
    )
    assert server.stdout
    os.environ["DISPLAY"] = f":{server.stdout.readline().decode().strip()}"
    if not _connects():
        server.kill()
        raise UserError("There is no display, and Xvfb did not start. Try `Xvfb :99` to see why.")
    notes.info("There is no display: the window opens on a virtual one.")
