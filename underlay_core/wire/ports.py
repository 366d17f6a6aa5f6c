"""Where real packets enter and leave the network: UDP sockets and Linux TUN devices."""

import contextlib
import errno
import fcntl
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

from underlay_core.addresses import split_host_port
from underlay_core.errors import InputError
from underlay_core.wire.binding import bind_failure, listening_host, resolve
from underlay_core.wire.fragments import MAX_DATAGRAM

_BATCH = 256

# From linux/if_tun.h, linux/if.h and linux/sockios.h.
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFDSTADDR = 0x8914, 0x8916, 0x8918
_IFF_UP, _IFF_POINTOPOINT = 0x1, 0x10
_IFREQ_SIZE = 40


class Port:
    """A file descriptor that carries whole datagrams and never blocks."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        os.set_blocking(descriptor, False)

    def read(self) -> Iterator[bytes]:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_BATCH):
                yield os.read(self.descriptor, MAX_DATAGRAM)

    def write(self, datagram: bytes) -> None:
        """Like any network, it drops what the far end will not take."""
        with contextlib.suppress(OSError):
            os.write(self.descriptor, datagram)

    def close(self) -> None:
        os.close(self.descriptor)


class UdpSender(Port):
    """Not connected, so that a receiver that was away costs no later datagram."""

    def __init__(self, address: str) -> None:
        host, port = split_host_port(address)
        self._destination = resolve(host), port
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        super().__init__(self._socket.fileno())

    def write(self, datagram: bytes) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(datagram, self._destination)

    def close(self) -> None:
        self._socket.close()


def open_udp_listener(address: str, *, may_expose: bool) -> Port:
    host, port = split_host_port(address)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * 2**20)
        try:
            listener.bind((listening_host(host, may_expose=may_expose), port))
        except OSError as error:
            raise bind_failure(error.errno, f"UDP {address}", "change traffic.listen") from None
        return Port(listener.detach())


def open_tun(name: str, local: str, peer: str) -> Port:
    """A point-to-point interface that lasts as long as the port is open."""

    def request(body: bytes) -> bytes:
        return (name.encode().ljust(16, b"\0") + body).ljust(_IFREQ_SIZE, b"\0")

    def address(text: str) -> bytes:
        return request(struct.pack("HH4s", socket.AF_INET, 0, socket.inet_aton(text)))

    try:
        with Path("/dev/net/tun").open("r+b", buffering=0) as device, socket.socket() as control:
            fcntl.ioctl(device, _TUNSETIFF, request(struct.pack("H", _IFF_TUN | _IFF_NO_PI)))
            fcntl.ioctl(control, _SIOCSIFADDR, address(local))
            fcntl.ioctl(control, _SIOCSIFDSTADDR, address(peer))
            fcntl.ioctl(
                control, _SIOCSIFFLAGS, request(struct.pack("H", _IFF_UP | _IFF_POINTOPOINT))
            )
            return Port(os.dup(device.fileno()))
    except OSError as error:
        raise InputError(f"cannot make the TUN device {name}: {_tun_remedy(error)}") from None


def _tun_remedy(error: OSError) -> str:
    if error.errno == errno.EACCES:
        return f"user {os.getuid()} may not open /dev/net/tun. Give it access, or run as root."
    return (
        f"{error.strerror}. It needs Linux, /dev/net/tun and the NET_ADMIN capability, "
        "which docker-compose.tun.yml provides."
    )
