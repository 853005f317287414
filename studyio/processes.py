"""Starting a child process that Ctrl+C does not reach, so that its parent can stop it in order."""

import subprocess
import sys
from typing import Any


def own_process_group() -> dict[str, Any]:
    """Keywords for `subprocess.Popen`. Windows ignores `start_new_session`."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def detached() -> dict[str, Any]:
    """Like `own_process_group`, for a child that must also outlive its parent's terminal."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return own_process_group()
