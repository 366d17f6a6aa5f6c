"""Reading a capture, beside one of a tenth of its size."""

import itertools
import tempfile
import time
from pathlib import Path

import dpkt

import underlay
from benchmarks.measuring import interleaved

_speeds = itertools.count(1)  # a trace that was read before with the same keys is remembered


def _write(path: Path, packets: int) -> Path:
    udp = dpkt.udp.UDP(sport=4000, dport=5000, data=bytes(100))
    frame = bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=17, data=udp)))
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for number in range(packets):
            writer.writepkt(frame, 1_700_000_000 + number / 50)
    return path


def _milliseconds(path: Path) -> float:
    traffic = {"model": "trace", "file": path, "speed": next(_speeds)}
    began = time.perf_counter()
    underlay.load_scenario("paper", {"user.1.traffic": traffic, "slots": "endless"})
    return 1000 * (time.perf_counter() - began)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        large, small = (_write(Path(folder, str(size)), size) for size in (1_000_000, 100_000))
        times = interleaved(3, lambda: _milliseconds(large), lambda: _milliseconds(small))
    print("ms for a million packets, and for 100,000:", times)
