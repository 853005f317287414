import gc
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
    "test_console.py",
    "test_delays.py",
    "test_torchrun.py",
    "test_browser_methods.py",
    "test_demo.py",
    "test_browser_study.py",
    "test_voice_check.py",
    "test_calibrate.py",
    "test_contract.py",
    "test_whole_runs.py",
)
# What --quick leaves out: files that need a window, a browser, a server or live streams, or that take over ten seconds.
_NOT_QUICK = {
    "acquisition": "recorder/* rig/test_vendors_streams.py alignment/* quality/* xdf/*",
    "acquisition/importing": "test_bids.py test_command.py test_formats.py test_separate_audio.py test_t*.py",
    "decoding": "test_contract.py best_envelope/test_decoder.py cleaning/test_ica.py features/test_sets.py live/*"
    " imagined/test_ets.py speech/test_[tw]*.py synthesis/* text/test_recognisers.py",
    "decoding/fesde": "test_commands.py test_p*.py test_training.py",
    "decoding/neural": "test_own_model.py test_torchrun.py",
    "eegspeech": "test_demo.py test_live.py test_participants.py test_power.py",
    "evaluation": "test_text_task.py test_whole_runs.py */test_runs.py */test_planted_leaks.py */test_score.py"
    " */test_real_tables.py */test_whisper.py",
    "evaluation/experiments": "test_clusters.py test_grids.py test_running.py",
    "listening_test": "test_browser*.py test_create.py test_origins.py test_r*.py test_st[ou]*.py test_update.py",
    "manual": "*",
    "paradigms": "test_c*.py test_delays.py test_feedback.py test_monitor.py test_s*.py test_voice_check.py",
    "speech_models": "*",
    "transcription": "*",
}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow files")


def pytest_ignore_collect(collection_path, config):
    patterns = (f"tests/{folder}/{name}" for folder, names in _NOT_QUICK.items() for name in names.split())
    return (config.getoption("--quick") and any(map(collection_path.match, patterns))) or None


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*_LONGEST, item.path.name].index(item.path.name))
    gc.freeze()  # Or every full collection would walk all that torch and the other libraries hold.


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
