"""Stores a row of packets compactly, at 16 bytes each."""

import numpy as np

from underlay_core.arrays import Floats, Ints, copy_row, float_view, int_view


class Packets:
    """Holds the sequence number and arrival time of each packet, and the payload of a real one.

    Only the first `count` entries of `seqs` and `arrivals` are in use. The arrays never shrink,
    because resizing them in every slot would leave the heap full of holes.
    """

    def __init__(self) -> None:
        self.count = 0
        self.payloads: list[bytes] = []
        self.seqs, self.arrivals = int_view([]), float_view([])

    def append(self, seqs: Ints, arrivals: Floats) -> None:
        """Add packets at the end, and grow the arrays if they are full."""
        start, self.count = self.count, self.count + len(seqs)
        if self.count > len(self.seqs):
            size = self.count + self.count // 2
            self.seqs = int_view(np.resize(self.seqs, size))
            self.arrivals = float_view(np.resize(self.arrivals, size))
        copy_row(seqs, self.seqs[start : self.count])
        copy_row(arrivals, self.arrivals[start : self.count])

    def at(
        self, places: list[slice]
    ) -> tuple[tuple[int, ...], tuple[float, ...], tuple[bytes, ...]]:
        """Return the sequence numbers, arrival times and payloads in these stretches of the row."""
        seqs: list[int] = []
        arrivals: list[float] = []
        payloads: list[bytes] = []
        for place in places:
            seqs += self.seqs[place]
            arrivals += self.arrivals[place]
            payloads += self.payloads[place]
        return tuple(seqs), tuple(arrivals), tuple(payloads)

    def cut(self, start: int, end: int) -> None:
        """Remove the packets from place `start` up to `end`, and move up those behind them."""
        before, self.count = self.count, self.count - (end - start)
        self.seqs[start : self.count] = self.seqs[end:before]
        self.arrivals[start : self.count] = self.arrivals[end:before]
        del self.payloads[start:end]
