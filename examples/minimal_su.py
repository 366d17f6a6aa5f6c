"""An SU written from docs/reference/protocol.md alone, with pyzmq and msgpack.

It makes up its own traffic, a packet every second slot, and takes the next free user.

    python examples/minimal_su.py [tcp://127.0.0.1:5550 [tcp://127.0.0.1:5560]]
"""

import secrets
import sys
import time
from typing import Any

import msgpack
import zmq

Message = dict[str, Any]


def arrived_before(slot: int) -> int:
    return (slot + 1) // 2


def arrival_time(seq: int) -> float:
    return 2 * seq + 0.5


class MinimalSu:
    def __init__(self, station: str, channel: str) -> None:
        host, port = station.rsplit(":", 1)
        self.context = zmq.Context()
        self.station = self.connect(zmq.DEALER, station)
        self.control = self.connect(zmq.SUB, f"{host}:{int(port) + 1}")
        self.channel = self.connect(zmq.DEALER, channel)
        self.hello: Message = {"protocol": 1, "role": "su", "attempt": 0, "epoch": None}
        self.part: Message = {}
        self.heard: set[zmq.Socket[bytes]] = set()

    def connect(self, kind: int, address: str) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = self.context.socket(kind)
        socket.linger = 500
        if kind == zmq.SUB:
            socket.subscribe(b"")
        else:
            socket.routing_id = secrets.token_hex(8).encode()
        socket.connect(address)
        return socket

    def send(self, socket: zmq.Socket[bytes], kind: str, **fields: Any) -> None:
        if socket.poll(0, zmq.POLLOUT):  # or else drop it: what matters is asked for again
            socket.send(msgpack.packb({"type": kind, **fields}))

    def run(self) -> None:
        poller, next_hello = zmq.Poller(), 0.0
        for socket in (self.station, self.control, self.channel):
            poller.register(socket, zmq.POLLIN)
        while True:
            if time.monotonic() >= next_hello:
                next_hello = time.monotonic() + 0.25
                self.say_hello()
                self.send(self.channel, "ping")
            for socket, _ in poller.poll(50):
                message = msgpack.unpackb(socket.recv())
                if message["type"] == "end":
                    self.send(self.station, "bye")
                    self.context.destroy()
                    return
                self.handle(socket, message)

    def say_hello(self) -> None:
        ready = {self.control, self.channel} <= self.heard
        self.send(self.station, "hello", **self.hello, ready=ready)

    def handle(self, socket: zmq.Socket[bytes], message: Message) -> None:
        kind, epoch = message["type"], self.hello["epoch"]
        is_current = epoch is not None and message.get("epoch") == epoch
        if is_current:
            self.heard.add(socket)

        if kind == "refusal":
            sys.exit(f"refused: {message['reason']}")
        elif kind == "ping":
            self.say_hello()
        elif kind == "welcome" and message["attempt"] == self.hello["attempt"]:
            [self.part] = message["users"]
            self.hello.update(run=message["run"], epoch=message["epoch"])
        elif kind == "rejoin" and message["attempt"] == self.hello["attempt"]:
            self.hello.update(epoch=None, attempt=message["attempt"] + 1)
            self.heard.clear()
        elif kind == "poll" and is_current:
            self.send(self.channel, "probe", **self.credentials(message), slots=message["slots"])
        elif kind == "pilot":
            slots = range(message["slot"], message["slot"] + len(message["direct"]))
            del message["type"]
            self.send(self.station, "report", **message, arrived=list(map(arrived_before, slots)))
        elif kind == "grant" and is_current and message["user"] == self.part["user"]:
            # Its buffer never fills, so its queue is simply the packets from `head` on.
            seqs = list(range(message["head"], message["head"] + message["packets"]))
            packets = {"seqs": seqs, "arrivals": list(map(arrival_time, seqs))}
            self.send(
                self.channel,
                "burst",
                **self.credentials(message),
                power=message["power"],
                **packets,
            )

    def credentials(self, message: Message) -> Message:
        return {key: message[key] for key in ("slot", "epoch", "user")} | {
            "ticket": self.part["ticket"]
        }


if __name__ == "__main__":
    defaults = ["tcp://127.0.0.1:5550", "tcp://127.0.0.1:5560"]
    MinimalSu(*sys.argv[1:], *defaults[len(sys.argv) - 1 :]).run()
