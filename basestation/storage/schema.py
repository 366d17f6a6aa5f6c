"""What a checkpoint stores. These classes are the format.

A field is filled from the attribute of the same name. To rename an attribute, rename its field and
keep the stored key with `field(name=...)`. Any other change is a new VERSION, with a migration.
"""

from msgspec import Struct

from basestation.results.queued import QueuedPackets
from basestation.results.summary import Summary

VERSION = 3

Array = bytes  # little-endian; the scenario gives its shape


class Saved(Struct, frozen=True, kw_only=True):
    pass


class SavedHistory(Saved, frozen=True, kw_only=True):
    users: Array
    primary: Array
    peaks: Array
    peak: float
    start: int
    spacing: int
    count: int
    due: int


class SavedCounters(Saved, frozen=True, kw_only=True):
    arrived: Array
    delivered: Array
    queue: Array
    dropped: Array
    lost: Array
    expired: Array
    outages: Array
    last_empty: Array
    longest_queue: Array
    delay_sum: Array
    longest_delay: Array
    histogram: Array
    frames: int
    bursts: int
    interference_sum: float
    interference_max: float
    violations: int
    timeline: SavedHistory
    batches: SavedHistory


class SavedRecord(Saved, frozen=True, kw_only=True):
    """Of the current block, for the digest and the live page."""

    frame: Array
    user: Array
    power: Array
    capacity: Array
    sent: Array
    delivered: Array
    interference: Array
    sensed: Array
    active: Array
    packets: int
    flushed: int
    chain: Array


class SavedScheduler(Saved, frozen=True, kw_only=True):
    """The rates that it has measured, and a grant that may be in the air."""

    rate: Array
    direct: Array
    interference: Array
    user: Array
    power: Array
    capacity: Array
    packets: Array


class SavedSpectrum(Saved, frozen=True, kw_only=True):
    sensed: Array
    was_on: Array
    was_metered: Array
    credit: Array
    metered: Array
    active_slots: Array
    violations: Array
    interference_sum: Array
    interference_max: Array


class SavedAges(Saved, frozen=True, kw_only=True):
    head_age: Array
    admitted: Array
    counted: Array
    used: Array
    batches: Array


class SavedCycle(Saved, frozen=True, kw_only=True):
    slot: int
    planned: bool
    was_busy: bool
    scheduler: SavedScheduler
    counters: SavedCounters
    record: SavedRecord


class Extent(Struct, frozen=True, kw_only=True):
    """Where the record ends. Anything beyond is torn, or was written after this checkpoint."""

    segment: int = 0
    slots: int = 0
    packets: int = 0


class Checkpoint(Struct, frozen=True, kw_only=True):
    """A run as it stands between two steps: enough to resume it, report on it and export it."""

    version: int = VERSION
    summary: Summary
    queues: list[QueuedPackets]
    cycle: SavedCycle
    # A built-in policy's `_SAVED`; the pickle of a user's policy; or None, to begin at slot 0.
    policy: dict[str, Array | int | float] | bytes | None
    record: Extent | None = None
    spectrum: SavedSpectrum | None = None  # of a scenario with channels
    ages: SavedAges | None = None  # of a run that keeps them
