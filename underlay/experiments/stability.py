"""Whether the users' traffic can fit in the slots that they share, judged without a run.

A user's need is the share of one channel's slots that it must be given. It is least if the user is
served only in its best slots, and is about its load if it is served blindly, whatever its link.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from msgspec import UNSET

from underlay.experiments.link_capacity import LinkCapacity, fewer_sensed, needed_rate
from underlay_core.model.traffic import arriving_rate
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.traces import traces_of

Outlook = Literal["impossible", "no_slot_to_spare", "needs_good_slots"]

_KEEPS_QUEUES_STABLE = "max-weight"  # the policy that does so whenever any can


class Crowd(NamedTuple):
    """A group of users, with the shares of the slots in which they must send, and can."""

    ids: list[int]
    must_send: float
    can_send: float


class Overload(NamedTuple):
    """Loads that fill the channels: their sum, who could keep up, and any group to blame."""

    total_load: float
    outlook: Outlook
    crowd: Crowd | None = None


class _Demand(NamedTuple):
    """A user who has a load, with its number and its capacity."""

    id: int
    user: User
    link: LinkCapacity

    @property
    def need_at_best(self) -> float:
        """Return its need if it is served in its best slots, and loses all that it may."""
        return needed_rate(self.user) / self.link.peak

    @property
    def need_if_blind(self) -> float:
        """Return its need if it is served whatever its link, less what takes up no slots."""
        user = self.user
        if user.mean_power_limit is not UNSET:  # it may spend all its power in a few slots
            return self.need_at_best
        if user.keeps_newest or (user.deadline and user.success_chance < 1):  # it is meant to lose
            return needed_rate(user) / self.link.mean
        return arriving_rate(user.traffic) / self.link.mean

    @property
    def chance_on(self) -> float:
        """Return the probability that its link is on, for a link that is on or off."""
        return min(self.link.most / self.link.peak, 1.0)


def load_of(user: User, link: LinkCapacity) -> float | None:
    """Divide a user's traffic by its capacity. Give None if it has no load, or no capacity."""
    if _has_load(user) and link.mean:
        return arriving_rate(user.traffic) / link.mean
    return None


def overload_of(scenario: Scenario, links: list[LinkCapacity]) -> Overload | None:
    """Say who could keep up if several users fill the channels, or give None if all is well."""
    numbered = enumerate(zip(scenario.users, links, strict=True), start=1)
    demands = [_Demand(id_, u, link) for id_, (u, link) in numbered if load_of(u, link) is not None]
    if not demands or sum(map(_has_load, scenario.users)) == 1:
        return None
    room = len(scenario.channels) * max(one.link.within_reach for one in demands)
    if sum(one.need_if_blind for one in demands) < room:
        return None

    total = sum(load_of(one.user, one.link) or 0.0 for one in demands)
    if sum(one.need_at_best for one in demands) > _usable_at_once(scenario, demands):
        return Overload(total, "impossible")
    if not any(one.link.peak > one.link.mean for one in demands):
        return Overload(total, "no_slot_to_spare")
    if _are_on_or_off(scenario, demands):
        if crowd := _crowd(demands, lambda one: one.need_at_best):
            return Overload(total, "impossible", crowd)
        if _crowd(demands, lambda one: one.need_if_blind * one.chance_on):
            return Overload(total, "no_slot_to_spare")
        if scenario.policy.name == _KEEPS_QUEUES_STABLE:
            return None
    return Overload(total, "needs_good_slots")


def _has_load(user: User) -> bool:
    """Tell whether a user has traffic that must get through, which could be too much."""
    return not user.has_full_buffer and user.loss_bound is not None


def _usable_at_once(scenario: Scenario, demands: list[_Demand]) -> int:
    """Count the channels that can carry packets in one slot: the sensed, and the open anyway."""
    channels = len(scenario.channels)
    open_anyway = {channel for one in demands for channel in one.link.open_unsensed}
    return min(channels, (fewer_sensed(scenario) or channels) + len(open_anyway))


def _are_on_or_off(scenario: Scenario, demands: list[_Demand]) -> bool:
    """Tell whether each link carries one packet or none, whatever the other links do."""
    if scenario.radio.max_packets != 1 or scenario.has_spectrum or any(traces_of(scenario)):
        return False
    if any(one.user.track for one in demands):  # users on paths come and go in step
        return False
    return all(one.link.mean == one.link.most and not one.link.leaves_out for one in demands)


def _crowd(demands: list[_Demand], need: Callable[[_Demand], float]) -> Crowd | None:
    """Find a group of users who need more slots than any of their links is on, if there is one.

    With no such group the queues can be kept stable. The worst group is made of the users who need
    most for what their links add, so only those groups are tried.
    """

    def need_for_what_it_adds(one: _Demand) -> float:
        return need(one) / -math.log1p(-one.chance_on) if one.chance_on < 1 else 0.0

    group, must_send, all_off = [], 0.0, 1.0
    for one in sorted(demands, key=need_for_what_it_adds, reverse=True):
        group.append(one.id)
        must_send += need(one)
        all_off *= 1 - one.chance_on
        if must_send > 1 - all_off:
            return Crowd(group, must_send, 1 - all_off)
    return None
