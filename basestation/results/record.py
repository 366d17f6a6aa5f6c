"""The latest block of slots, row by row, and the digest of all the slots so far."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from underlay_core.arrays import FloatRow, FloatView, IntRow, IntView, Rows, copy_row
from underlay_core.model.streams import BLOCK

DIGEST_BYTES = 16
PACKET_ROW = np.dtype([("user", "<u4"), ("seq", "<u8"), ("arrival", "<f8"), ("slot", "<u8")])


def slot_row(users: int) -> np.dtype[Any]:
    """A slot as the record stores it. `user` is 0 in an idle slot."""
    return np.dtype(
        [
            ("frame", "<u8"),
            ("user", "<u4"),
            ("power", "<f8"),
            ("capacity", "<u4"),
            ("sent", "<u4"),
            ("delivered", "<u4"),
            ("interference", "<f8"),
            ("queue", "<u4", (users,)),
            ("direct", "<f8", (users,)),
            ("interference_gain", "<f8", (users,)),
        ]
    )


class Chunk(NamedTuple):
    """Consecutive slots of one block, and the packets that they delivered."""

    first_slot: int
    slots: Rows
    packets: Rows


class RecordBuffer:
    """Slot t is in row t % BLOCK. Whoever runs the slots calls `flush` at each block's end.

    Unless it is `recording`, only `user` and `delivered` are filled in, for the digest.
    """

    def __init__(self, users: int, recording: bool) -> None:
        self.recording = recording
        self.frame = np.zeros(BLOCK, dtype=np.int64)
        self.user = np.zeros(BLOCK, dtype=np.int64)
        self.power = np.zeros(BLOCK)
        self.capacity = np.zeros(BLOCK, dtype=np.int64)
        self.sent = np.zeros(BLOCK, dtype=np.int64)
        self.delivered = np.zeros(BLOCK, dtype=np.int64)
        self.interference = np.zeros(BLOCK)

        shape = (BLOCK if recording else 0, users)
        self.queue = np.zeros(shape, dtype=np.int64)
        self.direct = np.zeros(shape)
        self.interference_gain = np.zeros(shape)
        self.seqs = np.zeros(0, dtype=np.int64)
        self.arrivals = np.zeros(0)
        self.packets = 0

        self.flushed = 0
        self.chain = np.zeros(DIGEST_BYTES, dtype=np.uint8)

    def note_users(
        self, row: int, queue: IntView, direct: FloatView, interference: FloatView
    ) -> None:
        copy_row(queue, self.queue[row])
        copy_row(direct, self.direct[row])
        copy_row(interference, self.interference_gain[row])

    def note_packets(self, seqs: IntRow, arrivals: FloatRow) -> None:
        for index in range(len(seqs)):
            self.seqs[self.packets + index] = seqs[index]
            self.arrivals[self.packets + index] = arrivals[index]
        self.packets += len(seqs)

    def reserve(self, packets: int) -> None:
        """Make room for this many more. Compiled code cannot, so it is done beforehand."""
        if self.recording and self.packets + packets > len(self.seqs):
            self.seqs = np.resize(self.seqs, 2 * (self.packets + packets))
            self.arrivals = np.resize(self.arrivals, len(self.seqs))

    def flush(self, slot: int) -> Chunk | None:
        """Hand over the slots before `slot` that were not handed over yet, if recording."""
        first, self.flushed = self.flushed, slot
        if first == slot:
            return None
        if slot % BLOCK == 0:
            self.chain[:] = np.frombuffer(self._hash(BLOCK), dtype=np.uint8)
        return self._chunk(first, slot) if self.recording else None

    def digest(self, slot: int) -> str:
        """BLAKE2b, chained from block to block, so that a resumed run can carry it on."""
        return self._hash(slot % BLOCK).hex()

    def _hash(self, rows: int) -> bytes:
        """Each column goes in as the narrowest integers that hold it: hashing is a slow step."""
        digest = hashlib.blake2b(self.chain.tobytes(), digest_size=DIGEST_BYTES)
        for column in (self.user[:rows], self.delivered[:rows]):
            kind = np.min_scalar_type(column.max(initial=0)).newbyteorder("<")
            digest.update(bytes([kind.itemsize]) + column.astype(kind).tobytes())
        return digest.digest()

    def _chunk(self, first: int, end: int) -> Chunk:
        rows = slice(first % BLOCK, first % BLOCK + end - first)
        slots = np.empty(end - first, dtype=slot_row(self.queue.shape[1]))
        for column in slots.dtype.names or ():
            slots[column] = getattr(self, column)[rows]

        packets = np.empty(self.packets, dtype=PACKET_ROW)
        packets["user"] = np.repeat(self.user[rows], self.delivered[rows])
        packets["slot"] = np.repeat(np.arange(first, end), self.delivered[rows])
        packets["seq"] = self.seqs[: self.packets]
        packets["arrival"] = self.arrivals[: self.packets]
        self.packets = 0
        return Chunk(first, slots, packets)
