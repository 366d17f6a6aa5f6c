"""Parses network addresses as people write them, and names the default ones."""

import re
from typing import NamedTuple, Self

from underlay_core.errors import InputError

STATION_ADDRESS = "tcp://127.0.0.1:5550"
CHANNEL_ADDRESS = "tcp://127.0.0.1:5560"

# The base station's sockets, counted from its port.
CONTROL_PORT = 1
STATUS_PORT = 2
STATION_PORTS = 3

_HOST_PORT = re.compile(r"(\*|[A-Za-z0-9][\w.-]{0,252}):(\d{1,5})", re.ASCII)


def split_host_port(text: str) -> tuple[str, int]:
    """Split `HOST:PORT` into its host and port. The host `*` stands for every interface."""
    match = _HOST_PORT.fullmatch(text)
    if not match or not 0 < int(match[2]) < 65536:
        raise InputError(
            f"{text!r} is not an address: write HOST:PORT, with an IPv4 address or a host name "
            "and a port from 1 to 65535"
        )
    return match[1].replace("*", "0.0.0.0"), int(match[2])


class Address(NamedTuple):
    """An address is the host and TCP port of a node's socket."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `HOST:PORT`, with or without `tcp://` before it."""
        return cls(*split_host_port(text.strip().removeprefix("tcp://")))

    def shifted(self, ports: int) -> "Address":
        """Return the address that lies so many ports higher on the same host."""
        if self.port + ports > 65535:
            raise InputError(
                f"{self} leaves no room for the next ports, which the base station also uses: "
                "choose a lower port"
            )
        return Address(self.host, self.port + ports)

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"
