"""A slow link, as a TCP relay on loopback."""

import contextlib
import socket
import threading
import time


class Relay:
    """It passes what the far end sends at so many bytes a second, and counts it."""

    def __init__(self, port, far_port, rate):
        self.received = 0
        self._far, self._rate = ("127.0.0.1", far_port), rate
        self._listener = socket.create_server(("127.0.0.1", port))
        self._sockets = [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket()
                self._sockets += [near, far]
                if far.connect_ex(self._far):
                    near.close()
                    continue
                for ends in ((near, far, False), (far, near, True)):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target, is_slow):
        with contextlib.suppress(OSError):
            while data := source.recv(8192):
                if is_slow:
                    self.received += len(data)
                    time.sleep(len(data) / self._rate)
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def close(self):
        for one in self._sockets:
            with contextlib.suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()
