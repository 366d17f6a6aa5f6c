"""Takes in real packets for this node's users, from UDP sockets and TUN devices."""

import functools
import time

from su_node.core import SecondaryUser
from underlay_core.model.traffic import Live, Tun, Udp
from underlay_core.node.shell import Shell
from underlay_core.program.logs import log
from underlay_core.wire.ports import Port, open_tun, open_udp_listener


class Ingress:
    """Keeps a port open for each user with live traffic, and offers its datagrams to the core."""

    def __init__(self, core: SecondaryUser, shell: Shell, may_expose: bool) -> None:
        self._core = core
        self._shell = shell
        self._may_expose = may_expose
        self._traffic: dict[int, Live] = {}
        self._ports: dict[int, Port] = {}

    def attend(self) -> None:
        """Bring the ports in line with the core's users, and write out the downlink's packets.

        Call this after every step of the core, because a new welcome may change its users.
        """
        if self._core.live_traffic != self._traffic:
            self._reopen()
        for downlink in self._core.downlinks:
            if downlink.user in self._ports:
                self._ports[downlink.user].write(downlink.payload)
        self._core.downlinks.clear()

    def _reopen(self) -> None:
        for port in self._ports.values():
            self._shell.forget(port.descriptor)
            port.close()
        self._traffic = self._core.live_traffic
        self._ports = {user: self._open(user, traffic) for user, traffic in self._traffic.items()}
        for user, port in self._ports.items():
            self._shell.watch(port.descriptor, functools.partial(self._read, user, port))

    def _open(self, user: int, traffic: Live) -> Port:
        if isinstance(traffic, Udp):
            port = open_udp_listener(traffic.listen, may_expose=self._may_expose)
            log.info("user %d takes datagrams at UDP %s", user, traffic.listen)
        else:
            assert isinstance(traffic, Tun)
            address, gateway = traffic.address, traffic.gateway
            port = open_tun(f"underlay-su{user}", address, gateway)
            log.info("user %d has the IP address %s, and its gateway is %s", user, address, gateway)
        return port

    def _read(self, user: int, port: Port) -> None:
        for datagram in port.read():
            self._core.offer(user, datagram, time.monotonic())
