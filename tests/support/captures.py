"""Frames and capture files, put together byte by byte from their specifications."""

import struct
from ipaddress import ip_address

MACS = bytes(range(2, 14))
SNAP_IP = b"\xaa\xaa\x03\0\0\0\x08\0"


def udp(port=5000, size=100):
    return struct.pack("!4H", 4000, port, 8 + size, 0) + bytes(size)


def ipv4(payload, *, number=1, start=0, more=False, protocol=17, length=None, source="10.0.0.1"):
    length = 20 + len(payload) if length is None else length
    head = struct.pack("!BxHHHBB2x", 0x45, length, number, start // 8 | more << 13, 64, protocol)
    return head + ip_address(source).packed + ip_address("10.0.0.2").packed + payload


def ipv6(payload, *, number=1, start=0, more=False):
    """Behind hop-by-hop options and a fragment header."""
    extensions = b"\x2c\0\x01\x04\0\0\0\0" + struct.pack("!BxHI", 17, start | more, number)
    head = struct.pack("!IHBB", 6 << 28, len(extensions) + len(payload), 0, 64)
    return head + ip_address("fd00::1").packed + ip_address("fd00::2").packed + extensions + payload


def ethernet(packet):
    return MACS + (b"\x08\0" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet


def _wifi(control, extra=b""):
    return control + bytes(2) + MACS + MACS[:6] + bytes(2) + extra + SNAP_IP


_PPPOE = b"\x11\0\0\1\0\x82\0\x21"
_COOKED = b"\0\0\0\1\0\6" + MACS[:8]

# By name: the link type, and what stands before an IPv4 packet of 128 bytes.
LINK_LAYERS = {
    "Ethernet": (1, MACS + b"\x08\0"),
    "two VLAN tags": (1, MACS + b"\x88\xa8\0\1\x81\0\0\2\x08\0"),
    "802.3 with SNAP": (1, MACS + b"\0\x88" + SNAP_IP),
    "MPLS": (1, MACS + b"\x88\x47\0\1\0\x40\0\1\x11\x40"),
    "PPPoE in a VLAN": (1, MACS + b"\x81\0\0\2\x88\x64" + _PPPOE),
    "PPPoE alone": (51, _PPPOE),
    "PPP of ns-3": (9, b"\0\x21"),
    "PPP in HDLC": (50, b"\xff\x03\0\x21"),
    "PPP, compressed": (9, b"\x21"),
    "Cisco HDLC": (104, b"\x0f\0\x08\0"),
    "raw": (101, b""),
    "loopback": (0, b"\2\0\0\0"),
    "cooked with a VLAN tag": (113, _COOKED + b"\x81\0\0\2\x08\0"),
    "cooked 2 with a VLAN tag": (276, b"\x81\0\0\0\0\0\0\1\0\1\0\6" + MACS[:8] + b"\0\2\x08\0"),
    "802.11": (105, _wifi(b"\x08\x01")),
    "802.11 with QoS and four addresses": (105, _wifi(b"\x88\x03", MACS[:6] + bytes(2))),
    "802.11 with a VLAN tag": (105, _wifi(b"\x08\x01")[:-2] + b"\x81\0\0\2\x08\0"),
    "radiotap, padded": (127, b"\0\0\x09\0\2\0\0\0\x20" + _wifi(b"\x88\x01", bytes(4))),
    "PPI": (192, b"\0\0\x08\0\x69\0\0\0" + _wifi(b"\x08\x01")),
}


def pcap(frames, link_type=1, order="<", nano=False, snap=65_535):
    """`frames` are pairs of milliseconds and bytes."""
    head = struct.pack(f"{order}IHH8xII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, snap, link_type)
    records = []
    for ms, frame in frames:
        seconds, micro = divmod(round(ms * 1000), 10**6)
        sizes = len(frame[:snap]), len(frame)
        time = 1_700_000_000 + seconds, micro * (1000 if nano else 1)
        records.append(struct.pack(f"{order}4I", *time, *sizes) + frame[:snap])
    return head + b"".join(records)


def pcapng(interfaces, frames, order="<"):
    """Interfaces are (link type, digits of a second), and frames (interface, ms, bytes)."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link_type, digits in interfaces:
        blocks.append(block(1, struct.pack(f"{order}HxxIHHB7x", link_type, 65_535, 9, 1, digits)))
    for interface, ms, frame in frames:
        ticks = (1_700_000_000_000 + ms) * 10 ** (interfaces[interface][1] - 3)
        head = struct.pack(f"{order}5I", interface, *divmod(ticks, 2**32), len(frame), len(frame))
        blocks.append(block(6, head + frame))
    return b"".join(blocks)
