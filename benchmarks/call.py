"""A call through the real-time network: its delays from outside, beside the reported ones.

The call is made up, unless `python -m benchmarks.call FILE` names a capture of one over Ethernet.
"""

import random
import select
import socket
import sys
import tempfile
import time
from pathlib import Path

import dpkt
import numpy as np

import underlay
from benchmarks.measuring import running
from underlay.network.processes import free_ports

Call = list[tuple[float, bytes]]  # seconds from the start, and a datagram

LAST_WAIT = 5.0


def _made_up() -> Call:
    """G.711 over RTP, for ten seconds."""
    draw = random.Random(1)
    return [(0.02 * number, draw.randbytes(172)) for number in range(500)]


def _captured(path: Path) -> Call:
    with path.open("rb") as file:
        frames = [
            (at, dpkt.ethernet.Ethernet(data)) for at, data in dpkt.pcap.UniversalReader(file)
        ]
    return [(float(at - frames[0][0]), bytes(frame.ip.udp.data)) for at, frame in frames]


def _play(call: Call, phone: socket.socket, port: int) -> tuple[list[float], Call]:
    """When each datagram went in, and what came out when."""
    sent: list[float] = []
    received: Call = []
    start = time.monotonic()
    for due, datagram in [*call, (call[-1][0] + LAST_WAIT, None)]:
        while len(received) < len(call) and (wait := start + due - time.monotonic()) > 0:
            if select.select([phone], [], [], wait)[0]:
                received.append((time.monotonic(), phone.recv(65_535)))
        if datagram is not None:
            sent.append(time.monotonic())
            phone.sendto(datagram, ("127.0.0.1", port))
    return sent, received


def main(call: Call | None = None) -> None:
    call, port = call or _made_up(), free_ports(2)
    udp = f'{{model="udp", listen="127.0.0.1:{port}", forward="127.0.0.1:{port + 1}"}}'
    settings = ["--set", f"user.1.traffic={udp}", "--set", "user.2.traffic.rate=0.5"]
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as phone:
        phone.bind(("127.0.0.1", port + 1))
        with running("paper", "--realtime", *settings, "--out", folder):
            sent, received = _play(call, phone, port)
        run = underlay.open_run(folder)
        reported = run.packets["delay"][run.packets["user"] == 1]
    if [datagram for _, datagram in received] != [datagram for _, datagram in call]:
        raise RuntimeError(f"{len(call)} datagrams went in, and {len(received)} others came out")
    outside = (np.array([at for at, _ in received]) - sent) * 1000 / run.summary.slot_ms
    print(
        f"all {len(call)} datagrams intact and in order; mean delay in slots {outside.mean():.2f} "
        f"from outside, {reported.mean():.2f} as reported; "
        f"the largest difference {np.abs(outside - reported).max():.2f}"
    )


if __name__ == "__main__":
    main(_captured(Path(sys.argv[1])) if sys.argv[1:] else None)
