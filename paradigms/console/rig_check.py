"""`doctor`'s findings. It runs apart, since it opens the subject's window and the sound card."""

import json
import subprocess
from collections.abc import Collection
from typing import Any

from paradigms.console.options import ConsoleOptions
from studyio.errors import UserError

_PATIENCE_S = 300


def check_rig(options: ConsoleOptions, source: str, faults: Collection[str]) -> dict[str, Any]:
    command = options.command("doctor", source, "--json", *(f"--fault={fault}" for fault in faults))
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE_S,
        )
        return json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        raise UserError(
            f"The checks did not end in {_PATIENCE_S} s. Close other programs that use the sound card, and check again."
        ) from None
    except ValueError:
        _, is_explained, said = done.stderr.rpartition(
            "\nError: " if "\nError: " in done.stderr else "Error: "
        )
        raise UserError(
            said.strip()
            if is_explained
            else "The checks broke off. Run `eegspeech doctor` in a terminal to see why."
        ) from None
