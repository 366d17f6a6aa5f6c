"""How a moving user's link budget and capacity change along its way."""

import bisect
import functools
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from underlay.experiments.link_capacity import Capacities, LinkCapacity, without_its_seed
from underlay_core.arrays import Floats
from underlay_core.model.link_budget import allowed_powers
from underlay_core.model.mobility import Path
from underlay_core.model.primary import noise
from underlay_core.model.track import Link, Moving, Track
from underlay_core.scenario.schema import Scenario, User

_ROUND_TRIPS, _MOMENTS = 30, 2**15  # in which the longest weak stretch is looked for
_RANKS = 512  # of the places, among which the edge of the weak ones is looked for


class WeakPart(NamedTuple):
    """The places where a rate does not fit: their share of the time, and the longest stay there."""

    share: float
    longest_slots: float


class Budget(NamedTuple):
    """The mean direct gain and the allowed power, by channel and then by place."""

    gain: Floats
    power: Floats


def budget_at(scenario: Scenario, user: User, places: Floats) -> Budget:
    """Work out a user's budget in each place. The power is that at the mean interference gain."""
    radio, margin = scenario.radio, scenario.csi.applied_margin

    @functools.cache
    def mean_gains(link: Link) -> Floats:
        if isinstance(link, Moving):
            return link.fading.mean_gain * link.path_gains(places)
        return np.full(len(places), link.mean_gain)

    gains, powers = [], []
    for channel, limit in enumerate(scenario.peak_limits):
        pair = user.on(channel)
        gains.append(mean_gains(pair.direct))
        powers.append(allowed_powers(mean_gains(pair.interference), margin, limit, radio.max_power))
    return Budget(np.array(gains), np.array(powers))


def places_of(track: Track) -> Floats:
    """List places from all over a way, with the nearest to each receiver and the farthest."""
    receivers = dict.fromkeys((track.station, *track.receivers))
    return np.concatenate([track.spread(), *map(track.extremes, receivers)])


class Way:
    """A moving user's way. The capacity in a place is that of a user who stands there.

    A capacity takes long to work out. So the places are ranked by a rough rate at their mean gains,
    and only a few are tried.
    """

    def __init__(self, scenario: Scenario, user: User, capacities: Capacities) -> None:
        self._scenario, self._user, self._capacities = scenario, without_its_seed(user), capacities
        assert self._user.track
        self._track: Track = self._user.track

    def capacity_range(self) -> tuple[float, float]:
        """Give the least and the most mean capacity, in packets a slot."""
        places = places_of(self._track)
        rates = self._rough_rates(places)
        tried = (
            *places[[rates.argmin(), rates.argmax()]],
            *self._track.extremes(self._track.station),
        )
        means = [self._capacity_at(place).mean for place in tried]
        return min(means), max(means)

    def weak_part(self, rate: float) -> WeakPart | None:
        """Find where all channels together cannot carry so many packets a slot, if anywhere."""
        places, channels = self._track.spread(), len(self._scenario.channels)
        rates = self._rough_rates(places)
        ranked = rates.argsort()[:: max(len(places) // _RANKS, 1)]

        def fits(index: int) -> bool:
            link = self._capacity_at(places[index])
            return rate <= min(link.most, link.mean * channels)

        if fits(ranked[0]):
            return None
        weak = bisect.bisect_left(ranked, True, key=fits)
        edge = rates[ranked[weak]] if weak < len(ranked) else np.inf

        apart = _ROUND_TRIPS * self._track.cycle / _MOMENTS
        moments = np.arange(_MOMENTS, dtype=np.float64) * apart
        is_weak = self._rough_rates(self._track.places(moments)) < edge
        stays = np.diff(np.flatnonzero(~is_weak), prepend=-1, append=_MOMENTS) - 1
        return WeakPart(weak / len(ranked), float(stays.max()) * apart)

    def _capacity_at(self, place: Floats) -> LinkCapacity:
        x, y = place.tolist()
        standing = replace(self._track, mobility=Path(points=((x, y), (x + 1, y)), speed=0))
        return self._capacities.of(replace(self._user, track=standing))

    def _rough_rates(self, places: Floats) -> Floats:
        """Sum the nats of all channels in each place, at the mean gains and with true readings."""
        scenario, rates = self._scenario, np.zeros(len(places))
        budget = budget_at(scenario, self._user, places)
        for channel, gain, power in zip(scenario.channels, *budget, strict=True):
            duty_cycle = channel.primary.rhythm().duty_cycle
            rates += duty_cycle * np.log1p(power * gain / noise(True, channel.primary_noise))
            rates += (1 - duty_cycle) * np.log1p(scenario.radio.max_power * gain)
        return rates
