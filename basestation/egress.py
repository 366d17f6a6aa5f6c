"""Sends delivered datagrams out of the base station, through UDP sockets and TUN devices."""

import functools

from basestation.protocol.core import BaseStation
from underlay_core.model.traffic import Tun, Udp
from underlay_core.node.shell import Shell
from underlay_core.wire.ports import Port, UdpSender, open_tun


class Egress:
    """Keeps a port open for each user with live traffic."""

    def __init__(self, core: BaseStation, shell: Shell) -> None:
        self._core = core
        self._ports: dict[int, Port] = {}
        for user, settings in enumerate(core.run.scenario.users, start=1):
            traffic = settings.traffic
            if isinstance(traffic, Udp):
                self._ports[user] = UdpSender(traffic.forward)
            elif isinstance(traffic, Tun):
                self._ports[user] = open_tun(f"underlay-bs{user}", traffic.gateway, traffic.address)
                shell.watch(self._ports[user].descriptor, functools.partial(self._answer, user))

    def forward(self) -> None:
        """Write each datagram that has been delivered to its user's port."""
        for user, datagram in self._core.exchange.datagrams:
            self._ports[user].write(datagram)
        self._core.exchange.datagrams.clear()

    def _answer(self, user: int) -> None:
        """Send what the host has written to a user's TUN device back to that user."""
        for packet in self._ports[user].read():
            self._core.send_downlink(user, packet)
