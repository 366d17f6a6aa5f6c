"""The append-only record of slots and packets: fixed-size rows in numbered segment files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from basestation.results.record import PACKET_ROW, Chunk, Shape
from basestation.storage.schema import Extent
from underlay_core.errors import InputError
from underlay_core.program.writing import sync

SEGMENT_BYTES = 16 * 2**20


class Segments:
    """`FIRST_SLOT.slots` and `FIRST_SLOT.packets` make a segment. Old ones can be deleted whole."""

    def __init__(self, folder: Path, shape: Shape) -> None:
        self._folder = folder
        self._slot_row = shape.slot_row

    def segments(self) -> list[int]:
        names = (path.stem for path in self._folder.glob("*.slots"))
        return sorted(int(name) for name in names if name.isdecimal())

    def read(self, extent: Extent) -> Iterator[Chunk]:
        """A segment at a time, up to the checkpoint's extent."""
        segments = [first for first in self.segments() if first < extent.segment]
        for first, after in zip(segments, [*segments[1:], extent.segment], strict=False):
            yield self._read_segment(first, after - first)
        if extent.slots:
            yield self._read_segment(extent.segment, extent.slots)

    def cut_back(self, extent: Extent) -> None:
        """Remove whatever was written after the checkpoint."""
        self._folder.mkdir(exist_ok=True)
        for path in self._folder.iterdir():
            if path.stem.isdecimal() and int(path.stem) > extent.segment:
                path.unlink()
        sizes = extent.slots * self._slot_row.itemsize, extent.packets * PACKET_ROW.itemsize
        for path, size in zip(self._paths(extent.segment), sizes, strict=True):
            with path.open("ab") as file:
                if file.tell() < size:
                    raise InputError(f"{path} is shorter than the checkpoint says: it is damaged")
                file.truncate(size)

    def append(self, chunk: Chunk, extent: Extent, segment_bytes: int) -> Extent:
        """Segments end at the same slots, however the slots were cut into chunks."""
        while len(chunk.slots):
            used = extent.slots * self._slot_row.itemsize + extent.packets * PACKET_ROW.itemsize
            if used >= segment_bytes:
                self.sync(extent)
                extent, used = Extent(segment=chunk.first_slot), 0
            delivered = (
                chunk.slots["delivered"].reshape(len(chunk.slots), -1).sum(1, np.int64).cumsum()
            )
            sizes = np.arange(1, len(delivered) + 1) * self._slot_row.itemsize
            sizes += delivered * PACKET_ROW.itemsize
            slots = min(int(np.searchsorted(sizes, segment_bytes - used)) + 1, len(sizes))
            packets = int(delivered[slots - 1])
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

    def _paths(self, first_slot: int) -> tuple[Path, Path]:
        stem = self._folder / f"{first_slot:012d}"
        return stem.with_suffix(".slots"), stem.with_suffix(".packets")

    def _read_segment(self, first: int, slot_count: int) -> Chunk:
        slots_path, packets_path = self._paths(first)
        slots = np.fromfile(slots_path, self._slot_row, slot_count)
        packet_count = int(slots["delivered"].sum())
        packets = np.fromfile(packets_path, PACKET_ROW, packet_count)
        if (len(slots), len(packets)) != (slot_count, packet_count):
            raise InputError(f"{self._folder} is damaged: rows are missing after slot {first}")
        return Chunk(first, slots, packets)
