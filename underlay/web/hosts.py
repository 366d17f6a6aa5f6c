"""Which names the page answers to. Any web site could else read it, by pointing its own at us."""

import contextlib
import socket
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

_REFUSAL = (
    "The monitor does not go by this name. --allow-host adds one; under Compose, MONITOR_HOSTS.\n"
)


class KnownHosts:
    def __init__(self, app: ASGIApp, names: Iterable[str], is_exposed: bool) -> None:
        """Beyond loopback it also answers to the host's own name, and to any IP address."""
        own = [socket.gethostname()] * is_exposed
        self._app = app
        self._names = {_host_of(name) for name in ("localhost", "127.0.0.1", *own, *names)} - {""}
        self._is_exposed = is_exposed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_known = scope["type"] == "lifespan" or self._knows(Headers(scope=scope).get("host", ""))
        await (self._app if is_known else PlainTextResponse(_REFUSAL, 400))(scope, receive, send)

    def _knows(self, header: str) -> bool:
        host = _host_of(header)
        with contextlib.suppress(ValueError):
            if self._is_exposed and ip_address(host):
                return True
        return host in self._names or "*" in self._names


def _host_of(text: str) -> str:
    """Of a name, with or without a port, or of a URL."""
    with contextlib.suppress(ValueError):
        return urlsplit(text if "//" in text else f"//{text}").hostname or ""
    return ""
