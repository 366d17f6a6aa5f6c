"""The notes of `underlay check` on traffic that does not fit, and on why it does not."""

from collections.abc import Iterator

from msgspec import UNSET
from msgspec.structs import replace

from underlay.experiments.link_capacity import LinkCapacity, link_capacities, needed_rate
from underlay.terminal.total_load import notes_on_the_total_load
from underlay_core.model.fading import MarkovGain
from underlay_core.model.links import each
from underlay_core.model.rates import Steps, rates_of
from underlay_core.model.traffic import arriving_rate
from underlay_core.model.units import to_db
from underlay_core.program.terminal import number, percent
from underlay_core.scenario.notes import notes_on
from underlay_core.scenario.schema import Scenario, User

_HARDLY_ANY = 0.01  # packets a slot
_LIKE_MILLIWATTS = 1e-4  # a direct gain below this may be a received power, and not an SNR


def notes_for_check(scenario: Scenario, links: list[LinkCapacity]) -> Iterator[str]:
    """Give the scenario's own notes, and those that need each user's capacity."""
    yield from notes_on_the_total_load(scenario, links)
    yield from _on_the_margin(scenario)
    yield from notes_on(scenario)
    for id_, (user, link) in enumerate(zip(scenario.users, links, strict=True), start=1):
        if trouble := _why_it_does_not_fit(scenario, user, link):
            yield f"user {id_} {trouble}"


def _on_the_margin(scenario: Scenario) -> Iterator[str]:
    csi = scenario.csi
    if csi.applied_margin >= csi.safe_margin:
        return
    channels = range(len(scenario.channels))
    can_interfere = any(u.on(at).interference.mean_gain for u in scenario.users for at in channels)
    harm = "violations and outages" if can_interfere else "outages"
    yield f"a margin below {csi.safe_margin:.4g} allows {harm}."


def _why_it_does_not_fit(scenario: Scenario, user: User, link: LinkCapacity) -> str | None:
    if link.most < _HARDLY_ANY:
        return f"can hardly ever send: {_why_hardly_any(scenario, user, link)}"

    rate, on_all_channels = arriving_rate(user.traffic), link.mean * len(scenario.channels)
    needed = needed_rate(user)
    trouble = "misses its loss bound" if user.keeps_newest else "is overloaded"
    if needed > link.most:
        return (
            f"{trouble}: it has {rate / link.most:.3g} times the traffic that fits, "
            "whatever the policy."
        )
    if needed > on_all_channels:
        return (
            f"{trouble}: it has {rate:.3g} packets a slot, and at most {on_all_channels:.3g} "
            "get through if it sends whenever it may. Only a policy that avoids violations and "
            "outages by itself could do better."
        )
    return None


def _why_hardly_any(scenario: Scenario, user: User, link: LinkCapacity) -> str:
    """Blame `success` or the mean power if the user could send without it, and else its links."""
    success = user.success_chance
    if success == 0 or link.most / success >= _HARDLY_ANY:
        return f"its 'success' is {success:g}."
    if user.mean_power_limit is not UNSET:
        unlimited = replace(user, mean_power_limit=UNSET, success=UNSET)
        if link_capacities(replace(scenario, users=(unlimited,)))[0].most >= _HARDLY_ANY:
            return "its mean power limit pays for too few packets."
    return _why_nothing_fits(scenario, user)


def _why_nothing_fits(scenario: Scenario, user: User) -> str:
    """Name the first cause that holds: no path, a rare state, the limits, or too small a slot."""
    radio, rates = scenario.radio, rates_of(scenario.radio)
    gain = max(user.on(at).direct.mean_gain for at in range(len(scenario.channels)))
    snr = f"{number(to_db(radio.max_power * gain), 1)} dB"
    if gain == 0:
        return "its direct gain is 0."

    good_share = _share_in_good_states(scenario, user)
    if 0 < good_share < _HARDLY_ANY:
        return f"its Markov gain carries a packet in only {percent(good_share)} of the slots."

    if good_share or rates.capacity(radio.max_power, gain, scenario.csi.applied_margin) > 0:
        if all(channel.interference_limit == 0 for channel in scenario.channels):
            return "'interference_limit' is 0 while a primary user is on."
        return (
            "full power would carry packets, but the primary user leaves too little of it. "
            "Check the limits, 'primary_noise' and the user's 'interference' gain."
        )
    if scenario.physical:
        return (
            f"a packet of {radio.packet_bytes:,} bytes is larger than a slot can carry, with an "
            f"SNR of {snr} at full power. Check its position or path gains, and 'packet_bytes'."
        )
    if gain < _LIKE_MILLIWATTS:
        return f"its SNR is {snr} at full power. Is its direct gain unscaled dBm?"
    remedy = "Raise 'radio.packets_per_nat' (B) or 'radio.max_power'"
    if isinstance(rates, Steps):
        remedy += ", or check 'radio.rates'"
    return f"with an SNR of {snr} at full power, a slot is too small for one packet. {remedy}."


def _share_in_good_states(scenario: Scenario, user: User) -> float:
    """Give the share of slots in which full power carries a packet, on the best Markov link."""
    radio, margin, shares = scenario.radio, scenario.csi.applied_margin, [0.0]
    for link in each(user.direct):
        if isinstance(link, MarkovGain):
            gains, weights = link.distribution()
            carries = rates_of(radio).unrounded(radio.max_power * gains / margin) >= 1
            shares.append(float(weights @ carries))
    return max(shares)
