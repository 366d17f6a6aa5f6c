"""Means over independent seeds."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from basestation.statistics import student_t
from basestation.summary import Summary


class Estimate(NamedTuple):
    """A mean and the half-width of its 95% interval. None stands for too little data."""

    mean: float | None
    ci95: float | None


def over_seeds(values: Sequence[float | None]) -> Estimate:
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):  # a mean of the lucky seeds alone would flatter
        return Estimate(None, None)
    if len(known) == 1:
        return Estimate(known[0], None)
    half_width = student_t(len(known) - 1) * statistics.stdev(known) / math.sqrt(len(known))
    return Estimate(statistics.fmean(known), half_width)


def cost_of(runs: Sequence[Summary]) -> Estimate:
    return over_seeds([run.cost for run in runs])


def delay_of(runs: Sequence[Summary], user: int) -> Estimate:
    """With one seed, the interval is the run's own, from batch means."""
    if len(runs) == 1:
        return Estimate(runs[0].users[user].mean_delay, runs[0].users[user].delay_ci95)
    return over_seeds([run.users[user].mean_delay for run in runs])
