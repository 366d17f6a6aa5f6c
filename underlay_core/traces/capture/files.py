"""Reads the frames of a pcap or pcapng file.

dpkt parses pcapng's blocks. Its own readers are not used: they drop a frame's original length, and
take the first interface's link type and clock for all.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from underlay_core.errors import InputError

_PCAPNG = b"\x0a\x0d\x0d\x0a"
_PCAP_MICROSECONDS, _PCAP_NANOSECONDS = b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d"
_PCAP = [start[::step] for start in (_PCAP_MICROSECONDS, _PCAP_NANOSECONDS) for step in (1, -1)]
_BIG_ENDIAN_SECTION = b"\x1a\x2b\x3c\x4d"
_NANO = 10**9


class Frame(NamedTuple):
    """A frame is what was captured of one transmission on a link, with its time."""

    nanoseconds: int
    link_type: int
    data: bytes  # as much as was captured
    length: int  # on the link


class _Interface(NamedTuple):
    """This is what a pcapng file says about an interface: its kind of link, and its clock."""

    link_type: int
    ticks_per_second: int
    offset_seconds: int


def is_capture(content: bytes) -> bool:
    """Say whether a file's content begins as pcap or pcapng does."""
    return content.startswith((_PCAPNG, *_PCAP))


def frames_of(content: bytes, file: str) -> Iterator[Frame]:
    """Yield a capture's frames in the file's order. `file` is only for error messages."""
    import dpkt  # slow to import, and few scenarios need it

    frames = _of_pcapng(content, file) if content.startswith(_PCAPNG) else _of_pcap(content)
    number = 1
    try:
        for frame in frames:
            yield frame
            number += 1
    except InputError:
        raise
    except (dpkt.Error, ValueError, IndexError, struct.error):
        raise InputError(f"{file}, packet {number}: the capture is damaged or cut short") from None


def _of_pcap(content: bytes) -> Iterator[Frame]:
    order = ">" if content.startswith((_PCAP_MICROSECONDS, _PCAP_NANOSECONDS)) else "<"
    tick = 1 if _PCAP_NANOSECONDS in (content[:4], content[3::-1]) else 1000
    header, record = struct.Struct(f"{order}16xII"), struct.Struct(f"{order}IIII")
    snap_length, link_type = header.unpack_from(content)
    link_type &= 0xFFFF  # the upper bits tell of checksums
    at = header.size
    while at < len(content):
        seconds, ticks, captured, length = record.unpack_from(content, at)
        start = at + record.size
        at = start + captured
        if captured > max(length, snap_length):
            raise ValueError
        yield Frame(seconds * _NANO + ticks * tick, link_type, content[start:at], length)


def _of_pcapng(content: bytes, file: str) -> Iterator[Frame]:
    from dpkt import pcapng

    kinds = {
        pcapng.PCAPNG_BT_IDB: {
            ">": pcapng.InterfaceDescriptionBlock,
            "<": pcapng.InterfaceDescriptionBlockLE,
        },
        pcapng.PCAPNG_BT_EPB: {">": pcapng.EnhancedPacketBlock, "<": pcapng.EnhancedPacketBlockLE},
        pcapng.PCAPNG_BT_PB: {">": pcapng.PacketBlock, "<": pcapng.PacketBlockLE},
    }
    at, order = 0, "<"
    interfaces: list[_Interface] = []
    while at < len(content):
        if content.startswith(_PCAPNG, at):  # each section has its own byte order and interfaces
            order = ">" if content.startswith(_BIG_ENDIAN_SECTION, at + 8) else "<"
            interfaces = []
        kind, size = struct.unpack_from(f"{order}II", content, at)
        start, at = at, at + size
        if size < 12 or at > len(content):
            raise ValueError
        if kind == pcapng.PCAPNG_BT_SPB:
            raise InputError(f"{file}: its packets are stored without their times")
        if kind not in kinds:
            continue
        block = kinds[kind][order](content[start:at])
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        else:
            link_type, per_second, offset = interfaces[block.iface_id]
            time = (block.ts_high << 32 | block.ts_low) * _NANO // per_second + offset * _NANO
            yield Frame(time, link_type, block.pkt_data, block.pkt_len)


def _interface(block: Any, order: str) -> _Interface:
    from dpkt import pcapng

    options = {option.code: option.data for option in block.opts}
    is_binary, exponent = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")[0], 128)
    [offset] = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(block.linktype, (2 if is_binary else 10) ** exponent, offset)
