"""How many packets a slot a user's links carry, if the user has them to itself."""

import functools
import math
import statistics
from typing import NamedTuple

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from basestation.interface import Network, has_own, make_policy, unguarded
from underlay.experiments.link_samples import sample_links
from underlay.experiments.water_filling import most_packets
from underlay_core.arrays import Floats, Ints
from underlay_core.model.fading import GainTrace, MarkovGain, Rayleigh
from underlay_core.model.link_budget import allowed_powers
from underlay_core.model.links import LinkPair
from underlay_core.model.primary import Activity, Markov, noise
from underlay_core.model.radio import ROUNDING_ALLOWANCE
from underlay_core.model.rates import Rates, rates_of
from underlay_core.model.sensing import Sensing
from underlay_core.model.trace import given
from underlay_core.model.track import Link, Moving
from underlay_core.model.traffic import arriving_rate
from underlay_core.scenario.risks import varies
from underlay_core.scenario.schema import Scenario, User


class LinkCapacity(NamedTuple):
    """What a user can get through, in packets a slot. If it moves, these cover all its way.

    mean        On one channel that is sensed in every slot, if the user always has packets and
                sends at the allowed power.
                It takes in the limits, sensing, outages and `success`. It is an upper bound instead
                where all depends on the policy: under a mean limit on interference or power, and
                if the policy sizes its own bursts. It is also one under a violation share that
                binds, if violations come in spells.
    most        An upper bound on all channels together. It holds for the scenario's policy, and
                for any other that keeps its bursts within the slot's capacity, whatever it senses.
    peak        What one channel gets through in its best slots.
    leaves_out  What `mean` leaves out if it is an upper bound, and otherwise nothing.
    within_reach  At most this share of what all channels carry can be had, if few are sensed.
    open_unsensed  The indexes of the channels that carry packets even while they count as on.
    """

    mean: float
    most: float
    peak: float
    leaves_out: tuple[str, ...] = ()
    within_reach: float = 1.0
    open_unsensed: frozenset[int] = frozenset()


def link_capacities(scenario: Scenario) -> list[LinkCapacity]:
    """Work out each user's capacity."""
    return list(map(Capacities(scenario).of, scenario.users))


class Capacities:
    """Works out the capacities of users in a scenario, and those of alike links only once."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._sizes_bursts = _sizes_bursts(scenario)
        self._first_alike = [scenario.channels.index(channel) for channel in scenario.channels]
        self._on_channel = functools.cache(self._work_out)

    def of(self, user: User) -> LinkCapacity:
        """Work out the capacity of a user, who need not be one of the scenario's."""
        largest = 1 if user.keeps_newest else given(self._scenario.radio.max_packets)
        sender = _Sender(largest, given(user.mean_power_limit), self._sizes_bursts)
        user = without_its_seed(user)
        pairs = [user.on(at)._replace(channel=first) for at, first in enumerate(self._first_alike)]
        each, scans = zip(*(self._on_channel(pair, sender) for pair in pairs), strict=True)

        all_sensed = together = sum(one.most for one in each)
        if sensed := fewer_sensed(self._scenario):
            best_scans = sorted((one.scan_adds for one in scans), reverse=True)[:sensed]
            together = min(all_sensed, sum(one.unsensed for one in scans) + sum(best_scans))

        success = user.success_chance
        return LinkCapacity(
            mean=statistics.fmean(one.mean for one in each) * success,
            most=min(together, largest or math.inf) * success,  # it has one burst a slot
            peak=max(one.peak for one in each) * success,
            leaves_out=tuple(dict.fromkeys(what for one in each for what in one.leaves_out)),
            within_reach=together / all_sensed if all_sensed else 1.0,
            open_unsensed=frozenset(at for at, one in enumerate(scans) if one.unsensed),
        )

    def _work_out(self, pair: LinkPair, sender: "_Sender") -> tuple[LinkCapacity, "_Scanning"]:
        link = _Link(self._scenario, pair, sender)
        return link.capacity(), link.scanning()


def fewer_sensed(scenario: Scenario) -> int | None:
    """Give the number of channels that are sensed in a slot, or None if all of them are."""
    sensed = scenario.sensed_at_once
    return sensed if sensed and sensed < len(scenario.channels) else None


def without_its_seed(user: User) -> User:
    """Make users who move alike equal, unless shadowing gives each a capacity of its own."""
    track = given(user.track)
    if track and track.step and not track.path_loss.sigma_db:
        return replace(user, track=replace(track, seed=0, user=1))
    return user


def needed_rate(user: User) -> float:
    """Give the packets a slot that must get through for a user to keep its loss bound."""
    if user.loss_bound is None:
        return 0.0
    return arriving_rate(user.traffic) * (1 - user.loss_bound)


def _sizes_bursts(scenario: Scenario) -> bool:
    """Tell whether the scenario's policy has its own `packets`. No built-in one has."""
    if not scenario.policy.loaded:
        return False
    rates = np.array([user.traffic.mean_rate for user in scenario.users])
    return has_own(unguarded(make_policy(scenario.policy, Network(scenario, rates))), "packets")


class _Sender(NamedTuple):
    """What shapes a user's bursts, apart from its links."""

    max_packets: int | None
    mean_power_limit: float | None
    sizes_bursts: bool


class _Scanning(NamedTuple):
    """Upper bounds on a channel's packets: in a slot without sensing, and what sensing adds."""

    unsensed: float
    scan_adds: float


class _Outcome(NamedTuple):
    """Means over all slots: the packets granted and got through, violations and power."""

    granted: float
    delivered: float
    violations: float
    power: float
    peak: int  # the most packets that any one slot is granted


class _Link:
    """One user on one channel, in a sample of slots. `success` is left to the caller.

    A policy that sizes its own bursts is taken to guess the true direct gain, which none can beat.
    """

    def __init__(self, scenario: Scenario, pair: LinkPair, sender: _Sender) -> None:
        radio, channel = scenario.radio, scenario.channels[pair.channel]
        self._radio, self._csi, self._channel, self._sender = radio, scenario.csi, channel, sender
        self._sensing = scenario.sensing or Sensing()
        self._rates = rates_of(replace(radio, max_packets=sender.max_packets or UNSET))
        self._peak = channel.peak_limit(radio.interference_limit)
        self._samples = sample_links(pair, channel.primary, scenario.csi, radio.slot_ms)
        # Under a limit of 0, every miss is a violation, whatever the gain.
        self._violates_in_spells = self._peak > 0 and _has_memory(pair.interference)
        self._can_be_foreseen = self._csi.lag > 0 or any(
            map(_has_memory, (pair.direct, pair.interference))
        )

    def capacity(self) -> LinkCapacity:
        free = self._outcome(is_cautious=False)
        peak = free.peak
        if bounds := self._upper_bounds(free):
            most, leaves_out = min(bounds.values()), list(bounds)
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

    def scanning(self) -> _Scanning:
        """Bound what sensing this channel is worth, even in the slots that a policy picks for it.

        The policy picks before the slot. It may know that the primary user is likely to be off,
        and, of links with memory, that they are at their best.
        """
        power, unsensed = self._grants(is_sensed_on=True, is_cautious=False)
        if self._sender.sizes_bursts:  # it may guess that the primary user is off
            unsensed = _packets(self._rates, power * self._samples.direct)
        added = np.maximum(self._grants(is_sensed_on=False, is_cautious=False)[1] - unsensed, 0)
        reads_free = max(
            off * (1 - self._sensing.false_alarm) + (1 - off) * self._sensing.miss
            for off in _foreseen_chances_off(self._channel.primary)
        )
        if_free = added.max() if self._can_be_foreseen else added.mean()
        return _Scanning(float(unsensed.mean()), reads_free * float(if_free))

    def _upper_bounds(self, free: _Outcome) -> dict[str, float]:
        """Give a bound for each thing that is up to the policy, by what that bound leaves out."""
        samples, bounds = self._samples, {}
        if (limit := self._channel.mean_interference_limit) is not None:
            # The policy is given the true interference gain, which only helps.
            budget = limit * float(samples.chance_on.mean())
            most = self._water_filling(budget, while_on=samples.interference, while_off=0.0)
            bounds["a policy's waste of the mean limit"] = most
        if (limit := self._sender.mean_power_limit) is not None and free.power > limit:
            most = self._water_filling(limit, while_on=1.0, while_off=1.0)
            bounds["a policy's waste of the mean power"] = most
        if self._sender.sizes_bursts:
            bounds["the policy's wrong guesses at a burst's size"] = free.granted
        return bounds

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
        granted = delivered = violations = mean_power = 0.0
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
                mean_power += float(np.mean(chance * power))
            is_violation = power * samples.interference > self._peak * (1 + ROUNDING_ALLOWANCE)
            violations += float(np.mean(chances[True] * is_violation))
        return _Outcome(granted, delivered, violations, mean_power, peak)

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
        packets = _packets(self._rates, power * self._snr_per_power(is_sensed_on))
        if self._sender.mean_power_limit is not None:  # an empty burst is then not sent
            power = power * (packets > 0)
        return power, packets

    def _snr_per_power(self, is_sensed_on: bool) -> Floats:
        """Give the SNR that a grant assumes for a unit of power, in each sampled slot."""
        samples, primary_noise = self._samples, self._channel.primary_noise
        if self._sender.sizes_bursts:
            may_be_off = self._chance(is_sensed_on, is_on=False) > 0
            return samples.direct / np.where(may_be_off, 1.0, noise(True, primary_noise))
        assumed_noise = noise(is_sensed_on, primary_noise)
        return samples.direct_estimate / assumed_noise / self._csi.applied_margin

    def _water_filling(self, budget: float, while_on: Floats | float, while_off: float) -> float:
        """Bound the packets a slot that a budget buys, which is a mean over all slots.

        A unit of power costs `while_on` if the primary user is on, and else `while_off`.
        """
        chances, costs, caps = [], [], []
        for is_sensed_on in (True, False):
            on, off = self._chance(is_sensed_on, True), self._chance(is_sensed_on, False)
            _, packets = self._grants(is_sensed_on, is_cautious=False)
            usable = (packets > 0) & (on + off > 0)
            chances.append((on + off)[usable] / len(packets))
            of_power = (on * while_on + off * while_off)[usable] / (on + off)[usable]
            costs.append(of_power / self._snr_per_power(is_sensed_on)[usable])
            caps.append(packets[usable])
        chance, cost, cap = np.concatenate(chances), np.concatenate(costs), np.concatenate(caps)
        return most_packets(self._rates, chance, cost, cap, budget)


def _foreseen_chances_off(primary: Activity) -> tuple[float, ...]:
    """Give the extremes of the chance that a primary user is off, if its whole past is known."""
    if isinstance(primary, Markov):
        return 1 / primary.mean_on, 1 - 1 / primary.mean_off
    duty_cycle = primary.rhythm().duty_cycle
    return float(duty_cycle == 0), float(duty_cycle < 1)


def _has_memory(link: Link) -> bool:
    """Say whether a link's gain in one slot tells anything of its gain in the next."""
    if isinstance(link, Moving):
        return _has_memory(link.fading) or bool(link.track.step and link.fading.mean_gain)
    if isinstance(link, GainTrace):
        return varies(link)
    if isinstance(link, MarkovGain):
        return varies(link) and len(set(link.transitions)) > 1
    return isinstance(link, Rayleigh) and bool(link.doppler_hz)


def _packets(rates: Rates, snrs: Floats) -> Ints:
    return rates.unrounded(snrs).astype(np.int64)
