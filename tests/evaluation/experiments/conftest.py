import pytest

from paradigms.simulate import simulate_study

TINY = ["prompts.count=3", "order.repeats=3", "order.practice_trials=0", "order.break_s=0", "eeg.sfreq=250"]


@pytest.fixture(scope="session")
def tiny_study(tmp_path_factory):
    """Two subjects who hear and say three sentences three times. Tests that change it take a copy."""
    folder = tmp_path_factory.mktemp("experiments") / "study"
    simulate_study("listen-speak", folder, subjects=2, signal=10, overrides=TINY)
    return folder


@pytest.fixture
def grid_file(tmp_path):
    def write(text, name="grid"):
        (tmp_path / f"{name}.toml").write_text(text, encoding="utf-8")
        return tmp_path / f"{name}.toml"

    return write
