"""The host names that the page answers to.

Without this check any web site could read the page, by pointing a name of its own at this machine.
"""

import contextlib
import socket
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

_REFUSAL = (
    "The monitor does not answer to this host name. Add the name with --allow-host, or under "
    "Compose with MONITOR_HOSTS.\n"
)


class KnownHosts:
    """Refuses a request for any host but loopback and the given names.

    A page that is exposed beyond loopback also answers to the machine's name and to IP addresses.
    """

    def __init__(self, app: ASGIApp, names: Iterable[str], is_exposed: bool) -> None:
        self._app = app
        self._names = {_host_of(name) for name in ("localhost", "127.0.0.1", *names)}
        if is_exposed:
            self._names.add(_host_of(socket.gethostname()))
        self._is_exposed = is_exposed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or self._knows(Headers(scope=scope).get("host", "")):
            await self._app(scope, receive, send)
        else:
            await PlainTextResponse(_REFUSAL, 400)(scope, receive, send)

    def _knows(self, header: str) -> bool:
        host = _host_of(header)
        with contextlib.suppress(ValueError):
            if self._is_exposed and ip_address(host):
                return True
        return (host != "" and host in self._names) or "*" in self._names


def _host_of(text: str) -> str:
    """Take the host out of a URL, or out of a name with or without a port."""
    with contextlib.suppress(ValueError):
        return urlsplit(text if "//" in text else f"//{text}").hostname or ""
    return ""
