"""The times and sizes of one flow in a pcap or pcapng file."""

import io
import struct
from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any, NamedTuple

import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.traffic import Flow
from underlay_core.traces.table import Series

_PCAPNG = b"\x0a\x0d\x0d\x0a"
_PCAP = (b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmp"}

# By link type: the bytes before the IP header. Ethernet's vary, and are counted by parsing.
_ETHERNET = 1
_LINK_HEADER = {0: 4, 12: 0, 101: 0, 108: 4, 113: 16, 228: 0, 229: 0, 276: 20}


class _End(NamedTuple):
    host: str
    port: int | None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return self.host if self.port is None else f"{host}:{self.port}"

    def matches(self, wanted: str | None) -> bool:
        return wanted is None or wanted.lower() in (self.host, str(self), f":{self.port}")


class _Path(NamedTuple):
    protocol: str
    source: _End
    destination: _End

    def __str__(self) -> str:
        return f"{self.protocol} from {self.source} to {self.destination}"

    def matches(self, flow: Flow) -> bool:
        ends = self.source.matches(flow.source) and self.destination.matches(flow.destination)
        return ends and flow.protocol in (None, self.protocol)


class _Packet(NamedTuple):
    number: int
    time: float
    size: int
    path: _Path


def is_capture(content: bytes) -> bool:
    return content.startswith((_PCAPNG, *_PCAP))


def read_capture(content: bytes, file: str, flow: Flow | None) -> tuple[Series, Series]:
    """Seconds since the flow's first packet, and frame lengths as Wireshark shows them."""
    packets = list(_ip_packets(content, file))
    paths = Counter(packet.path for packet in packets)
    chosen = [packet for packet in packets if packet.path.matches(flow or Flow())]
    if not packets:
        raise InputError(f"{file}: the capture holds no IP packets")
    if not chosen or (flow is None and len(paths) > 1):
        problem = f"there are {len(paths)} flows" if chosen else "no packet matches the flow"
        listed = "".join(f"\n  {path}: {count} packets" for path, count in paths.most_common(10))
        raise InputError(
            f'{file}: {problem}. Choose as in flow = {{ destination = "HOST:PORT" }}, '
            f"or take all with flow = {{}}. The largest:{listed}"
        )
    numbers = np.array([packet.number for packet in chosen])
    times = np.array([packet.time for packet in chosen])
    sizes = np.array([packet.size for packet in chosen], dtype=np.float64)
    # A double holds a Unix time to a quarter of a microsecond.
    times = np.round(times - times[0], 6)
    return Series(times, numbers, file, "packet"), Series(sizes, numbers, file, "packet")


def _ip_packets(content: bytes, file: str) -> Iterator[_Packet]:
    import dpkt  # slow to import, and few scenarios need it

    number = 0
    try:
        if content.startswith(_PCAPNG):
            _require_like_interfaces(content, file)
        reader = dpkt.pcap.UniversalReader(io.BytesIO(content))
        link_type = reader.datalink()
        if link_type != _ETHERNET and link_type not in _LINK_HEADER:
            raise InputError(f"{file}: link type {link_type} is not read. Export it as CSV.")
        for number, (time, frame) in enumerate(reader, start=1):
            if found := _find_ip(frame, link_type):
                ip, offset = found
                # A snap length cuts the frame short, but the IP header keeps the true length.
                length = offset + (ip.len if ip.v == 4 else 40 + ip.plen)
                yield _Packet(number, float(time), max(len(frame), length), _path(ip))
    except InputError:
        raise
    except (dpkt.Error, ValueError, IndexError, struct.error):
        raise InputError(
            f"{file}, packet {number + 1}: the capture is damaged or cut short"
        ) from None


def _find_ip(frame: bytes, link_type: int) -> tuple[Any, int] | None:
    import dpkt

    if link_type == _ETHERNET:
        ethernet = dpkt.ethernet.Ethernet(frame)
        is_ip = isinstance(ethernet.data, dpkt.ip.IP | dpkt.ip6.IP6)
        return (ethernet.data, 14 + 4 * len(getattr(ethernet, "vlan_tags", ()))) if is_ip else None
    offset = _LINK_HEADER[link_type]
    parser = {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}.get(frame[offset] >> 4)
    return (parser(frame[offset:]), offset) if parser else None


def _path(ip: Any) -> _Path:
    return _Path(
        _PROTOCOLS.get(ip.p, f"protocol {ip.p}"),
        _End(str(ip_address(ip.src)), getattr(ip.data, "sport", None)),
        _End(str(ip_address(ip.dst)), getattr(ip.data, "dport", None)),
    )


def _require_like_interfaces(content: bytes, file: str) -> None:
    """dpkt reads every packet with the first interface's link type and clock."""
    import dpkt

    little = content[8:12] == b"\x4d\x3c\x2b\x1a"
    describe = (
        dpkt.pcapng.InterfaceDescriptionBlockLE if little else dpkt.pcapng.InterfaceDescriptionBlock
    )
    clock_options = (dpkt.pcapng.PCAPNG_OPT_IF_TSRESOL, dpkt.pcapng.PCAPNG_OPT_IF_TSOFFSET)
    kinds, at = set(), 0
    while at < len(content):
        block_type, length = struct.unpack_from("<II" if little else ">II", content, at)
        if length < 12 or at + length > len(content):
            raise InputError(f"{file}, byte {at}: the capture is damaged or cut short")
        if block_type == dpkt.pcapng.PCAPNG_BT_IDB:
            interface = describe(content[at : at + length])
            clock = [option.data for option in interface.opts if option.code in clock_options]
            kinds.add((interface.linktype, *clock))
        at += length
    if len(kinds) > 1:
        raise InputError(
            f"{file}: its interfaces differ in link type or clock. Export one of them."
        )
