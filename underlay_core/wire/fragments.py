"""Splits a datagram into packets, and puts it together again."""

FIRST, LAST = 1, 2
MAX_DATAGRAM = 65_535


def split(datagram: bytes, packet_bytes: int) -> list[bytes]:
    """Cut a datagram into payloads, each a byte of flags and at most `packet_bytes` of data.

    An empty datagram gives one payload too.
    """
    payloads = []
    for start in range(0, max(len(datagram), 1), packet_bytes):
        end = start + packet_bytes
        flags = FIRST if start == 0 else 0
        if end >= len(datagram):
            flags |= LAST
        payloads.append(bytes([flags]) + datagram[start:end])
    return payloads


class Reassembler:
    """Puts one user's datagrams together from their packets.

    Packets come in order, so a gap in the sequence numbers means that a datagram lost a piece. That
    datagram is discarded.
    """

    def __init__(self) -> None:
        self._started: bytearray | None = None
        self._expected = self._first = 0

    def skip_to(self, seq: int) -> int:
        """Note which packet comes next, and return how many came in vain if that leaves a gap."""
        if self._started is None or seq == self._expected:
            return 0
        self._started = None
        return self._expected - self._first

    def add(self, seq: int, payload: bytes) -> bytes | None:
        """Take in a packet, and return the datagram that it completes, if any."""
        if payload[0] & FIRST:
            self._started, self._first = bytearray(), seq
        elif seq != self._expected:
            self._started = None
        self._expected = seq + 1
        datagram = self._started
        if datagram is None:
            return None
        datagram += payload[1:]
        if payload[0] & LAST or len(datagram) > MAX_DATAGRAM:
            self._started = None
        return bytes(datagram) if payload[0] & LAST else None
