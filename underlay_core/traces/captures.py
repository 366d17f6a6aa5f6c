"""Takes the times and sizes of one flow's packets out of a pcap or pcapng file.

dpkt's own readers are not used: they drop a frame's original length, and take the first
interface's link type and clock for all.
"""

import bisect
import struct
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from ipaddress import ip_address

import numpy as np

from underlay_core.arrays import Ints
from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource
from underlay_core.model.traffic import ArrivalTrace, Flow
from underlay_core.traces.packets import LINK_TYPES, Frame, Path, packet_in
from underlay_core.traces.series import Excerpt, Series

_PCAPNG, _BIG_ENDIAN_SECTION = b"\x0a\x0d\x0d\x0a", b"\x1a\x2b\x3c\x4d"
_NANOSECONDS_A_TICK = {b"\xa1\xb2\xc3\xd4": 1000, b"\xa1\xb2\x3c\x4d": 1}  # by pcap's first bytes
_INTERFACE_BLOCK, _TIMELESS_BLOCK, _PACKET_BLOCKS = 1, 3, {2: "8xH2xIIII", 6: "8xIIIII"}
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmp"}


def is_capture(content: bytes) -> bool:
    """Say whether a file's content begins as pcap or pcapng does."""
    return bool({content[:4], content[3::-1]} & {_PCAPNG, *_NANOSECONDS_A_TICK})


def read(content: bytes, trace: TraceSource, notes: list[str]) -> Excerpt:
    """Return the seconds since a flow's first packet, and the lengths of its frames."""
    if not isinstance(trace, ArrivalTrace):
        raise InputError("this is a packet capture, which is for 'traffic' only")
    if trace.gaps or trace.size_unit not in (None, "bytes"):
        raise InputError("a capture has times and bytes, and so no 'gaps' or 'size_unit'")
    table, paths, skipped = _packets(content)
    passed = f"{skipped.total():,} of its frames, which are not IP or are encrypted"
    passed += "".join(f", or are of link type {kind}" for kind in skipped.keys() - LINK_TYPES)
    if not paths:
        raise InputError(f"no IP packets are in {passed}. Export Wireshark's packet list as CSV.")
    if skipped:
        notes.append(f"passes over {passed}.")

    table = table[_chosen(table[:, 3], paths, trace.flow)]
    numbers, times, sizes, _ = table[np.argsort(table[:, 1], kind="stable")].T
    columns = [(times - times[0]) / 1e6, sizes.astype(np.float64)]
    return Excerpt([Series(one, numbers, "packet") for one in columns], notes, "s", skipped.total())


def _packets(content: bytes) -> tuple[Ints, list[Path], Counter[int]]:
    """List each IP packet's number, microsecond, size and index among the paths, and those paths.

    The other frames are counted by their link type. Only a datagram's first fragment has the
    ports, and its number is used again. So a later fragment gets the path of the nearest first.
    """
    import dpkt

    rows, paths, skipped = array("q"), dict[Path, int](), Counter[int]()
    firsts, later, number = defaultdict(list), [], 0
    frames = _of_pcapng(content) if content.startswith(_PCAPNG) else _of_pcap(content)
    try:
        for number, frame in enumerate(frames, start=1):
            if (packet := packet_in(frame)) is None:
                skipped[frame.link_type] += 1
                continue
            if packet.is_later_fragment:
                later.append((len(rows) // 4, packet.datagram))
            elif packet.datagram:
                firsts[packet.datagram].append(len(rows) // 4)
            # A snap length cuts the frame short, and some programs then forget its true length.
            size = max(frame.length, len(frame.data), packet.end)
            path = paths.setdefault(packet.path, len(paths))
            rows.extend((number, (frame.nanoseconds + 500) // 1000, size, path))
    except (dpkt.Error, ValueError, IndexError, OverflowError, struct.error):
        raise InputError(f"packet {number + 1}: it is damaged, cut short or untimed") from None
    table = np.array(rows).reshape(-1, 4)
    for row, datagram in later:
        at = bisect.bisect(found := firsts.get(datagram, [row]), row)
        near = found[max(at - 1, 0) : at + 1]
        table[row, 3] = table[near[0] if row - near[0] <= near[-1] - row else near[-1], 3]
    return table, list(paths), skipped


def _of_pcap(content: bytes) -> Iterator[Frame]:
    order, start = (">", content[:4]) if content[0] == 0xA1 else ("<", content[3::-1])
    header, record = struct.Struct(f"{order}16xII"), struct.Struct(f"{order}IIII")
    snap_length, link_type = header.unpack_from(content)
    at = header.size
    while at < len(content):
        seconds, ticks, captured, length = record.unpack_from(content, at)
        if captured > max(length, snap_length):
            raise ValueError
        at += record.size + captured
        time = seconds * 10**9 + ticks * _NANOSECONDS_A_TICK[start]
        # The upper bits of the link type tell of checksums.
        yield Frame(time, link_type & 0xFFFF, content[at - captured : at], length)


def _of_pcapng(content: bytes) -> Iterator[Frame]:
    from dpkt.pcapng import InterfaceDescriptionBlock, InterfaceDescriptionBlockLE

    at, order, interfaces = 0, "<", list[tuple[int, int, int]]()
    while at < len(content):
        if content.startswith(_PCAPNG, at):  # each section has its own byte order and interfaces
            order, interfaces = ">" if content.startswith(_BIG_ENDIAN_SECTION, at + 8) else "<", []
        kind, size = struct.unpack_from(f"{order}II", content, at)
        block, at = content[at : at + size], at + size
        if not 12 <= size <= len(block) or kind == _TIMELESS_BLOCK:
            raise ValueError
        if kind == _INTERFACE_BLOCK:
            parse = InterfaceDescriptionBlock if order == ">" else InterfaceDescriptionBlockLE
            options = {option.code: option.data for option in parse(block).opts}
            is_binary, exponent = divmod(options.get(_RESOLUTION_OPTION, b"\6")[0], 128)
            [offset] = struct.unpack(f"{order}q", options.get(_OFFSET_OPTION, bytes(8)))
            interfaces.append((parse(block).linktype, (2 if is_binary else 10) ** exponent, offset))
        elif layout := _PACKET_BLOCKS.get(kind):
            interface, high, low, captured, length = struct.unpack_from(order + layout, block)
            link_type, ticks_a_second, offset = interfaces[interface]
            time = (high << 32 | low) * 10**9 // ticks_a_second + offset * 10**9
            yield Frame(time, link_type, block[28 : 28 + captured], length)


def _chosen(path_of: Ints, paths: list[Path], flow: Flow | None) -> np.ndarray:
    """Mark the rows of the wanted flow. If there is none, or no clear one, list the largest."""
    chosen: np.ndarray = np.array([_matches(path, flow or Flow()) for path in paths])[path_of]
    counts = Counter(path_of.tolist())
    if chosen.any() and (flow is not None or len(counts) == 1):
        return chosen
    told = f"there are {len(counts)} flows" if chosen.any() else "no packet matches the flow"
    told += '. Choose as in flow = { destination = "HOST:PORT" }, or take all with flow = {}:'
    for at, count in counts.most_common(10):
        protocol, source, destination = (names[-1] for names in _names(paths[at]))
        told += f"\n  {protocol} from {source} to {destination}: {count} packets"
    raise InputError(told)


def _matches(path: Path, flow: Flow) -> bool:
    wanted = zip((flow.protocol, flow.source, flow.destination), _names(path), strict=True)
    return all(name is None or name.lower() in names for name, names in wanted)


def _names(path: Path) -> Iterator[list[str]]:
    """Yield what a flow may say for a path's protocol, source and destination, the fullest last."""
    yield [_PROTOCOLS.get(path.protocol, f"protocol {path.protocol}")]
    for host, port in (path.source, path.source_port), (path.destination, path.destination_port):
        name = str(ip_address(host))
        whole = f"[{name}]:{port}" if ":" in name else f"{name}:{port}"
        yield [name] if port is None else [name, f":{port}", whole]
