"""Refuse requests that another site's page makes."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from studyio.errors import notes


class SameOriginOnly:
    """Stands before Streamlit, which would meet a foreign Origin by looking up its own public address."""

    def __init__(self, app: ASGIApp, public_url: str | None) -> None:
        self._app = app
        self._public_host = urlsplit(public_url).netloc.casefold() if public_url else None
        self._has_warned = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(raw=list(scope.get("headers", ())))
        origin = headers.get("origin")
        if origin is None or origin.partition("://")[2] in (headers.get("host"), self._public_host):
            await self._app(scope, receive, send)
            return
        if not self._has_warned:
            self._has_warned = True
            notes.warning(f"Note: refused a page at {origin!r}. If that is your proxy, give it with --url.")
        if scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse("Forbidden", 403)(scope, receive, send)
