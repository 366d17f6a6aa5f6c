"""The note of `underlay check` on users who need more slots together than there are."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec import UNSET

from underlay.experiments.link_capacity import LinkCapacity, needed_rate
from underlay_core.model.traffic import arriving_rate
from underlay_core.program.terminal import percent
from underlay_core.program.wording import name_users
from underlay_core.scenario.schema import Scenario, User
from underlay_core.scenario.traces import traces_of

_KEEPS_QUEUES_STABLE = "max-weight"  # the policy that does so whenever any can


class _Demand(NamedTuple):
    """A user who has a load, with its number and its capacity."""

    id: int
    user: User
    link: LinkCapacity

    @property
    def load(self) -> float:
        """Return the share of a channel's slots that it fills, if it gets them blindly."""
        return arriving_rate(self.user.traffic) / self.link.mean

    @property
    def least_load(self) -> float:
        """Return the share that it needs in its best slots, if it loses all that it may."""
        return needed_rate(self.user) / self.link.peak

    @property
    def filled(self) -> float:
        """Return its load, less what takes up no slots."""
        user = self.user
        if user.mean_power_limit is not UNSET:  # it may spend all its power in a few slots
            return self.least_load
        if user.keeps_newest or (user.deadline and user.success_chance < 1):  # it is meant to lose
            return needed_rate(user) / self.link.mean
        return self.load

    @property
    def share_on(self) -> float:
        """Return the share of slots in which its link is on, for a link that is on or off."""
        return min(self.link.most / self.link.peak, 1.0)


def has_load(user: User) -> bool:
    """Tell whether a user has traffic that must get through, which could be too much."""
    return not user.has_full_buffer and user.loss_bound is not None


def notes_on_the_total_load(scenario: Scenario, links: list[LinkCapacity]) -> Iterator[str]:
    """Say so if the loads add up to more than the channels, and what a policy could do about it."""
    users, channels = scenario.users, len(scenario.channels)
    numbered = enumerate(zip(users, links, strict=True), start=1)
    demands = [_Demand(id_, u, link) for id_, (u, link) in numbered if has_load(u) and link.mean]
    if sum(one.filled for one in demands) < channels or sum(map(has_load, users)) == 1:
        return
    if outlook := _outlook(scenario, demands):
        yield f"the loads add up to {sum(one.load for one in demands):.2f}. {outlook}"


def _outlook(scenario: Scenario, demands: list[_Demand]) -> str | None:
    """Say who could keep up with loads that fill the channels, or None if there is no worry."""
    if sum(one.least_load for one in demands) > len(scenario.channels):
        return "No policy can keep up."
    if not any(one.link.peak > one.link.mean for one in demands):
        return "No slot is to spare."
    if _are_on_or_off(scenario, demands):
        if crowded := _crowded(demands, lambda one: one.least_load):
            return f"No policy can keep up: {crowded}."
        if _crowded(demands, lambda one: one.filled * one.share_on):
            return "No slot is to spare."
        if scenario.policy.name == _KEEPS_QUEUES_STABLE:
            return None
    return "Only a policy that serves each user when its channel is good could keep up."


def _are_on_or_off(scenario: Scenario, demands: list[_Demand]) -> bool:
    """Tell whether each link carries one packet or none, whatever the other links do."""
    if scenario.radio.max_packets != 1 or scenario.has_spectrum or any(traces_of(scenario)):
        return False
    return all(one.link.mean == one.link.most and not one.link.leaves_out for one in demands)


def _crowded(demands: list[_Demand], share_needed: Callable[[_Demand], float]) -> str | None:
    """Name a group of users who need more slots than any of their links is on, if there is one.

    With no such group the queues can be kept stable. The worst group is made of the users who need
    most for what their links add, so only those groups are tried.
    """

    def need_for_what_it_adds(one: _Demand) -> float:
        return share_needed(one) / -math.log1p(-one.share_on) if one.share_on < 1 else 0.0

    group, need, all_off = [], 0.0, 1.0
    for one in sorted(demands, key=need_for_what_it_adds, reverse=True):
        group.append(one.id)
        need += share_needed(one)
        all_off *= 1 - one.share_on
        if need > 1 - all_off:
            return (
                f"{name_users(group)} must send in at least {percent(need)} of the slots, and can "
                f"in only {percent(1 - all_off)}"
            )
    return None
