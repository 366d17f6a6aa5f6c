import math

import zmq

from underlay_core.addresses import Address
from underlay_core.node.core import Core, Link
from underlay_core.node.shell import Shell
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
