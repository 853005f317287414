"""Serving the monitor page to this computer alone."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from paradigms.monitor.signals import Signals
from paradigms.monitor.sources import open_sources
from paradigms.protocol import Protocol
from studyio.errors import UserError, notes

_HERE = Path(__file__).parent
# The console draws with these too.
DRAWING_SCRIPTS = [_HERE / f"{name}.js" for name in ("elements", "head_map", "traces", "microphone")]


def serve_monitor(
    protocol: Protocol, port: int, *, simulate: bool, on_ready: Callable[[str], object]
) -> None:
    """Until Ctrl+C. `on_ready` is given the page's address."""
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        sources = open_sources(protocol, stack, simulate=simulate)
        if sources.microphone_error:
            notes.warning(f"Warning: the microphone is not shown. {sources.microphone_error}")
        signals = stack.enter_context(
            closing(Signals(sources.amplifier, sources.microphone, protocol.eeg.mains_hz))
        )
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


def _handler(signals: Signals) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another site's page could reach this port under a name of its own, and read a person's EEG.
            if self.headers.get("Host", "").split(":")[0] not in ("127.0.0.1", "localhost"):
                self.send_error(HTTPStatus.FORBIDDEN)
            elif self.path == "/":
                self._answer((_HERE / "page.html").read_bytes(), "text/html; charset=utf-8")
            elif self.path == "/page.js":
                script = b"\n".join(path.read_bytes() for path in [*DRAWING_SCRIPTS, _HERE / "page.js"])
                self._answer(script, "text/javascript; charset=utf-8")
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
