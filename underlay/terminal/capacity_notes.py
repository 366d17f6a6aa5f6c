"""The notes of `underlay check` on traffic that does not fit, and on why it does not."""

from collections.abc import Iterator

from underlay.experiments.link_capacity import LinkCapacity
from underlay_core.model.rates import Steps, rates_of
from underlay_core.model.traffic import arriving_rate
from underlay_core.model.units import to_db
from underlay_core.program.terminal import number
from underlay_core.scenario.notes import notes_on
from underlay_core.scenario.schema import Scenario, User

_HARDLY_ANY = 0.01  # packets a slot
_LIKE_MILLIWATTS = 1e-4  # a direct gain below this may be a received power, and not an SNR


def notes_for_check(scenario: Scenario, links: list[LinkCapacity]) -> Iterator[str]:
    """Give the scenario's own notes, and those that need each user's capacity."""
    pairs = list(zip(scenario.users, links, strict=True))
    yield from _on_the_total_load(pairs, len(scenario.channels))
    yield from _on_the_margin(scenario)
    yield from notes_on(scenario)
    for id_, (user, link) in enumerate(pairs, start=1):
        if trouble := _why_it_does_not_fit(scenario, user, link):
            yield f"user {id_} {trouble}"


def _on_the_total_load(pairs: list[tuple[User, LinkCapacity]], channels: int) -> Iterator[str]:
    load = least_load = 0.0  # the second is that of sending only in each user's best slots
    for user, link in pairs:
        if link.mean:
            load += arriving_rate(user.traffic) / link.mean
            least_load += arriving_rate(user.traffic) * (1 - user.loss_bound) / link.peak
    if load < channels or len(pairs) == 1:
        return
    if least_load > channels:
        outlook = "No policy can keep up."
    elif any(link.peak > link.mean for _, link in pairs):
        outlook = "Only a policy that serves each user when its channel is good could keep up."
    else:
        outlook = "No slot is to spare."
    yield f"the loads add up to {load:.2f}. {outlook}"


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
        return f"can hardly ever send: {_why_nothing_fits(scenario, user)}"

    rate, on_all_channels = arriving_rate(user.traffic), link.mean * len(scenario.channels)
    needed = rate * (1 - user.loss_bound)
    if needed > link.most:
        return (
            f"is overloaded: it has {rate / link.most:.3g} times the traffic that fits, "
            "whatever the policy."
        )
    if needed > on_all_channels:
        return (
            f"is overloaded: it has {rate:.3g} packets a slot, and at most {on_all_channels:.3g} "
            "get through if it sends whenever it may. Only a policy that avoids violations and "
            "outages by itself could do better."
        )
    return None


def _why_nothing_fits(scenario: Scenario, user: User) -> str:
    """Name the first cause that holds: no path, the limits, the rates, or too small a slot."""
    radio, rates = scenario.radio, rates_of(scenario.radio)
    gain = max(user.on(at).direct.mean_gain for at in range(len(scenario.channels)))
    snr = f"{number(to_db(radio.max_power * gain), 1)} dB"
    if gain == 0:
        return "its direct gain is 0."

    if rates.capacity(radio.max_power, gain, scenario.csi.applied_margin) > 0:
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
