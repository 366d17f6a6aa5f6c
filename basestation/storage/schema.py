"""What a checkpoint stores."""

from typing import Any

from msgspec import Struct

from basestation.results.queued import QueuedPackets
from basestation.results.summary import Summary

# A change to this file, or to any class's SAVED, is a new version. A name that is only added needs
# no migration if a resumed run may start it at its first value.
VERSION = 4

# An object's attributes by name: numbers, arrays as little-endian bytes, and further such states.
State = dict[str, Any]


class Extent(Struct, frozen=True, kw_only=True):
    """Where the record ends. Anything beyond is torn, or was written after this checkpoint.

    `checks` has the CRC-32 of each segment's slots and packets, by its first slot. Checkpoints
    before version 4 have none.
    """

    segment: int = 0
    slots: int = 0
    packets: int = 0
    checks: dict[int, tuple[int, int]] = {}


class Checkpoint(Struct, frozen=True, kw_only=True):
    """A run as it stands between two steps: enough to resume it, report on it and export it."""

    version: int = VERSION
    summary: Summary
    queues: list[QueuedPackets]
    cycle: State
    # A built-in policy's `_SAVED`; the pickle of a user's policy; or None, if there is neither.
    policy: State | bytes | None
    record: Extent | None = None
