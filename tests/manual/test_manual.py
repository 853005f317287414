"""Each page's commands run top to bottom, in a folder that holds only what the page assumes."""

import re
import shlex

import pytest
import typer.main

from eegspeech.cli import app
from paradigms.simulate import simulate_study
from tests.decoding.fesde.conftest import tiny  # noqa: F401
from tests.listening_test.conftest import free_port, postgresql  # noqa: F401
from tests.manual import own_files
from tests.manual.pages import PAGES, ROOT, blocks, commands, prose, text_of
from tests.manual.reader import SMALL_STUDY, Reader, set_flags
from tests.paradigms.conftest import (  # noqa: F401
    _sound_server,
    _x_server,
    amplifier,
    calibration_file,
    display,
    loop_back,
)

ASSUMED = {
    "clusters.md": [own_files.study],
    "eeg-to-speech.md": [own_files.study],
    "eeg-to-text.md": [own_files.new_session, own_files.language_model],
    "experiments.md": [own_files.study],
    "fesde.md": [own_files.study, own_files.other_data],
    "imagined-speech.md": [own_files.digits],
    "importing.md": [
        own_files.new_session,
        own_files.headset_runs,
        own_files.epoch_files,
        own_files.table_of_trials,
        own_files.vendor_files,
        own_files.bids_set,
    ],
    "listening-tests.md": [own_files.evaluated_run],
    "own-models.md": [own_files.study, own_files.own_model],
    "participants.md": [own_files.study],
    "preprocessing.md": [own_files.study],
    "reading-a-report.md": [own_files.study],
    "scoring.md": [own_files.outputs_to_score],
    "survey-hosting.md": [own_files.survey],
    "survey-results.md": [own_files.votes],
    "survey-study.md": [own_files.survey, own_files.fixed_clip],
    "transcribing.md": [own_files.spoken_trial],
}
# Commands that cannot run in a test, by a part of their text, and what runs their like.
ELSEWHERE = {
    "python run.py": "tests/eegspeech/test_demo.py",
    "pip install": "benchmarks/installs.py",
    "export PGPASSWORD": "tests/listening_test/test_store.py",
    "10.0.0.1": "tests/evaluation/experiments/test_clusters.py",
    "--cluster slurm.toml": "tests/evaluation/experiments/test_clusters.py",
    "--stream actiCHamp": "tests/eegspeech/test_live.py",
    "eegspeech-simulated-eeg": "tests/paradigms/test_feedback.py",
    "run feedback.toml": "tests/paradigms/test_feedback.py",
    "hf download": "tests/speech_models/test_hub.py",
    "speech.voice=": "tests/speech_models/test_piper.py",
    "--vocoder": "tests/decoding/fesde/test_piper_module.py",
    "speech_weights=en_US": "tests/decoding/fesde/test_piper_module.py",
    "pretrained_ljs.pth": "tests/decoding/fesde/test_paper_size.py",
}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    simulate_study("listen-speak", folder / "study", subjects=1, signal=10, overrides=SMALL_STUDY)
    return folder


@pytest.fixture
def reader(eegspeech, request):
    """Other tests' streams and servers are on this computer too, so names and ports are this test's own."""
    page, use = request.getfixturevalue("page"), request.getfixturevalue
    reader = Reader(eegspeech)
    reader.swapped["8501"] = str(free_port())
    reader.added["monitor"] = ["--port", str(free_port())]
    if page in ("session-commands.md", "calibration.md"):
        use("display"), use("loop_back")
    if page == "session-commands.md":
        stream = set_flags(f"eeg.stream={use('amplifier')().name}")
        reader.added |= {"doctor": stream, "monitor": [*reader.added["monitor"], *stream]}
    if page == "recording.md":
        markers = use("amplifier")(kind="Markers", labels=["code"], sfreq=10, sending=False)
        reader.swapped |= {"EEG": use("amplifier")(sfreq=250).name, "Markers": markers.name}
    if page == "fesde.md":
        reader.added |= {start: set_flags(*use("tiny")) for start in ("train", "pretrain")}
    if page == "survey-hosting.md":
        reader.swapped["postgresql://lab@db.example.org/votes"] = use("postgresql")
    yield reader
    reader.leaves()


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_the_commands_run(page, reader, shared, monkeypatch):
    (shared / page).mkdir()
    monkeypatch.chdir(shared / page)
    for make in ASSUMED.get(page, ()):
        make()
    for words in commands(page):
        print("$", shlex.join(words))
        if not any(part in " ".join(words) for part in ELSEWHERE):
            reader.types(words)


def command_of(words):
    command = typer.main.get_command(app)
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    return command, words


@pytest.mark.parametrize("page", PAGES)
def test_commands_that_are_not_run_exist_with_their_flags(page):
    inline = [shlex.split(code) for code in re.findall(r"`(eegspeech [^`]+)`", prose(page))]
    for words in [*inline, *(words for words in commands(page) if words[0] == "eegspeech")]:
        command, rest = command_of(words[1:])
        flags = {
            flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)
        }
        assert {word for word in rest if word.startswith("--")} <= flags | {"--help"}, words


@pytest.mark.parametrize("page", PAGES)
def test_no_command_stands_where_this_test_would_miss_it(page):
    assert not re.findall(
        r"^\s*eegspeech [a-z-]+ .*--.*", prose(page) + "".join(blocks(page, "")), re.MULTILINE
    )


def test_what_is_left_to_other_tests_has_one():
    shown = [" ".join(words) for page in PAGES for words in commands(page)]
    for part, other in ELSEWHERE.items():
        assert (ROOT / other).is_file() and any(part in command for command in shown), part


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for path in [*PAGES.values(), *(ROOT / "docs/benchmarks").glob("*.md")]:
        for file, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")
        ):
            target = path.parent / file if file else path
            assert target.exists() and (not anchor or anchor in anchors(target)), (path.name, file, anchor)
    assert not [page for page in PAGES if page != "README.md" and f"docs/{page}" not in text_of("README.md")]
