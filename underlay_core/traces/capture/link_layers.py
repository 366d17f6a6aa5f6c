"""Finds where in a frame its IP packet begins.

Only headers are looked at, so a frame that was captured in part does no harm. One that ends within
its headers raises IndexError. The numbers of the link types are those of tcpdump's list.
"""

import re
from collections.abc import Callable

_IP = (0x0800, 0x86DD)
_VLAN = (0x8100, 0x88A8, 0x9100, 0x9200)
_MPLS = (0x8847, 0x8848)
_PPPOE_SESSION = 0x8864
_LONGEST_802_3 = 1500  # up to here, the type field is a length
_PPP_IP = (0x21, 0x57)
_SNAP = re.compile(rb"\xaa\xaa\x03\0\0[\0\xf8]")

Finder = Callable[[bytes, int], int | None]


def ip_offset(frame: bytes, link_type: int) -> int | None:
    """Return the offset of a frame's IP packet, or None if it has none that can be found."""
    finder = _FINDERS.get(link_type)
    return finder(frame, 0) if finder else None


def is_read(link_type: int) -> bool:
    """Say whether frames of this link type can be read."""
    return link_type in _FINDERS


def is_wireless(link_type: int) -> bool:
    """Say whether a link type is one of 802.11's, whose frames may be encrypted."""
    return link_type in (105, 119, 127, 163, 192)


def _word(frame: bytes, at: int) -> int:
    return frame[at] << 8 | frame[at + 1]


def _little_word(frame: bytes, at: int) -> int:
    return frame[at + 1] << 8 | frame[at]


def _of_type(frame: bytes, kind: int, at: int) -> int | None:
    """Find the IP packet in a payload of the EtherType `kind`, behind any tags and labels."""
    while kind in _VLAN or (kind <= _LONGEST_802_3 and _SNAP.match(frame, at)):
        size = 4 if kind in _VLAN else 8
        kind, at = _word(frame, at + size - 2), at + size
    if kind == _PPPOE_SESSION:
        return _pppoe(frame, at)
    if kind in _MPLS:
        while not frame[at + 2] & 1:  # the bottom of the stack of labels
            at += 4
        return at + 4
    return at if kind in _IP else None


def _typed(type_at: int, size: int) -> Finder:
    """Make the finder for a header of `size` bytes that has an EtherType at `type_at`."""
    return lambda frame, at: _of_type(frame, _word(frame, at + type_at), at + size)


def _ppp(frame: bytes, at: int) -> int | None:
    """Find the IP packet behind a PPP header, of which several bytes may be left out."""
    if frame[at] in (0x0F, 0x8F):  # Cisco's HDLC
        return _typed(2, 4)(frame, at)
    if frame.startswith(b"\xff\x03", at):  # the address and control bytes
        at += 2
    if frame[at] == 0:  # the protocol's first byte
        at += 1
    return at + 1 if frame[at] in _PPP_IP else None


def _pppoe(frame: bytes, at: int) -> int | None:
    return _ppp(frame, at + 6) if frame[at + 1] == 0 else None


def _wifi(frame: bytes, at: int) -> int | None:
    """Find the IP packet in an 802.11 data frame.

    Its header has 24 bytes and several optional parts, whose end is marked by a SNAP header.
    """
    is_data = frame[at] & 0x4C == 0x08
    if is_data and (snap := _SNAP.search(frame, at + 24, at + 76)):
        return _of_type(frame, _word(frame, snap.end()), snap.end() + 2)
    return None


def _ppi(frame: bytes, at: int) -> int | None:
    inner = _little_word(frame, 4)
    return _FINDERS[inner](frame, _little_word(frame, 2)) if inner in (1, 105) else None


_FINDERS: dict[int, Finder] = {
    **dict.fromkeys((0, 108), lambda frame, at: 4),  # loopback
    **dict.fromkeys((12, 14, 101, 228, 229), lambda frame, at: 0),  # raw IP
    **dict.fromkeys((9, 50, 104), _ppp),
    1: _typed(12, 14),  # Ethernet
    51: _pppoe,
    204: lambda frame, at: _ppp(frame, 1),  # after a byte for the direction
    113: _typed(14, 16),  # Linux cooked
    276: _typed(0, 20),  # Linux cooked, version 2
    105: _wifi,
    119: lambda frame, at: _wifi(frame, _little_word(frame, 4)),  # Prism
    127: lambda frame, at: _wifi(frame, _little_word(frame, 2)),  # radiotap
    163: lambda frame, at: _wifi(frame, _word(frame, 6)),  # AVS
    192: _ppi,
}
