"""What the base station tells onlookers, such as a progress bar or the monitor."""

from typing import Any

import numpy as np
from msgspec import Struct

from basestation.books import Books
from basestation.ledger import BURSTS, DELAY_SUM, DELIVERED, INTERFERENCE_SUM, QUEUE, Ledger
from basestation.summary import RunStatus, Summary
from underlay_core.limits import Floats
from underlay_core.streams import BLOCK

PROGRESS_TOPIC, STATUS_TOPIC = b"progress", b"status"
RECENT_SLOTS = 120


class Progress(Struct, frozen=True, kw_only=True, tag_field="type", tag="progress"):
    slot: int
    status: RunStatus
    waiting_for: str
    late_slots: int | None


class Timeline(Struct, frozen=True, kw_only=True):
    """The run from its start, at evenly spaced slots. The lists of lists have one for each user."""

    slots: list[int]
    running_delay: list[list[float]]  # since the start, or since the warm-up once that is over
    queue: list[list[float]]
    peak_interference: list[float]
    mean_interference: list[float]


class Recent(Struct, frozen=True, kw_only=True):
    first_slot: int
    user: list[int]
    power: list[float]
    frame: list[int]
    delivered: list[int]
    interference: list[float]


class Status(Struct, frozen=True, kw_only=True, tag_field="type", tag="status"):
    slot: int
    run: str
    name: str
    summary: Summary
    waiting_for: str
    nodes_up: list[bool]  # the channel emulator, then each user
    slots_per_second: float
    rejected_messages: int
    max_power: float
    virtual_queue: list[float] | None
    priority: list[int] | None
    timeline: Timeline
    recent: Recent


def timeline(ledger: Ledger) -> Timeline:
    history, batches = ledger.timeline, ledger.batches
    slots = np.arange(history.count) * history.spacing
    totals = history.users[: history.count]
    measured = (slots > batches.start)[:, None, None]
    since = totals - measured * batches.users[0]
    primary = np.diff(history.primary[: history.count], axis=0, prepend=0)
    return Timeline(
        slots=slots[1:].tolist(),
        running_delay=_ratio(since[1:, DELAY_SUM], since[1:, DELIVERED]).T.tolist(),
        queue=totals[1:, QUEUE].T.tolist(),
        peak_interference=history.peaks[1 : history.count].tolist(),
        mean_interference=_ratio(primary[1:, INTERFERENCE_SUM], primary[1:, BURSTS]).tolist(),
    )


def recent(books: Books) -> Recent:
    journal, slot = books.scheduler.journal, books.scheduler.slot
    first = max(slot - RECENT_SLOTS, 0)
    rows = np.arange(first, slot) % BLOCK
    columns = ("user", "power", "frame", "delivered", "interference")
    return Recent(
        first_slot=first, **{name: getattr(journal, name)[rows].tolist() for name in columns}
    )


def policy_vector(books: Books, name: str, kind: type) -> list[Any] | None:
    """A policy's own attribute, if it has one of that name with a number for each user."""
    try:
        vector: Floats = np.asarray(getattr(books.policy, name), dtype=kind)
    except Exception:  # an onlooker must never change a run, whatever the policy keeps there
        return None
    values: list[Any] = vector.tolist()
    return values if vector.shape == (books.scheduler.users,) else None


def _ratio(sums: Floats, counts: Floats) -> Floats:
    ratio: Floats = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return ratio.round(5)
