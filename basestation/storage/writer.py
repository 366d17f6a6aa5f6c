"""Writes the record and the checkpoints from a thread, so that the disk never holds up a slot."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec
from msgspec.structs import replace

from basestation.results.record import Chunk, RecordBuffer
from basestation.storage.folder import RunFolder
from basestation.storage.schema import Checkpoint, Extent
from basestation.storage.segments import SEGMENT_BYTES
from underlay_core.errors import RunError
from underlay_core.limits import MIB

Pending = Callable[[], Checkpoint]


class FolderWriter:
    def __init__(
        self, folder: RunFolder, record: RecordBuffer, resumed: Checkpoint | None = None
    ) -> None:
        extent = ((resumed and resumed.record) or Extent()) if record.recording else None
        self._folder = folder
        self._record = folder.segments(record.shape)
        self._extent = extent
        limit = folder.manifest.record_limit_mib
        self._limit = limit * MIB if limit else None
        self._segment_bytes = min(SEGMENT_BYTES, self._limit // 8) if self._limit else SEGMENT_BYTES
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._writing: Future[None] | None = None
        self.took = 0.0  # seconds of the processor, for the last write
        if extent is not None:
            self._record.cut_back(extent)

    @property
    def busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def save(self, chunks: list[Chunk], checkpoint: Checkpoint | Pending | None = None) -> None:
        """Raises RunError if the write before this one failed."""
        self.wait()
        self._writing = self._thread.submit(self._write, chunks, checkpoint)

    def wait(self) -> None:
        """After a failure it always raises: the record has a hole, so nothing may follow it."""
        try:
            if self._writing:
                self._writing.result()
        except OSError as error:
            raise RunError(
                f"cannot write to {self._folder.path}: {error.strerror}. "
                "What was written up to the last checkpoint is whole"
            ) from None

    def close(self) -> None:
        self._thread.shutdown()

    def _write(self, chunks: list[Chunk], checkpoint: Checkpoint | Pending | None) -> None:
        """The record reaches the disk before the checkpoint that counts on it."""
        began = time.thread_time()
        if self._extent is not None:
            for chunk in chunks:
                self._extent = self._record.append(chunk, self._extent, self._segment_bytes)
            if checkpoint:
                self._record.sync(self._extent)
        if checkpoint:
            whole = checkpoint() if callable(checkpoint) else checkpoint
            checkpoint = replace(whole, record=self._extent)
            self._folder.write_checkpoint(msgspec.msgpack.encode(checkpoint))
            if self._limit:
                self._record.trim(self._limit)
        self.took = time.thread_time() - began
