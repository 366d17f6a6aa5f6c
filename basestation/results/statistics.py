"""From the counters to what a run shows of each user's delay and loss."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from basestation.results.batch_means import Interval, interval, lag_1_correlation
from basestation.results.counters import (
    ARRIVED,
    BATCHES,
    DELAY_SUM,
    DELIVERED,
    QUEUE,
    Counters,
    bin_edges,
    delay_bin,
)
from underlay_core.arrays import Floats

# Batches count as long enough when neighbours, also among shorter ones, are this little
# correlated. The limits keep wrong verdicts as rare as docs/model/validation.md says.
_SHORT_BATCH_CORRELATION = 0.4
_BATCH_CORRELATION = 0.5
_AMPLE = 5  # a buffer of so many times the longest queue that was seen will not fill
_LEAST_BATCHES = 8  # that have packets

# Growth counts when it is this many standard deviations of a Poisson count of the arrivals.
_SIGNIFICANT = 2.0


class Delays(NamedTuple):
    """What one user's packets have waited since the warm-up, in slots."""

    interval: Interval
    p99: float
    is_correlated: bool  # the batches are, so that the interval may be far too narrow
    is_sparse: bool  # too few of them have packets


def delays_of(counters: Counters, user: int) -> Delays | None:
    """Estimate a user's delays, or give None if no packet was delivered since the warm-up."""
    samples = counters.batches.users[: counters.batches.count, :, user]
    sums, counts = _delay_batches(samples, counters, user)
    if not counts.any():
        return None
    timeline = counters.timeline
    first = math.ceil(counters.batches.start / timeline.spacing)
    finer = timeline.users[first : timeline.count, :, user]
    short = _delay_batches(finer if len(finer) > len(samples) else samples, counters, user)
    return Delays(
        interval(sums, counts),
        _quantile(counters, user, 0.99),
        is_correlated=lag_1_correlation(*short) > _SHORT_BATCH_CORRELATION
        or lag_1_correlation(sums, counts) > _BATCH_CORRELATION,
        is_sparse=bool(np.count_nonzero(counts) < _LEAST_BATCHES),
    )


def delay_with_queued(counters: Counters, user: int) -> float:
    """Work out the mean delay if queued packets count too, by the least that they have waited."""
    samples = counters.timeline.users[: counters.timeline.count - 1, :, user]
    still_queued = np.maximum(
        samples[:, DELIVERED] + samples[:, QUEUE] - counters.delivered[user], 0
    )
    start = counters.batches.users[0, :, user]
    waited = (
        counters.delay_sum[user] - start[DELAY_SUM] + still_queued.sum() * counters.timeline.spacing
    )
    return float(
        waited / max(counters.delivered[user] - start[DELIVERED] + counters.queue[user], 1)
    )


def loss_of(counters: Counters, user: int, buffer: int, deadline: int | None = None) -> Interval:
    """Estimate the share of a user's arrivals that is dropped, over the whole run."""
    dropped, arrived = counters.dropped[user], counters.arrived[user]
    peak = counters.longest_queue[user]
    # A buffer that may fill loses packets in spells, and a run can go without three of them.
    may_fill = arrived > 0 and buffer <= _AMPLE * (peak + 1)
    unseen = 3 * buffer / arrived if may_fill else 0.0
    may_expire = deadline is not None and (
        counters.expired[user] > 0 or deadline <= _AMPLE * (counters.longest_delay[user] + 1)
    )
    if arrived and may_expire:
        unseen = max(unseen, 3 * max(peak, 1) / arrived)  # so does a deadline that may pass
    if dropped == 0:
        return Interval(0.0, unseen)
    timeline = counters.timeline
    samples = timeline.users[: timeline.count : math.ceil(timeline.count / BATCHES), :, user]
    so_far = samples[:, ARRIVED] - samples[:, DELIVERED] - samples[:, QUEUE]
    found = interval(by_batch(so_far, dropped), by_batch(samples[:, ARRIVED], arrived))
    # A few drops are at least as uncertain as a Poisson count; one burst is no more so.
    least = (math.sqrt(dropped) - 1) ** 2 / arrived
    if found.half_width is None:
        return found._replace(lower=least)
    return Interval(found.mean, max(found.half_width, unseen), min(found.lower, least))


def dropped_since_warmup(counters: Counters, user: int) -> int:
    """Count the packets that the user has lost in the measured slots."""
    start = counters.batches.users[0, :, user]
    return counters.dropped[user] - int(start[ARRIVED] - start[DELIVERED] - start[QUEUE])


def falls_behind(counters: Counters, user: int) -> Literal["queue", "drops"] | None:
    """Tell whether a user falls behind, and whether that shows in its queue or in its drops.

    It does if, in the later half of the batches, it was never empty and delivered far less than
    arrived.
    """
    history = counters.batches
    middle = history.count // 2
    if counters.last_empty[user] >= history.start + middle * history.spacing:
        return None
    arrived = counters.arrived[user] - history.users[middle, ARRIVED, user]
    delivered = counters.delivered[user] - history.users[middle, DELIVERED, user]
    growth = counters.queue[user] - history.users[middle, QUEUE, user]
    chance = _SIGNIFICANT * math.sqrt(arrived) + 10
    if growth > chance:
        return "queue"
    return "drops" if arrived - delivered > chance else None


def delay_histogram(counters: Counters, user: int) -> tuple[Floats, Floats]:
    """Give the edges of the delay bins, and the share of a user's packets below each edge."""
    longest = counters.longest_delay[user]
    counts = counters.histogram[user, : delay_bin(longest) + 1]
    below = np.concatenate(([0], np.cumsum(counts)))
    return np.minimum(bin_edges(len(counts)), longest), below / max(below[-1], 1)


def _delay_batches(samples: Floats, counters: Counters, user: int) -> tuple[Floats, Floats]:
    sums = by_batch(samples[:, DELAY_SUM], counters.delay_sum[user])
    return sums, by_batch(samples[:, DELIVERED], counters.delivered[user])


def by_batch(totals: Floats, now: ArrayLike) -> Floats:
    """Turn samples of a running total into what each batch added. The last one runs up to now."""
    edges = np.append(totals[: max(len(totals) - 1, 1)], np.array([now]), axis=0)
    return np.diff(edges, axis=0)


def _quantile(counters: Counters, user: int, share: float) -> float:
    edges, below = delay_histogram(counters, user)
    above = int(np.searchsorted(below, share))
    return float(np.interp(share, below[above - 1 : above + 1], edges[above - 1 : above + 1]))
