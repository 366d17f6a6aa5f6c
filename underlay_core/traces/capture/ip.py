"""Reads from the headers of an IP packet which flow it belongs to, and how large it is."""

import struct
from typing import NamedTuple

_V4 = struct.Struct("!BxHHHxB2x4s4s")
_V6 = struct.Struct("!4xHBx16s16s")
_V6_FRAGMENT = struct.Struct("!BxHI")
_PORTS = struct.Struct("!HH")
_WITH_PORTS = (6, 17, 132, 136)  # TCP, UDP, SCTP and UDP-Lite
_V6_OPTIONS, _FRAGMENT, _AUTHENTICATION = (0, 43, 60), 44, 51


class Path(NamedTuple):
    """A path is the protocol, hosts and ports that all the packets of one flow share."""

    protocol: int
    source: bytes
    destination: bytes
    source_port: int | None = None
    destination_port: int | None = None


class Fragment(NamedTuple):
    """A fragment holds the bytes from `start` to `end` of a datagram that was split up."""

    datagram: tuple[bytes, bytes, int, int]
    start: int
    end: int
    is_last: bool


class Packet(NamedTuple):
    """This is what an IP packet's headers say."""

    path: Path  # a later fragment's has no ports
    end: int  # in the frame, by the header; an offloaded segment's header says 0
    fragment: Fragment | None


def packet_at(frame: bytes, at: int) -> Packet | None:
    """Read the IPv4 or IPv6 packet that begins at an offset, or return None if none does.

    If the IP header itself is cut short, this raises IndexError or struct.error.
    """
    version = frame[at] >> 4
    if version == 4:
        return _v4(frame, at)
    return _v6(frame, at) if version == 6 else None


def _v4(frame: bytes, at: int) -> Packet | None:
    first, length, number, flags, protocol, source, destination = _V4.unpack_from(frame, at)
    header = 4 * (first & 0x0F)
    start, is_last = 8 * (flags & 0x1FFF), not flags & 0x2000
    if header < _V4.size:
        return None
    datagram = source, destination, protocol, number
    fragment = Fragment(datagram, start, start + length - header, is_last)
    path = Path(protocol, source, destination)
    if start == 0:
        path = _with_ports(path, frame, at + header)
    return Packet(path, at + length, fragment if start or not is_last else None)


def _v6(frame: bytes, at: int) -> Packet:
    length, protocol, source, destination = _V6.unpack_from(frame, at)
    at += _V6.size
    end, fragment = at + length, None
    while protocol in (*_V6_OPTIONS, _FRAGMENT, _AUTHENTICATION) and at + 8 <= len(frame):
        if protocol == _FRAGMENT:
            protocol, flags, number = _V6_FRAGMENT.unpack_from(frame, at)
            at, start = at + _V6_FRAGMENT.size, flags & 0xFFF8
            datagram = source, destination, 0, number
            fragment = Fragment(datagram, start, start + end - at, is_last=not flags & 1)
            if start:
                return Packet(Path(protocol, source, destination), end, fragment)
        elif protocol == _AUTHENTICATION:
            protocol, at = frame[at], at + 4 * (frame[at + 1] + 2)
        else:
            protocol, at = frame[at], at + 8 * (frame[at + 1] + 1)
    return Packet(_with_ports(Path(protocol, source, destination), frame, at), end, fragment)


def _with_ports(path: Path, frame: bytes, at: int) -> Path:
    if path.protocol in _WITH_PORTS and at + _PORTS.size <= len(frame):
        return Path(*path[:3], *_PORTS.unpack_from(frame, at))
    return path
