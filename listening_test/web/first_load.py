"""Make the first page quick on a slow line. Streamlit sends its megabytes of script uncompressed, to a blank page."""

import gzip
from functools import cache
from pathlib import Path

import streamlit
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

_STATIC = Path(streamlit.__file__).with_name("static")
_ROOT = '<div id="root"></div>'
# It lies over the app until a page of ours is there.
_PROGRESS = """<style>
#loading { display: none; position: fixed; top: 40%; left: 25%; width: 50%; z-index: 9; accent-color: #1f6fb2; }
body:not(:has(.lt, [data-testid=stHeading], [data-testid=stException])) #loading { display: block; }
</style><progress id="loading" aria-label="Loading"></progress>"""
_CACHED = {"Cache-Control": "public, immutable, max-age=31536000", "Vary": "Accept-Encoding"}


@cache
def _scripts_and_styles() -> dict[str, Path]:
    files = (file for pattern in ("static/js/*.js", "static/css/*.css") for file in _STATIC.glob(pattern))
    return {f"/{file.relative_to(_STATIC).as_posix()}": file for file in files}


@cache
def _compressed(file: Path) -> bytes:
    return gzip.compress(file.read_bytes(), 7)


@cache
def _index() -> str:
    return (_STATIC / "index.html").read_text(encoding="utf-8").replace(_ROOT, _ROOT + _PROGRESS)


class QuickFirstLoad:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, app = scope["path"] if scope.get("method") == "GET" else "", self._app
        if path == "/":
            app = HTMLResponse(_index(), headers={"Cache-Control": "no-cache"})
        elif (file := _scripts_and_styles().get(path)) and "gzip" in Headers(scope=scope).get(
            "accept-encoding", ""
        ):
            kind = "text/css" if file.suffix == ".css" else "text/javascript"
            app = Response(
                await run_in_threadpool(_compressed, file), 200, _CACHED | {"Content-Encoding": "gzip"}, kind
            )
        await app(scope, receive, send)
