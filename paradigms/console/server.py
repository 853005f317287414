"""The console's routes, and the threads behind them."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from paradigms.console import participants, review
from paradigms.console.live import Live
from paradigms.console.live_view import Looking, live_view
from paradigms.console.options import Choice, ChosenSession, ConsoleOptions
from paradigms.console.protocols import Protocols
from paradigms.console.rig_check import check_rig
from paradigms.console.runs import ONE_AT_A_TIME, Runs
from paradigms.console.sessions import describe_session, session_names, suggested_session
from paradigms.monitor.server import DRAWING_SCRIPTS
from paradigms.protocol import Screen
from paradigms.protocol_files import load_protocol, rig_tables
from paradigms.remote.messages import Command, Planting, SessionName
from paradigms.screen.display import WINDOW_SIZE
from paradigms.screen.fonts import FontChoice
from paradigms.screen.preview import preview_png
from paradigms.screen.view import View
from paradigms.simulator import check_only_simulated, check_signal
from studyio.errors import UserError
from studyio.local_server import Content, Route, file_route, json_content, parsed, serving
from studyio.participants import COLUMNS
from studyio.study_writer import check_study

_PAGE = Path(__file__).with_name("page")
# They share one scope. Each may use those before it at once, and those after it once the page runs.
_SCRIPTS = "requests steps study participant protocol rig spectra signals cap run controls review alarms practice live"
_FOLLOW_EVERY_S = 0.15


@lru_cache(maxsize=16)
def _picture(view: View, screen: Screen, language: str | None, window_px: tuple[int, int]) -> Content:
    return Content(preview_png(view, screen, _fonts(screen.font, language), window_px), "image/png")


_fonts = lru_cache(maxsize=4)(FontChoice)


def _session(values: dict[str, Any]) -> SessionName:
    return SessionName(**parsed(ChosenSession, values).model_dump())


class Console:
    def __init__(self, options: ConsoleOptions) -> None:
        self._options, self._study = options, options.study
        self._protocols, self.runs = Protocols(options), Runs(options)
        self.live = Live(self.runs, simulate=options.simulate)

    def routes(self) -> dict[str, Route]:
        study, runs = self._study, self.runs
        return {
            "GET /": file_route(_PAGE / "console.html"),
            "GET /console.css": file_route(_PAGE / "console.css"),
            "GET /console.js": file_route(
                *DRAWING_SCRIPTS, *(_PAGE / f"{name}.js" for name in _SCRIPTS.split())
            ),
            "GET /about": lambda _: {"study": study.resolve().name, "simulate": self._options.simulate},
            "GET /study": self._overview,
            "POST /participant": self._enter,
            "GET /protocols": lambda _: self._protocols.listing(),
            "GET /preview": lambda values: self._protocols.preview(self._between_runs(values)),
            "GET /preview.png": self._previewed_screen,
            "GET /preview.wav": self._previewed_sound,
            "POST /rig": self._check_rig,
            "POST /cap": lambda values: self.live.fit_cap(
                self._protocols.protocol(self._between_runs(values))
            ),
            "POST /faults": lambda values: runs.plant(parsed(Planting, values)),
            "POST /start": self._start,
            "POST /command": lambda values: runs.obey(parsed(Command, values)),
            "GET /live": self._live,
            "GET /screen.png": self._subjects_screen,
            "GET /review": lambda values: review.review(study, _session(values)),
            "GET /report": self._report,
            "GET /response": lambda values: review.averaged_response(study, _session(values)),
        }

    def _between_runs(self, values: dict[str, Any]) -> Choice:
        if self.runs.current:
            raise UserError(ONE_AT_A_TIME)
        return parsed(Choice, values)

    def _overview(self, _: dict[str, Any]) -> dict[str, Any]:
        known = participants.known_participants(self._study)
        return {
            "participants": [{"subject": code, "details": details} for code, details in known.items()],
            "next_code": participants.next_code(known),
            "levels": {name: column["Levels"] for name, column in COLUMNS.items() if "Levels" in column},
            "sessions": [describe_session(self._study, *each) for each in session_names(self._study).items()],
        }

    def _enter(self, values: dict[str, Any]) -> dict[str, Any]:
        entered = participants.enter_participant(self._study, parsed(participants.Entry, values))
        subject = entered["subject"]
        return entered | {"session": subject and suggested_session(self._study, subject)}

    def _previewed_screen(self, values: dict[str, Any]) -> Content:
        protocol, view = self._protocols.screen(self._between_runs(values), str(values.get("screen")))
        return _picture(view, protocol.screen, protocol.prompts.language, WINDOW_SIZE)

    def _previewed_sound(self, values: dict[str, Any]) -> Content:
        return Content(
            self._protocols.sound(self._between_runs(values), str(values.get("sound"))), "audio/wav"
        )

    def _subjects_screen(self, _: dict[str, Any]) -> Content:
        if not ((run := self.runs.current) and run.setup and run.status.progress):
            raise UserError("No run is recording.")
        return _picture(run.status.progress.view, run.setup.screen, run.setup.language, run.setup.window_px)

    def _check_rig(self, values: dict[str, Any]) -> dict[str, Any]:
        source = self._protocols.source(self._between_runs(values))
        with self.live.devices_lent():
            self._between_runs(values)  # Another tab may have started one meanwhile.
            return check_rig(self._options, source, self.runs.faults)

    def _start(self, values: dict[str, Any]) -> None:
        choice = self._between_runs(values)
        name, source = self._protocols.session_name(choice), self._protocols.source(choice)
        self.runs.start(choice, name, source, self.live.devices_lent)

    def _live(self, values: dict[str, Any]) -> Content:
        view = live_view(self.runs, self.live, parsed(Looking, values))
        return json_content(json.dumps(view, separators=(",", ":")))

    def _report(self, values: dict[str, Any]) -> Content:
        page = review.quality_report(self._study, _session(values), str(values.get("recording")))
        return Content(page, "text/html; charset=utf-8")


def _check(options: ConsoleOptions) -> None:
    """What no click could fix is refused at once."""
    check_study(options.study)
    check_signal(options.signal, 0)
    rig_tables(options.rig)
    for path in options.protocols:
        load_protocol(path, options.overrides, rig=options.rig)
    if options.simulate:
        check_only_simulated(options.study)
    listing = Protocols(options).listing()
    if all("error" in entry for entry in listing):
        raise UserError(listing[0]["error"])


def _follow(runs: Runs) -> None:
    while True:
        time.sleep(_FOLLOW_EVERY_S)
        with suppress(OSError):  # A network drive may be away for a moment.
            runs.follow()


def serve_console(options: ConsoleOptions, port: int, *, on_ready: Callable[[str], object]) -> None:
    """Until Ctrl+C. `on_ready` is given the page's address, with its key."""
    _check(options)
    console = Console(options)
    console.runs.follow()
    threading.Thread(target=_follow, args=(console.runs,), daemon=True).start()
    with suppress(KeyboardInterrupt), serving(console.routes(), port) as address:
        on_ready(address)
        console.live.keep_up()
