"""liblsl multicasts when its configuration does not parse. Describing a stream reads it, and sends nothing."""

import os
import subprocess
import sys

from acquisition.lsl import NETWORK_VARIABLE


def complaints(loading, **variables):
    environment = {name: value for name, value in os.environ.items() if name != NETWORK_VARIABLE} | variables
    command = [sys.executable, "-c", f"{loading}; pylsl.StreamInfo('a')"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr


def test_our_configuration_parses_and_replaces_a_broken_one(tmp_path):
    (broken := tmp_path / "lsl_api.cfg").write_text("[log]\nlevel = -4\n")
    assert "default" in complaints("import pylsl", LSLAPICFG=str(broken))
    ours = "from acquisition.lsl import load_pylsl; pylsl = load_pylsl()"
    assert complaints(ours, LSLAPICFG=str(broken)) == ""
