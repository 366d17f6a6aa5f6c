"""The most packets that a budget of power or of interference can buy, by water-filling."""

import math

import numpy as np

from underlay_core.arrays import Floats, Ints
from underlay_core.model.rates import Rates

_PRICE_STEPS = 24  # of the bisection


def most_packets(rates: Rates, chance: Floats, cost: Floats, cap: Ints, budget: float) -> float:
    """Bound the mean packets a slot, by putting a price on what the budget pays for.

    At any price, no policy earns more than the best of packets less price · cost in each slot,
    plus the price of the whole budget. The least such bound is at the price where just the budget
    is spent.

    Args:
        rates: The packets that an SNR carries.
        chance: For each kind of slot, its share of all slots.
        cost: What a unit of SNR costs in such a slot.
        cap: The most packets that such a slot carries.
        budget: What may be spent, as a mean over all slots.
    """
    snrs = _convex_snrs(rates, int(cap.max(initial=0)))
    best = float(chance @ cap)
    if chance @ (cost * snrs[cap]) <= budget:
        return best
    with np.errstate(divide="ignore"):
        worth = 1 / cost
    low, high = best / budget * 1e-12, best / budget
    for _ in range(_PRICE_STEPS):
        price = math.sqrt(low * high)
        sent = np.minimum(np.searchsorted(np.diff(snrs), worth / price), cap)
        spent = float(chance @ (cost * snrs[sent]))
        best = min(best, float(chance @ sent) + price * (budget - spent))
        low, high = (price, high) if spent > budget else (low, price)
    return best


def _convex_snrs(rates: Rates, most: int) -> Floats:
    """List the SNR that 0 to `most` packets need, lowered where that makes the list convex."""
    from scipy.optimize import isotonic_regression  # slow to import, and few scenarios need it

    steps = np.diff([0.0, *map(rates.least_snr, range(1, most + 1))])
    return np.append(0.0, np.cumsum(isotonic_regression(steps).x))
