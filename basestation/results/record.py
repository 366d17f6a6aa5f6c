"""The latest block of slots, row by row, and the digest of all the slots so far."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from underlay_core.arrays import FloatRow, IntRow, Ints, Rows
from underlay_core.limits import ONE_CHANNEL
from underlay_core.model.streams import BLOCK
from underlay_core.scenario.schema import Scenario

DIGEST_BYTES = 16
PACKET_ROW = np.dtype([("user", "<u4"), ("seq", "<u8"), ("arrival", "<f8"), ("slot", "<u8")])


class Shape(NamedTuple):
    """The sizes that decide the layout of a record."""

    users: int
    channels: int | None  # None in the paper's scenario, whose record knows of none
    full_buffers: tuple[int, ...] = ()  # the numbers of the users whose packets get no rows
    has_scanned: bool = False  # whether it says which channels were sensed, since not all are

    @classmethod
    def of(cls, scenario: Scenario) -> "Shape":
        channels = len(scenario.channels) if scenario.has_spectrum else None
        full = [number for number, user in enumerate(scenario.users, 1) if user.has_full_buffer]
        return cls(len(scenario.users), channels, tuple(full), bool(scenario.sensed_at_once))

    def packet_rows(self, slots: Rows) -> Ints:
        """Count, by slot and channel, the rows of packets that belong to these rows of slots."""
        counts = np.where(np.isin(slots["user"], self.full_buffers), 0, slots["delivered"])
        return counts.astype(np.int64).reshape(len(slots), self.channels or 1)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the truth values that it has for each slot and channel."""
        if not self.channels:
            return ()
        return ("sensed", "active", "scanned") if self.has_scanned else ("sensed", "active")

    @property
    def slot_row(self) -> np.dtype[Any]:
        """A slot as the record stores it. `user` is 0 on an idle channel."""
        each = (self.channels,) if self.channels else ()
        return np.dtype(
            [
                ("frame", "<u8"),
                ("user", "<u4", each),
                ("power", "<f8", each),
                ("capacity", "<u4", each),
                ("sent", "<u4", each),
                ("delivered", "<u4", each),
                ("interference", "<f8", each),
                *((name, "?", each) for name in self.states),
                ("queue", "<u4", (self.users,)),
                ("direct", "<f8", (*each, self.users)),
                ("interference_gain", "<f8", (*each, self.users)),
            ]
        )


class Chunk(NamedTuple):
    """Consecutive slots of one block, and the packets that they delivered."""

    first_slot: int
    slots: Rows
    packets: Rows

    def since(self, slot: int) -> "Chunk":
        """Leave out the slots before this one."""
        if slot <= self.first_slot:
            return self
        later = self.packets["slot"] >= slot
        return Chunk(slot, self.slots[slot - self.first_slot :], self.packets[later])


class RecordBuffer:
    """Holds one block of slots. Whoever runs them calls `flush` at each block's end.

    Slot t is in row t % BLOCK. The flat arrays but `frame` have an entry for each of a row's
    channels. The users' queues and gains and the packets are kept only while `recording`.
    Unless it `is_detailed`, it keeps only what the digest needs, which saves a tenth of the
    simulator's time.
    """

    COMPILED_IN = ONE_CHANNEL
    # A checkpoint stores the current block, for the digest and the live page.
    SAVED = (
        "frame", "user", "power", "capacity", "sent", "delivered", "interference", "sensed",
        "active", "scanned", "packets", "flushed", "chain",
    )  # fmt: skip

    def __init__(self, shape: Shape, recording: bool) -> None:
        self.shape = shape
        self.channels = shape.channels or 1
        self.recording = recording
        self.is_detailed = recording or shape.channels is not None  # the report shows the channels

        size = BLOCK * self.channels
        self.frame = np.zeros(BLOCK, dtype=np.int64)
        self.user = np.zeros(size, dtype=np.int64)
        self.power = np.zeros(size)
        self.capacity = np.zeros(size, dtype=np.int64)
        self.sent = np.zeros(size, dtype=np.int64)
        self.delivered = np.zeros(size, dtype=np.int64)
        self.interference = np.zeros(size)
        self.sensed = np.zeros(size, dtype=bool)
        self.active = np.zeros(size, dtype=bool)
        self.scanned = np.zeros(size, dtype=bool)

        rows = BLOCK if recording else 0
        self.queue = np.zeros((rows, shape.users), dtype=np.int64)
        self.direct = np.zeros((rows, self.channels * shape.users))
        self.interference_gain = np.zeros_like(self.direct)
        self.seqs = np.zeros(0, dtype=np.int64)
        self.arrivals = np.zeros(0)
        self.packets = 0

        self.flushed = 0
        self.chain = np.zeros(DIGEST_BYTES, dtype=np.uint8)

    def note_burst(self, slot: int, channel: int, user: int, delivered: int, felt: float) -> None:
        """Note a channel's user, how many packets got through, and what its primary user felt."""
        at = slot % BLOCK * self.channels + channel
        self.user[at] = user + 1
        self.delivered[at] = delivered
        if self.is_detailed:
            self.interference[at] = felt

    def note_packets(self, seqs: IntRow, arrivals: FloatRow) -> None:
        """Note the numbers and arrival times of the packets that a burst has delivered."""
        if self.recording:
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
        """Hash the slots before this one, block by block, so that a resumed run can go on."""
        if slot % BLOCK == 0 and self.flushed < slot:  # the block has not joined the chain yet
            return _hash(self._hash(BLOCK), self.user[:0], self.delivered[:0]).hex()
        return self._hash(slot % BLOCK).hex()

    def _hash(self, rows: int) -> bytes:
        end = rows * self.channels
        return _hash(self.chain.tobytes(), self.user[:end], self.delivered[:end])

    def _chunk(self, first: int, end: int) -> Chunk:
        rows = slice(first % BLOCK, first % BLOCK + end - first)
        slots = np.empty(end - first, dtype=self.shape.slot_row)
        for column in slots.dtype.names or ():
            slots[column] = getattr(self, column).reshape(BLOCK, *slots[column].shape[1:])[rows]

        delivered = self.shape.packet_rows(slots).ravel()
        packets = np.empty(self.packets, dtype=PACKET_ROW)
        packets["user"] = np.repeat(slots["user"].ravel(), delivered)
        packets["slot"] = np.repeat(np.arange(first, end).repeat(self.channels), delivered)
        packets["seq"] = self.seqs[: self.packets]
        packets["arrival"] = self.arrivals[: self.packets]
        self.packets = 0
        return Chunk(first, slots, packets)


def _hash(chain: bytes, *columns: Ints) -> bytes:
    """Each column goes in as the narrowest integers that hold it: hashing is a slow step."""
    digest = hashlib.blake2b(chain, digest_size=DIGEST_BYTES)
    for column in columns:
        kind = np.min_scalar_type(column.max(initial=0)).newbyteorder("<")
        digest.update(bytes([kind.itemsize]) + column.astype(kind).tobytes())
    return digest.digest()
