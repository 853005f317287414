"""Serving the monitor page to this computer alone."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from acquisition.rig.settings import Delays
from acquisition.streams import Stream
from paradigms.amplifier import Amplifier, real_amplifier, simulated_amplifier, start_simulator
from paradigms.monitor.signals import Signals
from paradigms.protocol import Protocol
from paradigms.sound.card import SoundCard
from paradigms.sound.devices import find_device
from studyio.errors import UserError, notes

_PAGE = Path(__file__).with_name("page.html")


def serve_monitor(
    protocol: Protocol, port: int, *, simulate: bool, on_ready: Callable[[str], object]
) -> None:
    """Until Ctrl+C. `on_ready` is given the page's address."""
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        amplifier, microphone = _simulated(protocol, stack) if simulate else _real(protocol, stack)
        signals = stack.enter_context(closing(Signals(amplifier, microphone, protocol.eeg.mains_hz)))
        try:
            server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", port), _handler(signals)))
        except OSError as error:
            raise UserError(
                f"Port {port} cannot be used ({error.strerror}). Choose another with --port."
            ) from None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        on_ready(f"http://127.0.0.1:{server.server_port}/")
        while True:
            signals.pull()
            time.sleep(0.05)


def _simulated(protocol: Protocol, stack: ExitStack) -> tuple[Stream, Stream | None]:
    simulator = stack.enter_context(start_simulator(protocol, Delays()))
    return Amplifier(simulated_amplifier(protocol.eeg).eeg, simulator.amplifier).mapped, simulator.microphone


def _real(protocol: Protocol, stack: ExitStack) -> tuple[Stream, Stream | None]:
    amplifier = real_amplifier(protocol.eeg, replay_will_do=True).mapped
    try:
        card = stack.enter_context(
            SoundCard(protocol.devices, None, None, find_device(protocol.devices, "input"))
        )
    except UserError as error:
        notes.warning(f"Warning: the microphone is not shown. {error}")
        return amplifier, None
    return amplifier, card.microphone.stream if card.microphone else None


def _handler(signals: Signals) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another site's page could reach this port under a name of its own, and read a person's EEG.
            if self.headers.get("Host", "").split(":")[0] not in ("127.0.0.1", "localhost"):
                self.send_error(HTTPStatus.FORBIDDEN)
            elif self.path == "/":
                self._answer(_PAGE.read_bytes(), "text/html; charset=utf-8")
            elif self.path == "/signals.json":
                self._answer(
                    json.dumps(signals.snapshot(), separators=(",", ":")).encode(), "application/json"
                )
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _answer(self, content: bytes, kind: str) -> None:
            with suppress(ConnectionError):
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(content)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, *_: object) -> None:
            """Four requests a second would bury the terminal."""

    return Handler
