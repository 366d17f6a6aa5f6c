"""The notes of `underlay check` on traffic that does not fit, and on why it does not."""

from collections.abc import Iterator

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from underlay.experiments.link_capacity import Capacities, LinkCapacity, fewer_sensed, needed_rate
from underlay.experiments.stability import Outlook, overload_of
from underlay.experiments.way import Way
from underlay_core.arrays import Floats
from underlay_core.model.fading import MarkovGain
from underlay_core.model.rates import Steps, rates_of
from underlay_core.model.track import Link, Moving, fading_of
from underlay_core.model.traffic import arriving_rate
from underlay_core.model.units import to_db
from underlay_core.program.terminal import number, percent
from underlay_core.program.wording import name_users
from underlay_core.scenario.notes import notes_on
from underlay_core.scenario.schema import Scenario, User

_HARDLY_ANY = 0.01  # packets a slot
_LIKE_MILLIWATTS = 1e-4  # a direct gain below this may be a received power, and not an SNR
_SELDOM_IN_REACH = 0.03  # of a way; fading there may still leave hardly any packets
_MOSTLY_FALSE_ALARMS = 0.9
_LONG_STAY = 100  # slots, for a user without a deadline or a delay bound
_SMALL_PART = 0.01  # of a way

_OUTLOOKS: dict[Outlook, str] = {
    "impossible": "No policy can keep up",
    "no_slot_to_spare": "No slot is to spare",
    "needs_good_slots": (
        "Only a policy that serves each user when its channel is good could keep up"
    ),
}


def notes_for_check(scenario: Scenario, capacities: Capacities) -> Iterator[str]:
    """Give the scenario's own notes, and those that need each user's capacity."""
    links = list(map(capacities.of, scenario.users))
    yield from _on_the_total_load(scenario, links)
    yield from _on_the_margin(scenario)
    yield from notes_on(scenario)
    for id_, (user, link) in enumerate(zip(scenario.users, links, strict=True), start=1):
        if link.most < _HARDLY_ANY:
            yield f"user {id_} can hardly ever send: {_why_hardly_any(scenario, user, capacities)}"
        elif trouble := _too_much(scenario, user, link) or _weak_part(scenario, user, capacities):
            yield f"user {id_} {trouble}"


def _on_the_total_load(scenario: Scenario, links: list[LinkCapacity]) -> Iterator[str]:
    """Say so if the loads add up to more than the channels, and what a policy could do about it."""
    if (overload := overload_of(scenario, links)) is None:
        return
    note = f"the loads add up to {overload.total_load:.2f}"
    if sensed := fewer_sensed(scenario):
        note += f", with only {sensed} of the {len(scenario.channels)} channels sensed"
    note += f". {_OUTLOOKS[overload.outlook]}"
    if crowd := overload.crowd:
        note += (
            f": {name_users(crowd.ids)} must send in at least {percent(crowd.must_send)} of the "
            f"slots, and can in only {percent(crowd.can_send)}"
        )
    yield f"{note}."


def _on_the_margin(scenario: Scenario) -> Iterator[str]:
    csi = scenario.csi
    if csi.applied_margin >= csi.safe_margin:
        return
    channels = range(len(scenario.channels))
    can_interfere = any(u.on(at).interference.mean_gain for u in scenario.users for at in channels)
    harm = "violations and outages" if can_interfere else "outages"
    yield f"a margin below {csi.safe_margin:.4g} allows {harm}."


def _too_much(scenario: Scenario, user: User, link: LinkCapacity) -> str | None:
    """Say so if a user has more traffic than its links carry in the long run."""
    rate, on_all_channels = arriving_rate(user.traffic), link.mean * len(scenario.channels)
    needed = needed_rate(user)
    trouble = "misses its loss bound" if user.keeps_newest else "is overloaded"
    if needed > link.most:
        return (
            f"{trouble}: it has {rate / link.most:.3g} times the traffic that fits, "
            "whatever the policy."
        )
    # A choice of what to sense also changes the misses, so the channels' means are then no bound.
    if needed > on_all_channels and not fewer_sensed(scenario):
        return (
            f"{trouble}: it has {rate:.3g} packets a slot, and at most {on_all_channels:.3g} "
            "get through if it sends whenever it may. Only a policy that avoids violations and "
            "outages by itself could do better."
        )
    return None


def _weak_part(scenario: Scenario, user: User, capacities: Capacities) -> str | None:
    """Say so if a user stays for long in places where its traffic does not fit."""
    if not (user.track and user.track.step and needed_rate(user)):
        return None
    weak = Way(scenario, user, capacities).weak_part(needed_rate(user))
    patience = user.deadline or user.delay_bound or _LONG_STAY
    if weak is None or weak.longest_slots <= patience:
        return None
    if weak.share < _SMALL_PART and weak.share * weak.longest_slots <= patience:
        return None  # it hardly adds to the mean delay
    seconds = float(f"{weak.longest_slots * scenario.radio.slot_ms / 1000:.2g}")
    return (
        f"falls behind on about {percent(float(f'{weak.share:.2g}'))} of its way, for up to about "
        f"{seconds:,.10g} s at a time: standing there, it could not carry its traffic."
    )


def _why_hardly_any(scenario: Scenario, user: User, capacities: Capacities) -> str:
    """Blame `success` or the mean power if the user could send without it, and else its links."""
    success = user.success_chance
    if success == 0 or capacities.of(user).most / success >= _HARDLY_ANY:
        return f"its 'success' is {success:g}."
    if user.mean_power_limit is not UNSET:
        unlimited = replace(user, mean_power_limit=UNSET, success=UNSET)
        if capacities.of(unlimited).most >= _HARDLY_ANY:
            return "its mean power limit pays for too few packets."
    return _why_nothing_fits(scenario, user)


def _why_nothing_fits(scenario: Scenario, user: User) -> str:
    """Name the first cause that holds: no path, a rare state, the limits, or too small a slot."""
    radio, rates = scenario.radio, rates_of(scenario.radio)
    links = {user.on(at).direct for at in range(len(scenario.channels))}
    gain = max(fading_of(link).mean_gain * float(_path_gains(link).max()) for link in links)
    snr = f"{number(to_db(radio.max_power * gain), 1)} dB"
    if user.track:
        snr = f"at most {snr}"
    if gain == 0:
        return "its direct gain is 0."

    good_share = max(_share_in_good_states(scenario, link) for link in links)
    if user.track and 0 < good_share < _SELDOM_IN_REACH:
        return f"full power carries a packet on only {percent(good_share)} of its way."
    if 0 < good_share < _HARDLY_ANY:
        return f"its Markov gain carries a packet in only {percent(good_share)} of the slots."

    if good_share or rates.capacity(radio.max_power, gain, scenario.csi.applied_margin) > 0:
        false_alarm = scenario.sensing.false_alarm if scenario.sensing else 0.0
        is_ever_free = any(one.primary.rhythm().duty_cycle < 1 for one in scenario.channels)
        if is_ever_free and false_alarm > _MOSTLY_FALSE_ALARMS:
            return f"sensing raises a false alarm in {percent(false_alarm)} of the free slots."
        if all(channel.interference_limit == 0 for channel in scenario.channels):
            return "'interference_limit' is 0 while a primary user is on."
        return (
            "full power would carry packets, but the primary user leaves too little of it. "
            "Check the limits, 'primary_noise' and the user's 'interference' gain."
        )
    if scenario.physical:
        keys = "'packet_bytes'"
        if scenario.sensing and scenario.sensing.time_ms:
            keys += " and 'sensing.time_ms'"
        return (
            f"a packet of {radio.packet_bytes:,} bytes is larger than a slot can carry, with an "
            f"SNR of {snr} at full power. Check its position or path gains, and {keys}."
        )
    if gain < _LIKE_MILLIWATTS:
        return f"its SNR is {snr} at full power. Is its direct gain unscaled dBm?"
    remedy = "Raise 'radio.packets_per_nat' (B) or 'radio.max_power'"
    if isinstance(rates, Steps):
        remedy += ", or check 'radio.rates'"
    return f"with an SNR of {snr} at full power, a slot is too small for one packet. {remedy}."


def _share_in_good_states(scenario: Scenario, link: Link) -> float:
    """Give the share of a link's Markov states and places in which full power carries a packet.

    It is 0 for a link that has neither.
    """
    radio, fading = scenario.radio, fading_of(link)
    if isinstance(fading, MarkovGain):
        gains, weights = fading.distribution()
    elif isinstance(link, Moving):
        gains, weights = np.array([fading.mean_gain]), np.ones(1)
    else:
        return 0.0
    snrs = radio.max_power * np.outer(gains, _path_gains(link)) / scenario.csi.applied_margin
    return float(weights @ (rates_of(radio).unrounded(snrs) >= 1).mean(axis=1))


def _path_gains(link: Link) -> Floats:
    """Give the factors on a link's fading along its user's way, or only 1 if there is none."""
    return link.path_gains(link.track.spread()) if isinstance(link, Moving) else np.ones(1)
