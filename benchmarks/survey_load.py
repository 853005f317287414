"""Many raters at once through the real survey server, beside a bare Streamlit form that stores nothing.

    python -m benchmarks.survey_load [--raters 50] [--trials 20] [--database URL]

Each rater speaks Streamlit's websocket protocol on loopback, as a browser does: it reports the start and
the end of each clip, thinks, and answers. One answer in five is sent twice. A trial is ready once its
page has arrived and its sound is downloaded.
"""

import argparse
import asyncio
import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.asyncio.client import ClientConnection, connect

from listening_test.analysis.results import survey_results
from listening_test.create import create_survey
from listening_test.settings import SurveySettings
from studyio.audio import write_audio

HOST, RATE, CLIP_S, N_CLIPS = "127.0.0.1", 16_000, 2.0, 300
THINK_S = (0.5, 1.5)

BARE_FORM = """
import random, pathlib, streamlit as st
st.audio(str(random.choice(list(pathlib.Path(__file__).parent.glob("clips/*/*.wav")))))
st.radio("Quality", [5, 4, 3, 2, 1])
st.button("Next")
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


async def download(port: int, path: str) -> bytes:
    reader, writer = await asyncio.open_connection(HOST, port)
    writer.write(f"GET /{path.lstrip('/')} HTTP/1.0\r\nHost: {HOST}:{port}\r\n\r\n".encode())
    reply = await reader.read()
    writer.close()
    if b" 200 " not in reply[:20]:
        raise OSError(f"{path}: {reply[:40]!r}")
    return reply


@contextmanager
def running(port: int, *arguments: object) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while True:
                try:
                    socket.create_connection((HOST, port)).close()
                    break
                except OSError:
                    if server.poll() is not None:
                        raise SystemExit(f"The server did not start: {' '.join(command)}") from None
                    time.sleep(0.2)
            yield psutil.Process(server.pid)
        finally:
            server.terminate()


def bare_form(folder: Path, port: int) -> AbstractContextManager[psutil.Process]:
    """It plays the sounds under `folder`/clips."""
    (folder / "bare_form.py").write_text(BARE_FORM)
    flags = [f"--server.address={HOST}", f"--browser.serverAddress={HOST}", f"--server.port={port}"]
    flags += ["--browser.gatherUsageStats=false", "--server.headless=true", "--server.fileWatcherType=none"]
    return running(port, "streamlit", "run", folder / "bare_form.py", *flags)


def open_session(port: int) -> connect:
    return connect(f"ws://{HOST}:{port}/_stcore/stream", subprotocols=["streamlit"], proxy=None)  # type: ignore[list-item]


async def rerun(session: ClientConnection, query: str = "", **widget: Any) -> dict[str, Any]:
    """Run the script once, with one widget changed. Returns the page's elements by type."""
    request = BackMsg()
    request.rerun_script.query_string = query
    if widget:
        request.rerun_script.widget_states.widgets.add(**widget)
    await session.send(request.SerializeToString())
    elements: dict[str, Any] = {}
    while True:
        message = ForwardMsg.FromString(await session.recv(decode=False))
        if message.WhichOneof("type") == "script_finished":
            return elements
        if kind := message.delta.new_element.WhichOneof("type"):
            elements[kind] = getattr(message.delta.new_element, kind)


async def survey_rater(port: int, number: int, waits_s: list[float], sent: list[tuple[str, int]]) -> None:
    generator, name = random.Random(number), f"load{number}"
    async with open_session(port) as session:
        component = (await rerun(session, f"participant={name}"))["bidi_component"]
        trigger = f"$$STREAMLIT_INTERNAL_KEY_{component.id}__events"

        async def report(screen: dict[str, Any], **state: Any) -> dict[str, Any]:
            value = {"key": screen["key"], "plays": [1] * len(screen["sounds"]), **state}
            events = json.dumps([{"event": "report", "value": value}])
            page = await rerun(session, f"participant={name}", id=trigger, json_trigger_value=events)
            return dict(json.loads(page["bidi_component"].json))

        screen = json.loads(component.json)
        while screen["view"] != "done":
            if screen["sounds"]:
                await asyncio.gather(report(screen, heard=[False]), asyncio.sleep(CLIP_S))
                await report(screen, heard=[True])
            await asyncio.sleep(generator.uniform(*THINK_S))
            replies = [generator.randrange(len(one.get("options", [0]))) for one in screen["questions"]]
            if screen["view"] == "trial":
                sent.append((name, screen["questions"][0]["options"][replies[0]]["number"]))
            answered, state = screen, {"heard": [True] * len(screen["sounds"]), "replies": replies}
            started = time.perf_counter()
            screen = await report(answered, **state)
            for sound in screen["sounds"]:
                await download(port, sound["url"] + "?format=flac")
            if screen["view"] == "trial":
                waits_s.append(time.perf_counter() - started)
            if generator.random() < 0.2:
                screen = await report(answered, **state)


async def bare_rater(port: int, number: int, waits_s: list[float], n_trials: int) -> None:
    generator = random.Random(number)
    async with open_session(port) as session:
        page = await rerun(session)
        for _ in range(n_trials):
            await asyncio.sleep(CLIP_S)
            page = await rerun(session, id=page["radio"].id, string_value=str(generator.randint(1, 5)))
            await asyncio.sleep(generator.uniform(*THINK_S))
            started = time.perf_counter()
            page = await rerun(session, id=page["button"].id, trigger_value=True)
            await download(port, page["audio"].url)
            waits_s.append(time.perf_counter() - started)


def measure(name: str, server: psutil.Process, rater: Any, port: int, n_raters: int, more: object) -> None:
    waits_s: list[float] = []

    async def crowd() -> None:
        await asyncio.gather(*(rater(port, number, waits_s, more) for number in range(n_raters)))

    server.cpu_percent()
    asyncio.run(crowd())
    median, high, longest = np.percentile(waits_s, [50, 95, 100]) * 1000
    print(
        f"{name}: {len(waits_s)} trials, ready in {median:.0f} ms (median), {high:.0f} ms (95%), "
        f"{longest:.0f} ms (longest); {np.mean(np.array(waits_s) <= 1):.1%} within 1 s; "
        f"server {server.cpu_percent():.0f}% of a core, {server.memory_info().rss / 2**20:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--raters", type=int, default=50)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--database", help="a PostgreSQL URL")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, generator = Path(scratch), np.random.default_rng(0)
        for clip in range(N_CLIPS):
            noise = generator.normal(0, 0.05, round(CLIP_S * RATE))
            write_audio(folder / "clips" / f"system{clip % 3}" / f"{clip // 3}.wav", noise, RATE)
        settings = SurveySettings(
            trials=options.trials, training_trials=0, check_every=0, headphone_check="off"
        )
        create_survey([folder / "clips"], folder / "survey", settings)

        port, database = free_port(), ["--database", options.database] * bool(options.database)
        sent: list[tuple[str, int]] = []
        with running(
            port, "eegspeech", "survey", "serve", folder / "survey", "--port", port, *database
        ) as server:
            measure("eegspeech", server, survey_rater, port, options.raters, sent)
        results = survey_results(folder / "survey", options.database, screen=False)
        votes = results.tables["votes"].merge(results.tables["raters"], on="rater")
        stored = Counter(zip(votes["participant"], votes["score"], strict=True))
        lost, doubled = (Counter(sent) - stored).total(), (stored - Counter(sent)).total()
        fewest, most = results.summary["progress"]["answers_per_trial"]
        print(f"  {len(sent)} votes sent, {lost} lost, {doubled} doubled; {fewest} to {most} votes a clip")

        with bare_form(folder, port := free_port()) as server:
            measure("bare Streamlit form", server, bare_rater, port, options.raters, options.trials)
    sys.exit(bool(lost or doubled))


if __name__ == "__main__":
    main()
