import itertools
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.chromium import PROGRAM, launch
from listening_test.create import create_survey
from listening_test.rating import sitting
from listening_test.settings import SurveySettings
from listening_test.survey import Survey
from tests.listening_test.listener import write_run


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("run"))


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1.8e9)
    monkeypatch.setattr(sitting, "time", SimpleNamespace(time=lambda: clock.now))
    return clock


@pytest.fixture
def make_survey(run_folder, tmp_path):
    opened, numbers = [], itertools.count()

    def make(source=run_folder, database_url=None, **settings):
        folder = tmp_path / f"survey{next(numbers)}"
        create_survey([source], folder, SurveySettings(**settings))
        opened.append(Survey.open(folder, database_url))
        return opened[-1]

    yield make
    for survey in opened:
        survey.store.close()


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request):
    return request.getfixturevalue("postgresql") if request.param == "postgresql" else None


@pytest.fixture(scope="session")
def postgresql():
    """The URL of a throw-away server on loopback."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("PostgreSQL is not installed")
    programs, port = Path(found).parent, free_port()
    # PostgreSQL refuses to run as root.
    user = "nobody" if getattr(os, "geteuid", lambda: 1)() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [programs / program, "-D", Path(folder) / "data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, capture_output=True, timeout=120)

        run("initdb", "--username=lab", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        options = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        run("pg_ctl", "--wait", "--log", Path(folder) / "log", "-o", options, "start")
        yield f"postgresql://lab:unused-password@127.0.0.1:{port}/postgres"
        run("pg_ctl", "--wait", "--mode=immediate", "stop")


class Server:
    """`eegspeech survey serve`, which can be killed and started again on the same port."""

    def __init__(self, folder, *options, command="serve"):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.log = folder.with_name(f"server{self.port}.log")
        arguments = ["survey", command, folder, "--port", self.port, *options]
        self.command = [sys.executable, "-m", "eegspeech", *map(str, arguments)]

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        deadline = time.monotonic() + 120
        while True:
            try:
                return self.get("_stcore/health")
            except OSError:
                assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
                time.sleep(0.1)

    def get(self, path):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.url + path) as reply:
            return reply.read()

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def serve():
    servers = []

    def start(folder, *options, command="serve"):
        servers.append(Server(folder, *options, command=command))
        servers[-1].start()
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
        assert "Traceback" not in server.log.read_text(), server.log.read_text()


# Not for the whole session: Playwright holds an event loop that other tests' asyncio would meet.
@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    if not PROGRAM:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = launch(playwright)
        yield browser
        browser.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    for context in chromium.contexts:
        context.close()
