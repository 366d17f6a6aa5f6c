"""The means over the measured slots: throughput, power and age of information, and fairness."""

import math
from typing import NamedTuple

import numpy as np

from basestation.results.batch_means import Interval, interval
from basestation.results.counters import AGE_SUM, DELIVERED, POWER_SUM, Counters
from basestation.results.statistics import by_batch
from underlay_core.arrays import Floats


class Averages(NamedTuple):
    """One user's means a slot since the warm-up. Each is None if it was not measured."""

    throughput: Interval | None
    power: Interval | None
    age: Interval | None


def averages_of(counters: Counters, user: int, slot: int) -> Averages:
    """Estimate a user's means, from the counts up to this slot."""
    samples, slots = (
        counters.batches.users[: counters.batches.count, :, user],
        _slots(counters, slot),
    )

    def mean(total: int, now: float) -> Interval | None:
        if not slots.any() or math.isnan(now):  # an older release did not keep that total
            return None
        return interval(by_batch(samples[:, total], now), slots)

    age = mean(AGE_SUM, counters.freshness.total(user, slot))
    return Averages(
        throughput=mean(DELIVERED, counters.delivered[user]),
        power=mean(POWER_SUM, counters.power_sum[user]),
        age=age if counters.arrived[user] else None,
    )


def total_throughput(counters: Counters, slot: int) -> Interval | None:
    """Estimate the packets that all users together deliver a slot.

    The interval comes from the batches' totals, since a slot that one user gets is lost to another.
    """
    slots = _slots(counters, slot)
    return interval(_delivered(counters).sum(axis=1), slots) if slots.any() else None


def jain_index(throughputs: Floats) -> float | None:
    """Return Jain's index (Σx)² / (n·Σx²): 1 if all are equal, and 1/n if one user has it all."""
    squares = math.fsum(throughputs**2)
    return min(math.fsum(throughputs) ** 2 / (len(throughputs) * squares), 1.0) if squares else None


def fairness_of(counters: Counters, slot: int) -> Interval | None:
    """Estimate Jain's index of the throughputs, or give None if nothing was delivered.

    For the interval, the index is taken to be linear in the throughputs near those measured.
    """
    delivered, slots = _delivered(counters), _slots(counters, slot)
    throughputs = delivered.sum(axis=0) / max(slots.sum(), 1)
    if (index := jain_index(throughputs)) is None:
        return None
    slopes = 2 * index * (1 / throughputs.sum() - throughputs / np.sum(throughputs**2))
    return interval(index * slots + (delivered * slopes).sum(axis=1), slots)._replace(mean=index)


def _delivered(counters: Counters) -> Floats:
    """Return the packets delivered, by batch and user."""
    samples = counters.batches.users[: counters.batches.count, DELIVERED]
    return by_batch(samples, np.asarray(counters.delivered))


def _slots(counters: Counters, slot: int) -> Floats:
    """Return the length of each batch."""
    history = counters.batches
    return by_batch(history.start + history.spacing * np.arange(float(history.count)), slot)
