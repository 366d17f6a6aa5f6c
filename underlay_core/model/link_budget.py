"""What a user's links can carry on average, by quadrature: no seed is involved."""

import functools
import math

import numpy as np
from msgspec.structs import replace

from underlay_core.arrays import Floats
from underlay_core.model.fading import Distribution, Fading
from underlay_core.model.links import LinkPair
from underlay_core.model.primary import Channel, Sensing, noise
from underlay_core.model.radio import Radio, allowed_power
from underlay_core.model.rates import Shannon, Steps, rates_of

# Without a floor, E[1/R] diverges under Rayleigh fading. This one is on the SNR at full power,
# so that μ does not depend on the unit of power. With the paper's Pmax, it is its ε = 0.01 on γ.
SNR_FLOOR = 0.1


def default_gain_floor(radio: Radio) -> float:
    return SNR_FLOOR / radio.max_power


@functools.lru_cache(maxsize=256)
def service_rate(
    direct: Fading, interference: Fading, radio: Radio, gain_floor: float | None = None
) -> float:
    """μ = 1 / E[1/R], with R = B·ln(1 + P·max(γ, ε)) not rounded, and P without a margin."""
    floor = gain_floor or default_gain_floor(radio)
    gains = direct.distribution()
    floored = _pooled(np.maximum(gains.points, floor), gains.weights)
    snrs, rule = _snrs(floored, interference.distribution(), radio, margin=1.0), rates_of(radio)
    rates = rule.unrounded(snrs.points)
    if isinstance(rule, Steps):  # below its first step R is 0, and μ would be too
        below = np.minimum(Shannon(rule.per_nat).unrounded(snrs.points), rule.carried[1])
        rates = np.maximum(rates, below)
    return float(1 / np.sum(snrs.weights / rates))


def capacity_probabilities(
    direct: Fading, interference: Fading, radio: Radio, margin: float = 1.0, noise: float = 1.0
) -> Floats:
    """The probability that a slot holds 0, 1, 2, ... packets."""
    gains = direct.distribution()
    heard = Distribution(gains.points / noise, gains.weights)
    snrs = _snrs(heard, interference.distribution(), radio, margin)
    packets = rates_of(radio).unrounded(snrs.points).astype(np.int64)
    return np.bincount(packets, snrs.weights).astype(np.float64)


@functools.lru_cache(maxsize=256)
def mean_capacity(
    direct: Fading, interference: Fading, radio: Radio, margin: float, noise: float = 1.0
) -> float:
    probabilities = capacity_probabilities(direct, interference, radio, margin, noise)
    return float(np.sum(probabilities * np.arange(len(probabilities))))


def mean_capacity_on(
    channel: Channel, links: LinkPair, sensing: Sensing, radio: Radio, margin: float
) -> float:
    """Over both readings of the channel. A mean limit or a share can only lower it."""
    sensed_on = sensing.share_sensed_on(channel.primary.rhythm().duty_cycle)
    total = 0.0
    for is_on, share in ((True, sensed_on), (False, 1 - sensed_on)):
        limit = channel.peak_limit(radio.interference_limit) if is_on else math.inf
        held = replace(radio, interference_limit=limit), margin, noise(is_on, channel.primary_noise)
        total += share and share * mean_capacity(links.direct, links.interference, *held)
    return total


def _snrs(direct: Distribution, leak: Distribution, radio: Radio, margin: float) -> Distribution:
    """The distribution of P·γ/m, taking the two links as independent."""
    limits = (margin, radio.interference_limit, radio.max_power)
    powers = np.array([allowed_power(gain, *limits) for gain in leak.points.tolist()])
    power = _pooled(powers, leak.weights)
    snrs = np.outer(power.points / margin, direct.points)
    return Distribution(snrs.ravel(), np.outer(power.weights, direct.weights).ravel())


def _pooled(points: Floats, weights: Floats) -> Distribution:
    distinct, positions = np.unique(points, return_inverse=True)
    return Distribution(distinct, np.bincount(positions, weights).astype(np.float64))
