"""Works out what a user's links carry on average. It sums over grids, and so needs no seed."""

import functools

import numpy as np

from underlay_core.arrays import Floats
from underlay_core.model.fading import Distribution, Fading
from underlay_core.model.radio import Radio
from underlay_core.model.rates import Shannon, Steps, rates_of

# Without a floor, E[1/R] diverges under Rayleigh fading. This one is on the SNR at full power,
# so that μ does not depend on the unit of power. With the paper's Pmax, it is its ε = 0.01 on γ.
SNR_FLOOR = 0.1


def default_gain_floor(radio: Radio) -> float:
    """Return the floor ε on the direct gain inside μ, for a scenario that gives none."""
    return SNR_FLOOR / radio.max_power


@functools.lru_cache(maxsize=256)
def service_rate(
    direct: Fading, interference: Fading, radio: Radio, gain_floor: float | None = None
) -> float:
    """Return a user's service rate μ = 1 / E[1/R], in packets a slot.

    R = B·ln(1 + P·max(γ, ε)) is not rounded, and the power P has no margin.
    """
    floor = gain_floor or default_gain_floor(radio)
    gains = direct.distribution()
    floored = _pooled(np.maximum(gains.points, floor), gains.weights)
    snrs, rule = _snrs(floored, interference.distribution(), radio), rates_of(radio)
    rates = rule.unrounded(snrs.points)
    if isinstance(rule, Steps):  # below its first step R is 0, and μ would be too
        below = np.minimum(Shannon(rule.per_nat).unrounded(snrs.points), rule.carried[1])
        rates = np.maximum(rates, below)
    return float(1 / np.sum(snrs.weights / rates))


def allowed_powers(interference: Floats, margin: float, limit: float, max_power: float) -> Floats:
    """Apply the rule for the allowed power to many interference gains at once."""
    with np.errstate(all="ignore"):  # a gain of 0 allows any power, and fmin passes over 0/0
        return np.fmin(limit / (margin * np.abs(interference)), max_power)


def _snrs(direct: Distribution, leak: Distribution, radio: Radio) -> Distribution:
    """Return the distribution of the SNR P·γ, taking the two links as independent."""
    powers = allowed_powers(leak.points, 1.0, radio.interference_limit, radio.max_power)
    power = _pooled(powers, leak.weights)
    snrs = np.outer(power.points, direct.points)
    return Distribution(snrs.ravel(), np.outer(power.weights, direct.weights).ravel())


def _pooled(points: Floats, weights: Floats) -> Distribution:
    """Make a distribution in which equal points are one point."""
    distinct, positions = np.unique(points, return_inverse=True)
    return Distribution(distinct, np.bincount(positions, weights).astype(np.float64))
