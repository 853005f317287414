import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from acquisition.lsl import NETWORK_VARIABLE, configure_lsl
from acquisition.simulation.voice import restart_espeak

os.environ.pop(NETWORK_VARIABLE, None)
os.environ.pop("EEGSPEECH_RIG", None)
configure_lsl()
# A shell starts background jobs deaf to Ctrl+C, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# These take minutes. Started last, they would keep one worker busy while the others idle.
_LONGEST = (
    "test_manual.py",
    "test_session.py",
    "test_delays.py",
    "test_torchrun.py",
    "test_browser_methods.py",
    "test_demo.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*_LONGEST, item.path.name].index(item.path.name))


@pytest.fixture(scope="session", autouse=True)
def _private_cache():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["EEGSPEECH_CACHE"] = folder
        yield


@pytest.fixture(scope="module", autouse=True)
def _voice_of_a_new_process():
    """So that a file's simulated data do not depend on which files ran before it."""
    restart_espeak()


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("EEGSPEECH_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}; set EEGSPEECH_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def eegspeech():
    """Run the command as a user does, and check its exit code."""

    def run(*arguments, code=0, timeout=300, **options):
        command = [sys.executable, "-m", "eegspeech", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert done.returncode == code, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


def _assert_mne_bids_reads(study):
    import mne_bids

    paths = mne_bids.find_matching_paths(study, datatypes="eeg", extensions=".vhdr", ignore_nosub=True)
    assert paths and all(mne_bids.read_raw_bids(path, verbose="error").n_times for path in paths)


@pytest.fixture(scope="session")
def assert_valid_bids():
    """Ask the official validator, started without its permission to use the network."""
    if sys.platform == "win32":  # The validator's Deno crashes under Wine.
        return _assert_mne_bids_reads
    import bids_validator_deno
    from deno import find_deno_bin

    bundle = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    validator = [find_deno_bin(), "run", "--no-prompt", "--allow-read", "--allow-env", "--allow-sys", bundle]

    def check(study):
        quiet = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
        done = subprocess.run(
            [*validator, "--ignoreWarnings", study], capture_output=True, text=True, env=quiet
        )
        assert done.returncode == 0, done.stdout + done.stderr

    return check
