"""From the ledger to each user's mean delay, its interval and its verdict."""

import math
from typing import Literal, NamedTuple

import numpy as np

from basestation.ledger import ARRIVED, DELAY_SUM, DELIVERED, Ledger, bin_edges, delay_bin
from underlay_core.limits import Floats

Verdict = Literal["met", "at_bound", "missed", "no_data"]

# Student's t at 97.5%, for 1 to 5 degrees of freedom. From 6 on, a series is good to 0.1%.
_FEW_DEGREES = (12.706, 4.303, 3.182, 2.776, 2.571)
_NORMAL = 1.959964

# Growth counts when it is this many standard deviations of a Poisson count of the arrivals.
_SIGNIFICANT = 2.0


class Delays(NamedTuple):
    """Of one user, since the warm-up. None stands for too little data."""

    mean: float | None
    half_width: float | None
    p99: float | None
    verdict: Verdict
    growing: bool


def student_t(degrees: int) -> float:
    """The factor of a two-sided 95% interval (Cornish-Fisher expansion)."""
    if degrees <= len(_FEW_DEGREES):
        return _FEW_DEGREES[degrees - 1]
    z = _NORMAL
    first = (z**3 + z) / 4
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + first / degrees + second / degrees**2 + third / degrees**3


def judge(ledger: Ledger, user: int, slot: int, bound: float) -> Delays:
    history = ledger.batches
    samples = history.users[: history.count, :, user]
    sums = _batches(samples[:, DELAY_SUM], ledger.delay_sum[user])
    counts = _batches(samples[:, DELIVERED], ledger.delivered[user])
    growing = _keeps_growing(ledger, user)
    if not counts.any():
        starved = ledger.queue[user] > 0 and slot - ledger.last_empty[user] > bound + 1
        return Delays(None, None, None, "missed" if growing or starved else "no_data", growing)

    mean = float(sums.sum() / counts.sum())
    half_width = _half_width(sums, counts, mean)
    verdict = "missed" if growing else verdict_on(mean, half_width, bound)
    return Delays(mean, half_width, _quantile(ledger, user, 0.99), verdict, growing)


def verdict_on(mean: float, half_width: float | None, bound: float) -> Verdict:
    """A binding bound is met with equality, so only the whole interval can decide."""
    spread = math.inf if half_width is None else half_width
    if mean - spread > bound:
        return "missed"
    return "met" if mean + spread < bound else "at_bound"


def delay_histogram(ledger: Ledger, user: int) -> tuple[Floats, Floats]:
    """Bin edges, and the share of packets whose delay is below each."""
    longest = ledger.longest_delay[user]
    counts = ledger.histogram[user, : delay_bin(longest) + 1]
    below = np.concatenate(([0], np.cumsum(counts)))
    return np.minimum(bin_edges(len(counts)), longest), below / max(below[-1], 1)


def _batches(totals: Floats, now: float) -> Floats:
    """What each batch added. The slots since the last sample go into the last batch."""
    edges = np.append(totals[: max(len(totals) - 1, 1)], now)
    return np.diff(edges)


def _half_width(sums: Floats, counts: Floats, mean: float) -> float | None:
    """Batch means for a ratio: delays are correlated, but long batches of them hardly are."""
    batches, with_packets = len(sums), np.count_nonzero(counts)
    if with_packets < 2:
        return None
    residuals = sums - mean * counts
    variance = (residuals * residuals).sum() * batches / (batches - 1)
    return student_t(int(with_packets) - 1) * math.sqrt(variance) / float(counts.sum())


def _keeps_growing(ledger: Ledger, user: int) -> bool:
    """Never empty in the later half of the batches, and left ever further behind in it.

    What a full buffer drops counts as left behind.
    """
    history = ledger.batches
    middle = history.count // 2
    if ledger.last_empty[user] >= history.start + middle * history.spacing:
        return False
    arrived = ledger.arrived[user] - history.users[middle, ARRIVED, user]
    delivered = ledger.delivered[user] - history.users[middle, DELIVERED, user]
    return bool(arrived - delivered > _SIGNIFICANT * math.sqrt(arrived) + 10)


def _quantile(ledger: Ledger, user: int, share: float) -> float:
    edges, below = delay_histogram(ledger, user)
    above = int(np.searchsorted(below, share))
    return float(np.interp(share, below[above - 1 : above + 1], edges[above - 1 : above + 1]))
