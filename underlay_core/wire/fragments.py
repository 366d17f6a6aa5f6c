"""A datagram as packets of at most `packet_bytes`, each behind one byte of flags."""

FIRST, LAST = 1, 2
MAX_DATAGRAM = 65_535


def split(datagram: bytes, packet_bytes: int) -> list[bytes]:
    starts = range(0, max(len(datagram), 1), packet_bytes)
    return [
        bytes([FIRST * (start == 0) | LAST * (start == starts[-1])])
        + datagram[start : start + packet_bytes]
        for start in starts
    ]


class Reassembler:
    """Packets come in order, so a gap in the numbers means that a datagram lost a piece."""

    def __init__(self) -> None:
        self._started: bytearray | None = None
        self._expected = 0

    def add(self, seq: int, payload: bytes) -> bytes | None:
        """The datagram that this packet completes, if any."""
        if payload[0] & FIRST:
            self._started = bytearray()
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
