"""Finds the IP packet in a captured frame, and reads from its headers which flow it belongs to.

Only headers are looked at, so a frame that was captured in part does no harm.
"""

import re
import struct
from typing import NamedTuple

# These patterns match all that stands before an IP packet. `_TYPED` begins with an EtherType.
_IP = rb"(?:\x08\0|\x86\xdd)"
_PPP = rb"(?:(?:\xff\x03)?\0?[\x21\x57]|[\x0f\x8f]\0%b)" % _IP  # the second is Cisco's HDLC
_SNAP, _VLAN = rb"\xaa\xaa\x03\0\0[\0\xf8]", rb"(?:[\x81\x91\x92]\0|\x88\xa8).."
_ODD = re.escape(bytes(range(1, 256, 2)))  # the third byte of the last label of MPLS
_MPLS = rb"\x88[\x47\x48](?:....)*?..[%b]." % _ODD
_TYPED = rb"(?:%b|[\0-\5].%b)*(?:%b|\x88\x64.\0....%b|%b)" % (_VLAN, _SNAP, _IP, _PPP, _MPLS)
# The header of an 802.11 data frame has 24 bytes and several optional parts.
_WIFI = rb"[\x08\x18\x28\x38\x88\x98\xa8\xb8].{23,67}?" + _SNAP + _TYPED

# The numbers are those of tcpdump's list.
_HEADERS = {
    (0, 108): rb"....",  # loopback
    (12, 14, 101, 228, 229): rb"",  # raw IP
    (1,): rb".{12}" + _TYPED,  # Ethernet
    (9, 50, 104): _PPP,
    (51,): rb".\0...." + _PPP,  # PPPoE
    (204,): rb"." + _PPP,  # after a byte for the direction
    (113,): rb".{14}" + _TYPED,  # Linux cooked
    (276,): rb"%b.{18}|\x81\0.{20}%b" % (_IP, _TYPED),  # Linux cooked, version 2
    (105, 119, 127, 163): _WIFI,
    (192,): rb"%b|.{12}%b" % (_WIFI, _TYPED),  # PPI
}
LINK_TYPES = {kind: re.compile(one, re.DOTALL) for kinds, one in _HEADERS.items() for kind in kinds}
# Where the headers of Prism, radiotap, AVS and PPI, which come before those above, say their size.
_SIZE_OF_RADIO_HEADER = {119: "<4xH", 127: "<2xH", 163: ">6xH", 192: "<2xH"}

_WITH_PORTS = (6, 17, 132, 136)  # TCP, UDP, SCTP and UDP-Lite
_V6_OPTIONS, _FRAGMENT, _AUTHENTICATION = (0, 43, 60), 44, 51


class Frame(NamedTuple):
    """A frame is what was captured of one transmission on a link, with its time."""

    nanoseconds: int
    link_type: int
    data: bytes  # as much as was captured
    length: int  # on the link


class Path(NamedTuple):
    """A path is the protocol, hosts and ports that all the packets of one flow share."""

    protocol: int
    source: bytes
    destination: bytes
    source_port: int | None = None
    destination_port: int | None = None


class Packet(NamedTuple):
    """This is what an IP packet's headers say."""

    path: Path
    end: int  # in the frame, by the header; an offloaded segment's header says 0
    datagram: tuple[object, ...]  # its hosts and number, if the packet is a fragment
    is_later_fragment: bool


def packet_in(frame: Frame) -> Packet | None:
    """Read a frame's IPv4 or IPv6 packet, or return None if none can be found."""
    try:
        size = _SIZE_OF_RADIO_HEADER.get(frame.link_type)
        start = struct.unpack_from(size, frame.data)[0] if size else 0
        header = LINK_TYPES[frame.link_type].match(frame.data, start)
        return _packet_at(frame.data, header.end()) if header else None
    except (LookupError, struct.error):
        return None


def _packet_at(data: bytes, at: int) -> Packet | None:
    if 0x45 <= data[at] <= 0x4F:
        length, number, flags, protocol, *hosts = struct.unpack_from("!2xHHHxB2x4s4s", data, at)
        datagram = (*hosts, protocol, number) if flags & 0x3FFF else ()
        at, end, is_later = at + 4 * (data[at] & 0x0F), at + length, bool(flags & 0x1FFF)
    elif data[at] >> 4 == 6:
        length, protocol, *hosts = struct.unpack_from("!4xHBx16s16s", data, at)
        at, end, datagram, is_later = at + 40, at + 40 + length, (), False
        extensions = *_V6_OPTIONS, _FRAGMENT, _AUTHENTICATION
        while protocol in extensions and at + 8 <= len(data) and not is_later:
            following, size, flags, number = struct.unpack_from("!BBHI", data, at)
            if protocol == _FRAGMENT:
                datagram, is_later = (*hosts, number), bool(flags & 0xFFF8)
            protocol, at = following, at + 8 + size * (4 if protocol == _AUTHENTICATION else 8)
    else:
        return None
    has_ports = protocol in _WITH_PORTS and at + 4 <= len(data) and not is_later
    ports = struct.unpack_from("!HH", data, at) if has_ports else ()
    return Packet(Path(protocol, *hosts, *ports), end, datagram, is_later)
