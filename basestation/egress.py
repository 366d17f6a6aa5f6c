"""The UDP sockets and TUN devices through which delivered datagrams leave the base station."""

import functools

from basestation.protocol.core import BaseStation
from underlay_core.model.traffic import Tun, Udp
from underlay_core.node.shell import Shell
from underlay_core.wire.ports import Port, UdpSender, open_tun


class Egress:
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
        for user, datagram in self._core.exchange.datagrams:
            self._ports[user].write(datagram)
        self._core.exchange.datagrams.clear()

    def _answer(self, user: int) -> None:
        for packet in self._ports[user].read():
            self._core.send_downlink(user, packet)
