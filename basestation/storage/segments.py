"""Stores the record of slots and packets, as rows of fixed size in numbered segment files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from basestation.results.record import PACKET_ROW, Chunk, Shape
from basestation.storage.schema import Extent
from underlay_core.errors import InputError
from underlay_core.program.writing import sync

SEGMENT_BYTES = 16 * 2**20


class Segments:
    """Reads and appends to the record. An `Extent` says how far the record reaches.

    A segment is two files, `FIRST_SLOT.slots` and `FIRST_SLOT.packets`, so old ones can be deleted
    whole.
    """

    def __init__(self, folder: Path, shape: Shape) -> None:
        self._folder = folder
        self._shape = shape
        self._slot_row = shape.slot_row

    def segments(self) -> list[int]:
        """Return the first slot of each segment on the disk, in ascending order."""
        names = (path.stem for path in self._folder.glob("*.slots"))
        return sorted(int(name) for name in names if name.isdecimal())

    def read(self, extent: Extent) -> Iterator[Chunk]:
        """Yield the record up to `extent`, one segment at a time."""
        segments = [first for first in self.segments() if first < extent.segment]
        for first, after in zip(segments, [*segments[1:], extent.segment], strict=False):
            yield self._read_segment(first, after - first)
        if extent.slots:
            yield self._read_segment(extent.segment, extent.slots)

    def cut_back(self, extent: Extent) -> None:
        """Remove whatever was written after the checkpoint that has this extent."""
        self._folder.mkdir(exist_ok=True)
        for path in self._folder.iterdir():
            if path.stem.isdecimal() and int(path.stem) > extent.segment:
                path.unlink()
        for path, size in zip(self._paths(extent.segment), self._sizes(extent), strict=True):
            with path.open("ab") as file:
                if file.tell() < size:
                    raise InputError(f"{path} is shorter than the checkpoint says: it is damaged")
                file.truncate(size)

    def append(self, chunk: Chunk, extent: Extent, segment_bytes: int) -> Extent:
        """Write a chunk after `extent`, and return the new extent.

        A segment ends with the slot that brings it to `segment_bytes`. So segments end at the same
        slots, however the run was cut into chunks.
        """
        while len(chunk.slots):
            used = sum(self._sizes(extent))
            if used >= segment_bytes:
                self.sync(extent)
                extent, used = Extent(segment=chunk.first_slot), 0
            slots, packets = self._rows_to_fill(chunk, segment_bytes - used)
            parts = chunk.slots[:slots], chunk.packets[:packets]
            for path, rows in zip(self._paths(extent.segment), parts, strict=True):
                with path.open("ab") as file:
                    file.write(rows.tobytes())
            extent = Extent(
                segment=extent.segment, slots=extent.slots + slots, packets=extent.packets + packets
            )
            chunk = Chunk(chunk.first_slot + slots, chunk.slots[slots:], chunk.packets[packets:])
        return extent

    def sync(self, extent: Extent) -> None:
        """Wait until the newest segment has reached the disk."""
        for path in self._paths(extent.segment):
            sync(path)

    def trim(self, limit_bytes: int) -> None:
        """Delete the oldest segments until the rest fit the limit. The newest always stays."""
        segments = [self._paths(first) for first in self.segments()]
        size = sum(path.stat().st_size for paths in segments for path in paths)
        for paths in segments[:-1]:
            if size <= limit_bytes:
                return
            for path in paths:
                size -= path.stat().st_size
                path.unlink()

    def _rows_to_fill(self, chunk: Chunk, room: int) -> tuple[int, int]:
        """Count the chunk's slots and packets, up to the slot with which `room` bytes are full."""
        packets_so_far = self._shape.packet_rows(chunk.slots).sum(axis=1).cumsum()
        slots_so_far = np.arange(1, len(chunk.slots) + 1)
        sizes = slots_so_far * self._slot_row.itemsize + packets_so_far * PACKET_ROW.itemsize
        slots = min(int(np.searchsorted(sizes, room)) + 1, len(sizes))
        return slots, int(packets_so_far[slots - 1])

    def _sizes(self, extent: Extent) -> tuple[int, int]:
        """Return the bytes of the newest segment's slots, and those of its packets."""
        return extent.slots * self._slot_row.itemsize, extent.packets * PACKET_ROW.itemsize

    def _paths(self, first_slot: int) -> tuple[Path, Path]:
        stem = self._folder / f"{first_slot:012d}"
        return stem.with_suffix(".slots"), stem.with_suffix(".packets")

    def _read_segment(self, first: int, slot_count: int) -> Chunk:
        slots_path, packets_path = self._paths(first)
        slots = np.fromfile(slots_path, self._slot_row, slot_count)
        packet_count = int(self._shape.packet_rows(slots).sum())
        packets = np.fromfile(packets_path, PACKET_ROW, packet_count)
        if (len(slots), len(packets)) != (slot_count, packet_count):
            raise InputError(f"{self._folder} is damaged: rows are missing after slot {first}")
        return Chunk(first, slots, packets)
