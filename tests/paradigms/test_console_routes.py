"""What the console and a run answer, to whom, and to bad input."""

import json
import socket
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest
from filelock import FileLock

from paradigms.console.options import ConsoleOptions
from paradigms.console.participants import next_code
from paradigms.console.server import Console, serve_console
from paradigms.remote.client import find_run
from paradigms.remote.messages import Address, Command, SessionName
from paradigms.remote.server import remote_control
from paradigms.simulate import simulate_study
from studyio.errors import UserError
from studyio.local_server import serving
from studyio.participants import read_participants
from tests.paradigms.conftest import PATIENCE_S, wait_until

NAME = SessionName(subject="01", session="01", task="listenspeak")
CHOICE = {"subject": "01", "session": "01", "protocol": "listen-speak"}
SMALL = ["prompts.count=2", "order.repeats=1", "eeg.sfreq=250"]


def ask(address, path, body=None, *, headers=(), **query):
    """The status and the text. It posts where there is a body."""
    url = urlsplit(address)
    with closing(HTTPConnection(url.hostname, url.port, timeout=PATIENCE_S)) as connection:
        sent = None if body is None else json.dumps(body)
        connection.request(
            "POST" if sent else "GET", f"{path}?{url.query}&{urlencode(query)}", sent, dict(headers)
        )
        reply = connection.getresponse()
        return reply.status, reply.read().decode(errors="replace")


@pytest.fixture
def console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = [sys.executable, "-m", "eegspeech"]
    return Console(ConsoleOptions(program, tmp_path / "study", overrides=SMALL, simulate=True))


@pytest.fixture
def address(console):
    with serving(console.routes()) as address:
        yield address


def assert_only_the_key_opens(address, routes):
    bare = address.partition("?")[0]
    for method, path in map(str.split, [*routes, "GET /elsewhere"]):
        body = {} if method == "POST" else None
        assert ask(bare, path, body)[0] == ask(f"{bare}?key=wrong", path, body)[0] == 403
        assert ask(bare, path, body, headers={"Upgrade": "websocket", "Connection": "Upgrade"})[0] == 403
        for foreign in (
            {"Host": "lab.example"},
            {"Origin": "http://lab.example"},
            {"Sec-Fetch-Site": "cross-site"},
        ):
            assert ask(address, path, body, headers=foreign)[0] == 403
        assert ask(address, path, body)[0] in ((200, 400) if path != "/elsewhere" else (404,))


def test_every_route_of_the_console_needs_the_key(console, address):
    assert_only_the_key_opens(address, console.routes())


def test_every_route_of_a_run_needs_the_key_which_only_its_user_can_read(tmp_path):
    with FileLock(NAME.lock_file(tmp_path)), remote_control(tmp_path, NAME) as remote:
        run = find_run(tmp_path)
        assert_only_the_key_opens(
            f"http://127.0.0.1:{run.address.port}/?key={run.address.key}", remote.routes()
        )
        assert sys.platform == "win32" or not NAME.address_file(tmp_path).stat().st_mode & 0o077
        with pytest.raises(UserError, match="starting, and not recording"):
            run.obey(Command(action="note", text="too early"))
        assert not remote.presses
    assert run.has_ended() and not NAME.address_file(tmp_path).exists()


def test_neither_a_killed_run_nor_another_computers_is_under_way(tmp_path):
    left = Address(name=NAME, host="booth-2", port=1, key="k")
    NAME.address_file(tmp_path).write_text(left.model_dump_json())
    with FileLock(NAME.lock_file(tmp_path)):
        assert not find_run(tmp_path)
        NAME.address_file(tmp_path).write_text(
            left.model_copy(update={"host": socket.gethostname()}).model_dump_json()
        )
        assert find_run(tmp_path)
    assert not find_run(tmp_path) and not NAME.address_file(tmp_path).exists()


@pytest.mark.parametrize(
    ("known", "code"),
    [([], "01"), (["01", "03", "pilot"], "04"), (["P008", "P009"], "P010"), (["99"], "100")],
)
def test_the_next_code_follows_the_labs_pattern(known, code):
    assert next_code(dict.fromkeys(known)) == code


def test_a_code_is_used_again_only_for_the_same_person(address, tmp_path):
    def enter(subject, **more):
        return json.loads(ask(address, "/participant", {"subject": subject, **more})[1])

    assert enter("P1", details={"age": "30"})["subject"] == "P1"
    assert enter("sub-p1", details={"age": "50"}) == {"subject": None, "taken": "P1", "session": None}
    assert enter("p1", details={"sex": "F"}, is_returning=True)["subject"] == "P1"
    assert read_participants(tmp_path / "study") == {"P1": {"age": "30", "sex": "F"}}


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("/participant", {"subject": "../01"}, "letters and digits"),
        ("/participant", {"subject": "01", "details": {"age": "1.2.1990"}}, "'1.2.1990' is no age"),
        ("/participant", {"subject": "01", "details": {"name": "x"}}, "has no 'name'"),
        ("/start", CHOICE | {"session": "a b"}, "letters and digits"),
        ("/start", CHOICE | {"protocol": "--help"}, "not on offer"),
        ("/start", CHOICE | {"protocol": "listenspeak", "mode": "resume"}, "no such session"),
        ("/command", {"action": "pause"}, "No run is under way"),
        ("/command", {"action": "note", "text": "x" * 3000}, "at most 2000 characters"),
        ("/faults", {"faults": ["fire"]}, "'electrode'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(address, console, tmp_path, path, body, words):
    status, said = ask(address, path, body)
    assert status == 400 and words in said
    assert not console.runs.current and not read_participants(tmp_path / "study")


def test_a_protocol_with_a_mistake_is_offered_with_it_and_a_rig_file_is_not(address, tmp_path):
    (tmp_path / "ours.toml").write_text(
        "format_version = 1\nprompts.texts = ['a']\n[phases.a]\ncondition = 'sing'\n"
    )
    (tmp_path / "rig.toml").write_text("preset = 'brainamp'\n")
    ours, *built_in = json.loads(ask(address, "/protocols")[1])
    assert ours["source"] == "ours.toml" and "sing" in ours["error"]
    assert [each["source"] for each in built_in] == [
        "imagined-speech",
        "listen",
        "listen-speak",
        "noise-playback",
    ]


def test_a_done_session_is_listed_and_not_begun_again(address, tmp_path):
    simulate_study("listen-speak", tmp_path / "study", subjects=1, overrides=SMALL)
    (session,) = json.loads(ask(address, "/study")[1])["sessions"]
    assert (session["protocol"], session["n_done"], session["n_planned"]) == ("listen-speak", 2, 2)
    assert "already has 2 trials" in ask(address, "/start", CHOICE)[1]
    assert json.loads(ask(address, "/preview", **CHOICE | {"session": "02"})[1])["n_trials"] == 2


def test_the_rehearsed_rig_fails_its_checks_for_planted_faults(address, no_sound_card):
    ask(address, "/faults", {"faults": ["microphone", "electrode"]})
    checks = {each["check"]: each for each in json.loads(ask(address, "/rig", CHOICE)[1])["checks"]}
    assert checks["sound"]["status"] == "failed" and "Unmute it" in checks["sound"]["detail"]
    assert "C3 (noisy)" in checks["eeg"]["detail"]
    assert "Unmute it" in ask(address, "/start", CHOICE)[1]


def test_a_run_that_does_not_start_says_why(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program, settings = [sys.executable, "-m", "eegspeech"], ["prompts.sounds=nowhere"]
    console = Console(ConsoleOptions(program, tmp_path / "study", overrides=settings, simulate=True))
    console.routes()["POST /start"](CHOICE)
    wait_until(lambda: console.runs.follow() or not console.runs.current)
    review = console.routes()["GET /review"](NAME.model_dump())
    assert "nowhere, which is not a folder" in review["failure"] and not review["reports"]


def test_a_folder_that_is_no_study_is_refused_at_once(tmp_path):
    (tmp_path / "thesis.docx").touch()
    with pytest.raises(UserError, match="not an eegspeech study"):
        serve_console(ConsoleOptions([], tmp_path), 0, on_ready=pytest.fail)
