"""The notes of `underlay check` on links that carry too little, which often show a wrong input."""

from collections.abc import Iterator

from basestation.interface import Estimate, Scheduler
from underlay.terminal.style import number
from underlay_core.model.rates import rates_of
from underlay_core.model.traffic import arriving_rate
from underlay_core.model.units import to_db
from underlay_core.scenario.notes import notes_on
from underlay_core.scenario.schema import Scenario, User

_HARDLY_ANY = 0.01  # packets a slot
_LIKE_MILLIWATTS = 1e-4  # a direct gain below this may be a received power, and not an SNR


def notes_for_check(
    scenario: Scenario, links: list[Estimate], scheduler: Scheduler
) -> Iterator[str]:
    """Give the scenario's own notes, and those that need each user's capacity."""
    yield from _on_the_margin(scenario)
    yield from notes_on(scenario)
    may_carry_more = scheduler.sizes_bursts or scheduler.names_channels
    for id_, (user, link) in enumerate(zip(scenario.users, links, strict=True), start=1):
        if link.highest < _HARDLY_ANY:
            yield f"user {id_} can hardly ever send: {_why_hardly_any(scenario, user)}"
        elif _needed_rate(user) > link.highest and not may_carry_more:
            times = arriving_rate(user.traffic) / (link.mean or link.highest)
            yield f"user {id_} is overloaded: its traffic is {times:.3g} times its capacity."


def _on_the_margin(scenario: Scenario) -> Iterator[str]:
    csi = scenario.csi
    if csi.applied_margin >= csi.safe_margin:
        return
    channels = range(len(scenario.channels))
    can_interfere = any(u.on(at).interference.mean_gain for u in scenario.users for at in channels)
    harm = "violations and outages" if can_interfere else "outages"
    yield f"a margin below {csi.safe_margin:.4g} allows {harm}."


def _needed_rate(user: User) -> float:
    """Give the packets a slot that must get through for a user to keep its loss bound."""
    if user.loss_bound is None:
        return 0.0
    return arriving_rate(user.traffic) * (1 - user.loss_bound)


def _why_hardly_any(scenario: Scenario, user: User) -> str:
    """Name the keys to look at, by whether full power carries a packet at the mean gain."""
    radio = scenario.radio
    gain = max(user.on(at).direct.mean_gain for at in range(len(scenario.channels)))
    if gain == 0:
        return "its direct gain is 0."
    if user.success < _HARDLY_ANY:
        return f"its 'success' is {user.success:g}."

    snr = f"its mean SNR is {number(to_db(radio.max_power * gain), 1)} dB at full power"
    if rates_of(radio).capacity(radio.max_power, gain, scenario.csi.applied_margin) > 0:
        return (
            f"{snr}, which would carry packets. Check the limits on interference and power, "
            "the sensing, and how its gains vary."
        )
    if scenario.physical:
        return (
            f"{snr}, too little for a packet of {radio.packet_bytes:,} bytes in a slot. "
            "Check its position or path gains, and 'packet_bytes'."
        )
    if gain < _LIKE_MILLIWATTS:
        return f"{snr}. Is its direct gain unscaled dBm?"
    return f"{snr}, and a slot is too small for one packet. Check the keys of [radio]."
