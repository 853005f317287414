import asyncio

import pytest

from listening_test.web.origins import SameOriginOnly


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize(
    ("origin", "is_let_in"),
    [
        (None, True),
        ("http://127.0.0.1:8501", True),
        ("https://listen.example.org", True),
        ("https://other.example.org", False),
        ("null", False),
    ],
)
def test_only_our_own_pages_reach_the_app(kind, origin, is_let_in):
    reached, sent = [], []

    async def app(scope, receive, send):
        reached.append(scope)

    async def send(message):
        sent.append(message)

    headers = [(b"host", b"127.0.0.1:8501")] + ([(b"origin", origin.encode())] if origin else [])
    guarded = SameOriginOnly(app, "https://listen.example.org/")
    asyncio.run(guarded({"type": kind, "headers": headers}, None, send))
    assert (bool(reached), bool(sent)) == (is_let_in, not is_let_in)
