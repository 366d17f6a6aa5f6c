"""The UDP sockets and TUN devices through which delivered datagrams leave the base station."""

import functools

from basestation.core import BaseStation
from underlay_core.ports import Port, UdpOutlet, open_tun
from underlay_core.shell import Shell
from underlay_core.traffic import Tun, Udp


class Outlets:
    def __init__(self, core: BaseStation, shell: Shell) -> None:
        self._core = core
        self._ports: dict[int, Port] = {}
        for user, settings in enumerate(core.books.scenario.users, start=1):
            traffic = settings.traffic
            if isinstance(traffic, Udp):
                self._ports[user] = UdpOutlet(traffic.forward)
            elif isinstance(traffic, Tun):
                self._ports[user] = open_tun(f"underlay-bs{user}", traffic.gateway, traffic.address)
                shell.watch(self._ports[user].descriptor, functools.partial(self._answer, user))

    def forward(self) -> None:
        for user, datagram in self._core.cycle.datagrams:
            self._ports[user].write(datagram)
        self._core.cycle.datagrams.clear()

    def _answer(self, user: int) -> None:
        for packet in self._ports[user].read():
            self._core.send_downlink(user, packet)
