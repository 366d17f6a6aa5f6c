"""A slow or a long link, as a TCP relay on loopback."""

import contextlib
import math
import queue
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

_Pieces = queue.Queue[tuple[float, bytes]]  # each with the time at which it is due


class Relay:
    """What the far end sends passes at `rate` bytes a second, and is counted. Both ways take
    `delay` seconds."""

    def __init__(self, port: int, far_port: int, rate: float = math.inf, delay: float = 0) -> None:
        self.received = 0
        self._far, self._rate, self._delay = ("127.0.0.1", far_port), rate, delay
        self._listener = socket.create_server(("127.0.0.1", port))
        self._sockets = [self._listener]
        _start(self._accept)

    def close(self) -> None:
        for one in self._sockets:
            with contextlib.suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()

    def _accept(self) -> None:
        while True:
            near, far = self._listener.accept()[0], socket.socket()
            self._sockets += [near, far]
            if far.connect_ex(self._far):
                near.close()
                continue
            for source, target in ((near, far), (far, near)):
                target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                pieces: _Pieces = queue.Queue()
                _start(self._take, source, pieces, source is far)
                _start(_give, pieces, target)

    def _take(self, source: socket.socket, pieces: _Pieces, is_far: bool) -> None:
        try:
            while data := source.recv(8192):
                if is_far and self._rate < math.inf:
                    self.received += len(data)
                    time.sleep(len(data) / self._rate)
                pieces.put((time.monotonic() + self._delay, data))
        finally:
            pieces.put((0, b""))


def _give(pieces: _Pieces, target: socket.socket) -> None:
    while (piece := pieces.get())[1]:
        if (wait := piece[0] - time.monotonic()) > 0:
            time.sleep(wait)
        target.sendall(piece[1])
    target.shutdown(socket.SHUT_RDWR)


def _start(work: Callable[..., None], *arguments: Any) -> None:
    def until_closed() -> None:
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=until_closed, daemon=True).start()
