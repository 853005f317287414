"""Debian's Firefox ESR, over WebDriver BiDi, and WebKitGTK, over WebDriver. Each can run a script and click."""

import itertools
import json
import shutil
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
from websockets.sync.client import connect

from tests.listening_test.conftest import free_port
from tests.paradigms.conftest import wait_until

# Firefox reaches out as it starts.
_FIREFOX_PREFERENCES = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "services.settings.server": "data:,",
    **dict.fromkeys(
        (
            *("app.update.enabled", "app.normandy.enabled", "toolkit.telemetry.enabled"),
            *("datareporting.policy.dataSubmissionEnabled", "datareporting.healthreport.uploadEnabled"),
            *("browser.safebrowsing.malware.enabled", "browser.safebrowsing.phishing.enabled"),
            *("network.captive-portal-service.enabled", "network.connectivity-service.enabled"),
        ),
        False,
    ),
}


def eventually(attempt, what):
    def unless_refused():
        with suppress(OSError):
            return attempt()

    return wait_until(unless_refused, what)


@contextmanager
def _running(*command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    ) as process:
        try:
            yield
        finally:
            process.terminate()


def _click_at(x, y):
    steps = [{"type": "pointerMove", "x": round(x), "y": round(y)}]
    steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
    return [{"type": "pointer", "id": "mouse", "actions": steps}]


@contextmanager
def firefox(url, folder):
    folder.mkdir()
    lines = (
        f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in _FIREFOX_PREFERENCES.items()
    )
    (folder / "user.js").write_text("\n".join(lines))
    port, numbers = free_port(), itertools.count()
    with (
        _running(
            "firefox-esr", "--headless", "--no-remote", "--profile", folder, f"--remote-debugging-port={port}"
        ),
        eventually(lambda: connect(f"ws://127.0.0.1:{port}/session", proxy=None), "Firefox") as socket,
    ):

        def call(method, **params):
            socket.send(json.dumps({"id": next(numbers), "method": method, "params": params}))
            reply = json.loads(socket.recv(90))
            assert reply["type"] == "success", reply
            return reply["result"]

        def run(script):
            expression = f"JSON.stringify(({script}) ?? null)"
            found = call(
                "script.evaluate", expression=expression, target={"context": tab}, awaitPromise=False
            )
            return json.loads(found["result"]["value"])

        call("session.new", capabilities={})
        tab = call("browsingContext.create", type="tab")["context"]
        call("browsingContext.navigate", context=tab, url=url, wait="complete")
        yield SimpleNamespace(
            run=run, click=lambda x, y: call("input.performActions", context=tab, actions=_click_at(x, y))
        )


@contextmanager
def webkit(url, _folder):
    port, opener = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def call(path, method="POST", **body):
        content = json.dumps(body).encode() if method == "POST" else None
        request = urllib.request.Request(f"http://127.0.0.1:{port}/{path}", content, method=method)
        with opener.open(request, timeout=90) as reply:
            return json.load(reply)["value"]

    with _running("WebKitWebDriver", "--host=127.0.0.1", f"--port={port}"):
        eventually(lambda: call("status", "GET"), "WebKitWebDriver")
        session = f"session/{call('session', capabilities={})['sessionId']}"
        try:
            call(f"{session}/url", url=url)
            yield SimpleNamespace(
                run=lambda script: call(f"{session}/execute/sync", script=f"return {script}", args=[]),
                click=lambda x, y: call(f"{session}/actions", actions=_click_at(x, y)),
            )
        finally:
            call(session, "DELETE")
