import math

import zmq

from tests.support.nodes import wait_until
from underlay.network.processes import free_ports
from underlay_core.addresses import Address
from underlay_core.node.core import Core, Link
from underlay_core.node.shell import Shell
from underlay_core.wire.messages import Downlink, Ping, decode
from underlay_core.wire.sockets import Sockets


class Choosy(Core):
    def tick(self, now):
        self.topics, self.deadline = (b"mine",), math.inf


def test_new_topics_are_subscribed_to_before_the_old_ones_are_given_up():
    with zmq.Context() as context, context.socket(zmq.XPUB) as control, Sockets("su") as sockets:
        control.rcvtimeo, control.linger = 60_000, 0
        address = Address("127.0.0.1", control.bind_to_random_port("tcp://127.0.0.1"))
        shell = Shell(Choosy(), sockets)
        shell.dial(Link.CONTROL, zmq.SUB, address, "basestation")
        assert control.recv() == b"\x01"
        shell.step()
        assert [control.recv(), control.recv()] == [b"\x01mine", b"\x00"]


def test_what_waits_for_a_peer_that_reads_nothing_is_bounded_in_bytes(monkeypatch):
    monkeypatch.setattr("underlay_core.node.shell.MOST_WAITING", 10 * 60_000)
    large, core = Downlink(user=1, payload=bytes(60_000)), Core()
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer, Sockets("su") as sockets:
        address = Address("127.0.0.1", free_ports(1))
        listener = sockets.listen(zmq.ROUTER, address, admit=["su"])
        Shell(core, sockets).attach(Link.STATION, listener)
        peer.rcvhwm, peer.rcvbuf, peer.linger = 1, 4096, 0
        peer.connect(str(address))
        peer.send(b"")
        name, _ = listener.recv_multipart()
        for _ in range(2000):
            core.send(Link.STATION, large, name)

        waited = []

        def has_room_again():
            core.send(Link.STATION, Ping(), name)
            while peer.poll(0):
                waited.append(decode(peer.recv()))
            return Ping() in waited

        wait_until(has_room_again, "room")
    assert 10 <= waited.count(large) < 300  # the system's buffers hold some too
