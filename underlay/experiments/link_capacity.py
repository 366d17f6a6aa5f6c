"""How many packets a slot a user's links carry, if the user has them to itself."""

import functools
import math
import statistics
from typing import NamedTuple

import numpy as np

from underlay.experiments.link_samples import sample_links
from underlay_core.arrays import Floats, Ints
from underlay_core.model.fading import Fading, GainTrace, Rayleigh
from underlay_core.model.link_budget import allowed_powers
from underlay_core.model.links import LinkPair
from underlay_core.model.primary import Channel, Sensing, noise
from underlay_core.model.radio import ROUNDING_ALLOWANCE
from underlay_core.model.rates import Rates, rates_of
from underlay_core.scenario.risks import varies
from underlay_core.scenario.schema import Scenario

_PRICE_STEPS = 24  # of the bisection for the price of interference


class LinkCapacity(NamedTuple):
    """What a user can send, in packets a slot.

    mean        On one channel, if the user always has packets and sends at the allowed power.
                It takes in the limits, sensing and outages. It is an upper bound instead under a
                mean limit, where all depends on how a policy spends that limit; and under a
                violation share that binds, if violations come in spells.
    most        An upper bound for any policy, on all channels together.
    peak        What one channel carries in its best slots.
    leaves_out  What `mean` leaves out if it is an upper bound, and otherwise nothing.
    """

    mean: float
    most: float
    peak: int
    leaves_out: tuple[str, ...] = ()


def link_capacities(scenario: Scenario) -> list[LinkCapacity]:
    """Work out each user's capacity."""
    channels = scenario.channels
    first_alike = [channels.index(channel) for channel in channels]

    @functools.cache
    def on_channel(direct: Fading, interference: Fading, at: int) -> LinkCapacity:
        return _Link(scenario, LinkPair(direct, interference, at), channels[at]).capacity()

    found = []
    for user in scenario.users:
        pairs = map(user.on, range(len(channels)))
        each = [on_channel(p.direct, p.interference, first_alike[p.channel]) for p in pairs]
        leaves_out = dict.fromkeys(what for one in each for what in one.leaves_out)
        mean, most = statistics.fmean(one.mean for one in each), sum(one.most for one in each)
        found.append(LinkCapacity(mean, most, max(one.peak for one in each), tuple(leaves_out)))
    return found


class _Outcome(NamedTuple):
    """Means over all slots: the packets granted, those that get through, and the violations."""

    granted: float
    delivered: float
    violations: float
    peak: int  # the most packets that any one slot is granted


class _Link:
    """One user on one channel, in a sample of slots."""

    def __init__(self, scenario: Scenario, pair: LinkPair, channel: Channel) -> None:
        self._radio, self._csi, self._channel = scenario.radio, scenario.csi, channel
        self._sensing = scenario.sensing or Sensing()
        self._rates = rates_of(scenario.radio)
        self._peak = channel.peak_limit(scenario.radio.interference_limit)
        self._samples = sample_links(pair, channel.primary, scenario.csi, scenario.radio.slot_ms)
        # Under a limit of 0, every miss is a violation, whatever the gain.
        self._violates_in_spells = self._peak > 0 and _has_memory(pair.interference)

    def capacity(self) -> LinkCapacity:
        free = self._outcome(is_cautious=False)
        peak = free.peak
        if self._channel.mean_interference_limit is not None:
            most = self._water_filling(self._channel.mean_interference_limit)
            leaves_out = ["a policy's waste of the mean limit"]
            if self._channel.violation_share is not None and free.violations > 0:
                leaves_out.append("the violation share")
            if free.delivered < free.granted:
                leaves_out.append("outages")
            return LinkCapacity(most, most, peak, tuple(leaves_out))

        share = self._share_with_credit(free.violations)
        if share == 1:
            return LinkCapacity(free.delivered, free.granted, peak)

        cautious = self._outcome(is_cautious=True)
        if share > 0 and self._violates_in_spells:
            # The credit runs out in the spells, so the slots that have credit are no fair sample.
            # Every slot is either free or cautious, so the two together are a bound.
            most = min(free.delivered + cautious.delivered, free.granted)
            return LinkCapacity(most, free.granted, peak, ("the violation share",))
        mean = share * free.delivered + (1 - share) * cautious.delivered
        return LinkCapacity(mean, free.granted, peak)

    def _share_with_credit(self, violations: float) -> float:
        """Find the share of slots with credit for a violation: they spend as much as is earned."""
        if self._channel.violation_share is None:
            return 1.0
        earned = self._channel.violation_share * float(self._samples.chance_on.mean())
        if earned == 0:
            return 0.0
        return earned / max(violations, earned)

    def _outcome(self, is_cautious: bool) -> _Outcome:
        """Average over the readings and true states. A cautious channel risks no violation."""
        samples = self._samples
        granted = delivered = violations = 0.0
        peak = 0
        for is_sensed_on in (True, False):
            chances = {is_on: self._chance(is_sensed_on, is_on) for is_on in (True, False)}
            if not (chances[True].any() or chances[False].any()):
                continue
            power, packets = self._grants(is_sensed_on, is_cautious)
            peak = max(peak, int(packets.max()))
            for is_on, chance in chances.items():
                heard = samples.direct / noise(is_on, self._channel.primary_noise)
                fits = packets <= _packets(self._rates, power * heard)
                granted += float(np.mean(chance * packets))
                delivered += float(np.mean(chance * packets * fits))
            is_violation = power * samples.interference > self._peak * (1 + ROUNDING_ALLOWANCE)
            violations += float(np.mean(chances[True] * is_violation))
        return _Outcome(granted, delivered, violations, peak)

    def _chance(self, is_sensed_on: bool, is_on: bool) -> Floats:
        """Give the probability of this reading together with this state, in each sampled slot."""
        error = self._sensing.miss if is_on else self._sensing.false_alarm
        of_state = self._samples.chance_on if is_on else 1 - self._samples.chance_on
        return of_state * (1 - error if is_sensed_on == is_on else error)

    def _grants(self, is_sensed_on: bool, is_cautious: bool) -> tuple[Floats, Ints]:
        """Give the allowed power in each sampled slot, and the packets that it is granted."""
        csi, is_stale = self._csi, self._csi.lag > 0
        limit, margin = self._peak if is_sensed_on else math.inf, csi.applied_margin
        if is_cautious and (is_sensed_on or self._sensing.miss > 0):
            limit, margin = 0.0 if is_stale else self._peak, max(margin, csi.safe_margin)
        most = 0.0 if is_stale and limit == 0 else self._radio.max_power
        power = allowed_powers(self._samples.interference_estimate, margin, limit, most)
        return power, _packets(self._rates, power * self._snr_per_power(is_sensed_on))

    def _snr_per_power(self, is_sensed_on: bool) -> Floats:
        assumed_noise = noise(is_sensed_on, self._channel.primary_noise)
        return self._samples.direct_estimate / assumed_noise / self._csi.applied_margin

    def _water_filling(self, mean_limit: float) -> float:
        """Bound the packets a slot under a mean limit, by putting a price on interference.

        At any price, no policy earns more than the best of packets less price · interference in
        each slot, plus the price of the whole limit. The least such bound is at the price where
        just the limit is spent. The policy is given the true interference gain, which only helps.
        """
        samples, count = self._samples, len(self._samples.direct)
        chances, costs, caps = [], [], []
        for is_sensed_on in (True, False):
            on, off = self._chance(is_sensed_on, True), self._chance(is_sensed_on, False)
            _, packets = self._grants(is_sensed_on, is_cautious=False)
            usable = (packets > 0) & (on + off > 0)
            chances.append((on + off)[usable] / count)
            leak = (on * samples.interference)[usable] / (on + off)[usable]
            costs.append(leak / self._snr_per_power(is_sensed_on)[usable])  # of a unit of SNR
            caps.append(packets[usable])
        chance, cost, cap = np.concatenate(chances), np.concatenate(costs), np.concatenate(caps)

        budget = mean_limit * float(samples.chance_on.mean())
        snrs = _convex_snrs(self._rates, int(cap.max(initial=0)))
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


def _has_memory(link: Fading) -> bool:
    """Say whether a link's gain in one slot tells anything of its gain in the next."""
    if isinstance(link, GainTrace):
        return varies(link)
    return isinstance(link, Rayleigh) and bool(link.doppler_hz)


def _packets(rates: Rates, snrs: Floats) -> Ints:
    return rates.unrounded(snrs).astype(np.int64)


def _convex_snrs(rates: Rates, most: int) -> Floats:
    """List the SNR that 0 to `most` packets need, lowered where that makes the list convex."""
    from scipy.optimize import isotonic_regression  # slow to import, and few scenarios need it

    steps = np.diff([0.0, *map(rates.least_snr, range(1, most + 1))])
    return np.append(0.0, np.cumsum(isotonic_regression(steps).x))
