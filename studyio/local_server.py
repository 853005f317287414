"""A web server for one person at this computer: on loopback, and deaf to all who lack the key in its address."""

import json
import mimetypes
import secrets
import threading
import webbrowser
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlsplit

from pydantic import BaseModel, ValidationError

from studyio.errors import UserError, notes
from studyio.files import to_json

_MAX_BODY_BYTES, _SHUTDOWN_POLL_S = 2**16, 0.2
_KEY_IN_PAGES = "{{key}}"
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; media-src 'self' blob:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'self'; base-uri 'none'; form-action 'none'",
}


@dataclass(frozen=True)
class Content:
    body: bytes
    media_type: str


# Given the query's values and those of a JSON body. What it returns is sent as JSON, unless it is `Content`.
Route = Callable[[dict[str, Any]], Any]


Request = TypeVar("Request", bound=BaseModel)


def json_content(text: str) -> Content:
    return Content(text.encode(), "application/json")


def parsed(kind: type[Request], values: dict[str, Any]) -> Request:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise UserError(
            f"'{field}' cannot be used: {first['msg']}. Correct it, or reload the page."
        ) from None


def file_route(*paths: Path) -> Route:
    """The files as one. A page names its own scripts and pictures with `?key={{key}}`."""
    kind = "text/javascript" if paths[0].suffix == ".js" else mimetypes.types_map[paths[0].suffix]

    def read(values: dict[str, Any]) -> Content:
        text = "\n".join(path.read_text("utf-8") for path in paths).replace(_KEY_IN_PAGES, values["key"])
        return Content(text.encode(), f"{kind}; charset=utf-8")

    return read


class _Server(ThreadingHTTPServer):
    # On Windows this option would let a second server take a port that is in use.
    allow_reuse_address = False
    request_queue_size = 64

    def __init__(self, port: int, routes: Mapping[str, Route]) -> None:
        self.routes, self.key = routes, secrets.token_urlsafe(24)
        super().__init__(("127.0.0.1", port), _Handler)

    def server_bind(self) -> None:
        """Without the base class's look-up of this computer's name, which may ask the network."""
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def parse_request(self) -> bool:
        """Every request passes here, whatever its method."""
        if not super().parse_request():
            return False
        self._values: dict[str, Any] = dict(parse_qsl(self.path.partition("?")[2]))
        host, origin = self.headers.get("Host", ""), self.headers.get("Origin")
        # Another site's page could reach this port under a name of its own. A tunnel may change the port.
        is_foreign = host.partition(":")[0] not in ("127.0.0.1", "localhost") or origin not in (
            None,
            f"http://{host}",
        )
        if is_foreign or self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            self._refuse(
                HTTPStatus.FORBIDDEN, "This page answers only to this computer, and to no other site."
            )
        elif not secrets.compare_digest(self._values.get("key", "").encode(), self.server.key.encode()):
            self._refuse(
                HTTPStatus.FORBIDDEN, "Open the whole address that the command printed, with its key."
            )
        else:
            return True
        return False

    def do_GET(self) -> None:
        if not (route := self.server.routes.get(f"{self.command} {urlsplit(self.path).path}")):
            return self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        try:
            answer = route(self._body() | self._values)
        except UserError as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except OSError as error:
            return self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"{error}. Check the path and the disk.")
        return self._send(
            HTTPStatus.OK, answer if isinstance(answer, Content) else json_content(to_json(answer, None))
        )

    do_POST = do_GET

    def _body(self) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            if 0 <= (length := int(self.headers.get("Content-Length", 0))) <= _MAX_BODY_BYTES:
                values = json.loads(self.rfile.read(length) or "{}")
                if isinstance(values, dict):
                    return values
        raise UserError(
            f"A request holds one JSON object, of at most {_MAX_BODY_BYTES // 1024} kB. Send less text."
        )

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, Content(reason.encode(), "text/plain; charset=utf-8"))

    def _send(self, status: HTTPStatus, content: Content) -> None:
        with suppress(ConnectionError):
            self.send_response(status)
            sizes = {"Content-Type": content.media_type, "Content-Length": str(len(content.body))}
            for name, value in (_HEADERS | sizes).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content.body)

    def log_message(self, *_: object) -> None:
        """Several requests a second would bury the terminal."""


@contextmanager
def serving(routes: Mapping[str, Route], port: int = 0) -> Iterator[str]:
    """Yields the address with its key. Routes are named as "GET /" and "POST /save". Port 0 takes a free one."""
    try:
        server = _Server(port, routes)
    except OSError as error:
        raise UserError(
            f"Port {port} cannot be used ({error.strerror}). Choose another with --port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(_SHUTDOWN_POLL_S,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/?key={server.key}"
        finally:
            server.shutdown()


def open_in_browser(address: str) -> None:
    def try_to() -> None:
        if not webbrowser.open(address):
            notes.info("No browser opened by itself. Paste the address into one.")

    threading.Thread(target=try_to, daemon=True).start()
