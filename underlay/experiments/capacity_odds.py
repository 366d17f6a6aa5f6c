"""The probability that a slot carries so many packets, exactly enough to build a bound on."""

import math

import numpy as np

from underlay_core.arrays import Floats
from underlay_core.model.fading import Constant, Fading, LogNormal, Nakagami, Rayleigh, Rician
from underlay_core.model.radio import Radio
from underlay_core.model.rates import rates_of

IndependentFading = Rayleigh | Rician | Nakagami | LogNormal | Constant

# One gain is still taken on a grid. Asking for this much less SNR outweighs the grid's error, so
# the odds err on the hopeful side, as those of a lower bound on the cost must.
_SLACK = 1e-3


def capacity_odds(
    direct: Fading, interference: Fading, radio: Radio, margin: float, most: int
) -> Floats:
    """List the probabilities that a slot carries 0, 1, ... packets; the last is `most` or more.

    A number of packets needs the SNR s. It fits if γ ≥ s/Pmax and γ ≥ s·m·g/I. The margin m lowers
    only the power here, since a policy may size its bursts without it. That is a step in each gain,
    which a grid would misplace. So the gain that varies more is taken by its exact distribution,
    and only the other on its grid.
    """
    rates, limit = rates_of(radio), radio.interference_limit
    leak = interference.distribution()
    least_leak = limit / (margin * radio.max_power)  # below this, Pmax sets the power

    at_least = np.zeros(most + 2)
    at_least[0] = 1.0
    for packets in range(1, min(most, rates.max_packets) + 1):
        snr = rates.least_snr(packets) * (1 - _SLACK)
        if not 0 < snr < math.inf:
            break
        gain_per_leak = snr * margin / limit
        if _spread(direct) >= _spread(interference):
            needed = gain_per_leak * np.maximum(leak.points, least_leak)
            at_least[packets] = leak.weights @ _share_above(direct, needed)
        else:
            at_least[packets] = _over_direct(direct, interference, gain_per_leak, least_leak)
    return -np.diff(at_least)


def _over_direct(
    direct: Fading, interference: Fading, gain_per_leak: float, least_leak: float
) -> float:
    """Sum over the direct gain's grid. Each cell counts by its exact share above the step."""
    points = direct.distribution().points
    edges = np.concatenate(([0], np.sqrt(points[1:] * points[:-1]), [math.inf]))
    shares = -np.diff(_share_above(direct, np.maximum(edges, gain_per_leak * least_leak)))
    return float(shares @ (1 - _share_above(interference, points / gain_per_leak)))


def _spread(fading: Fading) -> float:
    """Give the standard deviation of the gain's logarithm."""
    points, weights = fading.distribution()
    if len(points) == 1:
        return 0.0
    levels = np.log(points)
    return math.sqrt(weights @ (levels - weights @ levels) ** 2)


def _share_above(fading: Fading, gains: Floats) -> Floats:
    """Give the probability that the link's gain is at least each of these."""
    from scipy import special  # slow to import

    share: Floats
    match fading:
        case Rayleigh():
            share = np.exp(-gains / fading.mean_gain)
        case Nakagami():
            share = special.gammaincc(fading.m, fading.m * gains / fading.mean_gain)
        case Rician():
            scaled = np.minimum(2 * (fading.k + 1) * gains / fading.mean_gain, 1e4)
            share = 1 - special.chndtr(scaled, 2, 2 * fading.k)
        case LogNormal():
            sigma = fading.sigma_db * math.log(10) / 10
            share = special.ndtr(-np.log(gains / fading.mean_gain) / sigma - sigma / 2)
        case _:
            share = (fading.mean_gain >= gains).astype(np.float64)
    return share
