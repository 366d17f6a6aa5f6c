"""Takes the times and sizes of one flow's packets out of a capture."""

import struct
from array import array
from dataclasses import dataclass, field
from ipaddress import ip_address

import numpy as np

from underlay_core.arrays import Ints
from underlay_core.errors import InputError
from underlay_core.model.trace import Reading
from underlay_core.model.traffic import Flow
from underlay_core.traces.capture import link_layers
from underlay_core.traces.capture.files import Frame, frames_of
from underlay_core.traces.capture.ip import Fragment, Packet, Path, packet_at
from underlay_core.traces.series import Series

_PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmp"}


@dataclass
class _Datagram:
    """This collects a datagram's fragments. They come in any order, and the first has the ports."""

    rows: list[int] = field(default_factory=list)
    pieces: dict[int, int] = field(default_factory=dict)  # from start to end
    size: int | None = None
    path: int | None = None


class _Packets:
    """This keeps a row for each IP packet of a capture.

    The rows are in flat arrays, because a million objects would slow the garbage collector.
    """

    def __init__(self) -> None:
        self.numbers, self.microseconds, self.sizes, self.path_of = (array("q") for _ in range(4))
        self.paths: dict[Path, int] = {}
        self.skipped = 0
        self.link_types: set[int] = set()
        self._open: dict[object, _Datagram] = {}
        self._closed: dict[object, int] = {}  # their paths, for fragments that are captured twice

    def add(self, number: int, frame: Frame) -> None:
        """Add a row for the IP packet in a frame, or count the frame as skipped."""
        self.link_types.add(frame.link_type)
        if (packet := _packet_in(frame)) is None:
            self.skipped += 1
            return
        self.numbers.append(number)
        self.microseconds.append(min((frame.nanoseconds + 500) // 1000, 2**62))
        # A snap length cuts the frame short, and some programs then forget its true length.
        self.sizes.append(max(frame.length, len(frame.data), packet.end))
        self.path_of.append(self.paths.setdefault(packet.path, len(self.paths)))
        if packet.fragment:
            self._join(packet.fragment, len(self.path_of) - 1)

    def rows_by_path(self) -> Ints:
        """Return for each row the index of its path.

        A fragment whose first part was not captured joins the flow between its hosts, if they have
        only one.
        """
        between: dict[Path, list[int]] = {}
        for path, index in self.paths.items():
            if path.source_port is not None:
                between.setdefault(Path(*path[:3]), []).append(index)
        flows = [between.get(path, []) for path in self.paths]
        adopted = [found[0] if len(found) == 1 else index for index, found in enumerate(flows)]
        return np.array(adopted, dtype=np.int64).take(self.path_of)

    def _join(self, fragment: Fragment, row: int) -> None:
        """Give a fragment the path of its datagram's first fragment, as soon as that is known."""
        datagram = self._open.setdefault(fragment.datagram, _Datagram())
        datagram.rows.append(row)
        datagram.pieces[fragment.start] = fragment.end
        if fragment.is_last:
            datagram.size = fragment.end
        if fragment.start == 0:
            datagram.path = self.path_of[row]
        if datagram.path is None:
            self.path_of[row] = self._closed.get(fragment.datagram, self.path_of[row])
        else:
            self._closed[fragment.datagram] = datagram.path
            while datagram.rows:
                self.path_of[datagram.rows.pop()] = datagram.path
        if sum(end - start for start, end in datagram.pieces.items()) == datagram.size:
            del self._open[fragment.datagram]  # its number may be used again


def read_capture(content: bytes, file: str, flow: Flow | None) -> tuple[Series, Series, Reading]:
    """Return the times and sizes of a flow's packets, and what was noticed in reading them.

    Times are seconds since the flow's first packet. Sizes are frame lengths as Wireshark shows
    them.
    """
    packets = _Packets()
    for number, frame in enumerate(frames_of(content, file), start=1):
        packets.add(number, frame)
    unread = sorted(kind for kind in packets.link_types if not link_layers.is_read(kind))
    if not packets.numbers:
        raise InputError(f"{file}: {_why_none(packets, unread)}")

    rows = np.flatnonzero(_chosen(packets, flow, file))
    numbers, times, sizes = (
        np.array(column)[rows] for column in (packets.numbers, packets.microseconds, packets.sizes)
    )
    order = np.argsort(times, kind="stable")  # interfaces are written in turns
    seconds = Series((times - times.min()) / 1e6, numbers, file, "packet").in_order(order)
    lengths = Series(sizes.astype(np.float64), numbers, file, "packet").in_order(order)
    if not packets.skipped:
        return seconds, lengths, Reading()
    other = f", or are of link type {unread[0]}" if unread else ""
    note = f"passes over {packets.skipped:,} of its frames, which are not IP{other}."
    return seconds, lengths, Reading(notes=(note,), skipped=packets.skipped)


def _packet_in(frame: Frame) -> Packet | None:
    try:
        offset = link_layers.ip_offset(frame.data, frame.link_type)
        return None if offset is None else packet_at(frame.data, offset)
    except (IndexError, struct.error):
        return None


def _why_none(packets: _Packets, unread: list[int]) -> str:
    if unread:
        return f"link type {unread[0]} is not read. Export the packet list from Wireshark as CSV."
    if any(map(link_layers.is_wireless, packets.link_types)):
        return (
            f"none of its {packets.skipped:,} frames shows an IP packet, as when 802.11 is "
            "encrypted. Export the packet list from Wireshark as CSV, and choose with 'where'."
        )
    return f"the capture holds no IP packets, and {packets.skipped:,} other frames"


def _chosen(packets: _Packets, flow: Flow | None, file: str) -> np.ndarray:
    """Mark the rows of the wanted flow. If there is none, or no clear one, list the largest."""
    paths, path_of = list(packets.paths), packets.rows_by_path()
    counts = np.bincount(path_of, minlength=len(paths))
    chosen: np.ndarray = np.array([_matches(path, flow or Flow()) for path in paths])[path_of]
    flows = np.count_nonzero(counts)
    if chosen.any() and (flow is not None or flows == 1):
        return chosen
    problem = f"there are {flows} flows" if chosen.any() else "no packet matches the flow"
    largest = np.argsort(-counts, kind="stable")[: min(flows, 10)]
    listed = "".join(f"\n  {_described(paths[at])}: {counts[at]} packets" for at in largest)
    raise InputError(
        f'{file}: {problem}. Choose as in flow = {{ destination = "HOST:PORT" }}, '
        f"or take all with flow = {{}}. The largest:{listed}"
    )


def _matches(path: Path, flow: Flow) -> bool:
    ends = (
        (flow.source, path.source, path.source_port),
        (flow.destination, path.destination, path.destination_port),
    )
    return flow.protocol in (None, _PROTOCOLS.get(path.protocol)) and all(
        wanted is None or wanted.lower() in (str(ip_address(host)), _end(host, port), f":{port}")
        for wanted, host, port in ends
    )


def _end(host: bytes, port: int | None) -> str:
    name = str(ip_address(host))
    if port is None:
        return name
    return f"[{name}]:{port}" if ":" in name else f"{name}:{port}"


def _described(path: Path) -> str:
    protocol = _PROTOCOLS.get(path.protocol, f"protocol {path.protocol}")
    source = _end(path.source, path.source_port)
    destination = _end(path.destination, path.destination_port)
    return f"{protocol} from {source} to {destination}"
