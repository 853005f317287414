"""Start the Streamlit server for one survey, on loopback unless told otherwise."""

import errno
import os
import socket
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import streamlit as st
from sqlalchemy.exc import DBAPIError
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from listening_test.design import SECRET_FILE, clip_path, read_secret
from listening_test.rating.admission import checked_url
from listening_test.rating.playback import sound_bytes
from listening_test.web.first_load import QuickFirstLoad
from listening_test.web.origins import SameOriginOnly
from listening_test.web.pages import OWNER_PARAMETER
from listening_test.web.served import served
from studyio.errors import UserError, notes

# A preview stays off the port that a proxy sends real raters to.
DEFAULT_PORT, PREVIEW_PORT = 8501, 8601

_STREAMLIT_OPTIONS = {
    "server.headless": True,
    "server.baseUrlPath": "",
    "server.fileWatcherType": "none",
    "server.maxUploadSize": 1,
    "browser.gatherUsageStats": False,
    "logger.level": "warning",
    "logger.hideWelcomeMessage": True,
    "client.toolbarMode": "minimal",
    "client.showErrorDetails": "none",
    "client.showErrorLinks": False,
    "runner.magicEnabled": False,
    "runner.fastReruns": False,
    # A full garbage collection after each click costs more than all else that the click does.
    "runner.postScriptGC": False,
    "theme.base": "light",
    "theme.primaryColor": "#1f6fb2",
}


def preview(
    folder: Path, port: int | None = None, *, host: str = "127.0.0.1", public_url: str | None = None
) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        serve(folder, port, host=host, public_url=public_url, preview_folder=scratch)


def serve(
    folder: Path,
    port: int | None = None,
    *,
    host: str = "127.0.0.1",
    public_url: str | None = None,
    database_url: str | None = None,
    preview_folder: str = "",
) -> None:
    """Serve until interrupted. Without `port`, the first free one from 8501 is taken."""
    public_url = checked_url(public_url) if public_url else None
    place = {
        "folder": str(folder.resolve()),
        "database_url": database_url or "",
        "preview_folder": preview_folder,
    }
    source = served(*place.values())
    survey = source.current()
    read_secret(folder)
    for clip in range(len(survey.design.clips)):
        if not clip_path(folder, clip).is_file():
            raise UserError(f"{clip_path(folder, clip)} is missing. Copy the whole survey folder again.")
    port = _free_port(host, port, PREVIEW_PORT if preview_folder else DEFAULT_PORT)
    name = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    url = public_url or f"http://{name}:{port}/"

    def sound(request: Request) -> Response:
        as_flac = request.query_params.get("format") == "flac"
        try:
            content = sound_bytes(source.current(), **request.path_params, as_flac=as_flac)
        except (UserError, OSError, DBAPIError):
            return Response(status_code=503)
        status = 404 if content is None else 200
        return Response(
            content, status, {"Cache-Control": "no-store"}, "audio/flac" if as_flac else "audio/wav"
        )

    @asynccontextmanager
    async def lifespan(_: object) -> AsyncIterator[None]:
        hint = {
            "open": url,
            "participant": f"{url}?{survey.design.settings.participant_parameters[0]}=ID",
            "invitation": f"by invitation (eegspeech survey invite {folder} --count 10 --url {url})",
        }
        notes.info(f"{'Preview' if preview_folder else 'Raters'}: {hint[survey.design.settings.access]}")
        notes.info(f"Owner:  {url}?{OWNER_PARAMETER}  (the secret is in {folder / SECRET_FILE})")
        outcome = "A preview keeps no answer." if preview_folder else "No answer is lost by that."
        notes.info(f"Ctrl+C stops the server. {outcome}")
        yield
        source.latest.store.close()

    app = st.App(
        Path(__file__).with_name("streamlit_script.py"),
        secrets={"survey": {**place}},
        lifespan=lifespan,
        routes=[Route("/sound/{key}/{slot:int}", sound)],
        middleware=[Middleware(SameOriginOnly, public_url=public_url), Middleware(QuickFirstLoad)],
    )
    # With both addresses set, Streamlit does not ask the internet for its own.
    address = {"server.address": host, "server.port": port, "browser.serverAddress": urlsplit(url).hostname}
    with suppress(KeyboardInterrupt):
        app.run(config=_STREAMLIT_OPTIONS | address)


def _free_port(host: str, port: int | None, first: int) -> int:
    for candidate in [port] if port else range(first, first + 100):
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            if os.name == "posix":
                # As the server does: a restart must not wait for the old connections to time out.
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((host, candidate))
                return candidate
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise UserError(
                        f"Cannot listen on {host}:{candidate} ({error.strerror}). Check --host and --port."
                    ) from None
    raise UserError(f"Port {port or first} is in use. Stop what uses it, or choose another with --port.")
