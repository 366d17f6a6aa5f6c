"""The floor: the processes and ZeroMQ messages that one slot needs, with no model behind them.

In each slot the base station broadcasts a grant, every SU reports, the granted SU sends a burst,
and the channel passes on a delivery. `python -m benchmarks.floor ROLE ...` is one of its nodes.
"""

import subprocess
import sys
import time

import msgpack
import zmq

from underlay.network.processes import free_ports

PACKETS = {"seqs": [1, 2], "arrivals": [0.25, 0.75]}


def slots_per_second(users: int, slots: int) -> float:
    port = str(free_ports(3))
    command = [sys.executable, "-m", "benchmarks.floor"]
    nodes = [subprocess.Popen([*command, "channel", port])]
    nodes += [subprocess.Popen([*command, "su", port, str(user)]) for user in range(users)]
    try:
        return _base_station(int(port), users, slots)
    finally:
        for node in nodes:
            node.kill()
            node.wait()


def _socket(kind: int, port: int, *, bind: bool = False) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.rcvtimeo = 120_000
    (socket.bind if bind else socket.connect)(f"tcp://127.0.0.1:{port}")
    return socket


def _base_station(port: int, users: int, slots: int) -> float:
    with (
        _socket(zmq.ROUTER, port, bind=True) as nodes,
        _socket(zmq.XPUB, port + 1, bind=True) as control,
    ):
        control.xpub_verbose = True
        for _ in range(users):
            control.recv()
        began = time.perf_counter()
        for slot in range(-20, slots):
            if slot == 0:  # every link has carried a message by now
                began = time.perf_counter()
            grant = {"type": "grant", "slot": slot, "user": slot % users, "power": 1.5, "frame": 0}
            control.send(msgpack.packb(grant))
            for _ in range(users + 1):
                nodes.recv()
                msgpack.unpackb(nodes.recv())
        return slots / (time.perf_counter() - began)


def _secondary_user(port: int, user: int) -> None:
    station, air = _socket(zmq.DEALER, port), _socket(zmq.DEALER, port + 2)
    control = _socket(zmq.SUB, port + 1)
    control.subscribe(b"")
    while True:
        grant = msgpack.unpackb(control.recv())
        slot = grant["slot"]
        if grant["user"] == user:
            air.send(msgpack.packb({"type": "burst", "slot": slot, "power": 1.5, **PACKETS}))
        report = {"type": "report", "slot": slot + 1, "arrived": slot, "direct": 0.5, "leak": 2.5}
        station.send(msgpack.packb(report))


def _channel(port: int) -> None:
    station, air = _socket(zmq.DEALER, port), _socket(zmq.ROUTER, port + 2, bind=True)
    while True:
        air.recv()
        slot = msgpack.unpackb(air.recv())["slot"]
        station.send(msgpack.packb({"type": "delivery", "slot": slot, "leak": 5.0, **PACKETS}))


if __name__ == "__main__":
    role, *numbers = sys.argv[1:]
    if role == "su":
        _secondary_user(*map(int, numbers))
    else:
        _channel(*map(int, numbers))
