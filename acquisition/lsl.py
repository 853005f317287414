"""The only way in to pylsl: liblsl reads its configuration once, and multicasts when it finds none."""

import os
from pathlib import Path
from types import ModuleType

NETWORK_VARIABLE = "EEGSPEECH_LSL_NETWORK"

MARKER_STREAM = "eegspeech-markers"
MICROPHONE_STREAM = "eegspeech-microphone"
PLAYBACK_STREAM = "eegspeech-playback"
LOOP_STREAM = "eegspeech-loop"
DECODED_STREAM = "eegspeech-decoded"


def uses_network() -> bool:
    return os.environ.get(NETWORK_VARIABLE, "").strip().lower() in ("1", "true", "yes", "on")


def configure_lsl() -> None:
    """Keep discovery on this computer, for this process and its children, unless the lab turned it on."""
    if not uses_network():
        # The file also quiets liblsl, which calls the end of every stream an error.
        os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))


def load_pylsl() -> ModuleType:
    configure_lsl()
    import pylsl

    return pylsl
