"""Makes those checks of a scenario that involve more than one key."""

from underlay_core.addresses import split_host_port
from underlay_core.errors import InputError
from underlay_core.limits import (
    MAX_BUFFER,
    MAX_BURSTS,
    MAX_BYTES_PER_NAT,
    MAX_RATE,
    require_at_most,
)
from underlay_core.model.fading import RATE_UNITS, GainTrace
from underlay_core.model.links import each
from underlay_core.model.traffic import Tun, Udp, arriving_rate, burst_size
from underlay_core.scenario.document.keys import LINKS
from underlay_core.scenario.schema import Scenario


def check_consistency(scenario: Scenario) -> None:
    """Raise InputError if keys contradict each other, or together exceed a limit."""
    if scenario.length is not None and scenario.warmup_slots >= scenario.length:
        raise InputError(
            f"'warmup' is {scenario.warmup_slots:,}. "
            f"It must be below 'slots' ({scenario.length:,}); --set warmup=N changes it."
        )
    _check_channels(scenario)
    _check_full_buffers(scenario)
    _check_sizes(scenario)
    _check_live_traffic(scenario)


def place_of(address: str) -> tuple[str, int]:
    """Return an address's host and port in one spelling, so that addresses can be compared."""
    host, port = split_host_port(address)
    return (host.lower().replace("localhost", "127.0.0.1")), port


def _check_channels(scenario: Scenario) -> None:
    channels = len(scenario.channels)
    if (sensed := scenario.sensed_at_once or 0) > channels:
        raise InputError(f"'sensing.channels' is {sensed}. There are only {channels} to sense.")
    for number, user in enumerate(scenario.users, start=1):
        for link in each(user.interference):
            if isinstance(link, GainTrace) and link.unit in RATE_UNITS:
                raise InputError(
                    f"'user.{number}.interference' cannot be in {link.unit!r}, which is a rate. "
                    "An interference link needs a trace of gains."
                )
        for key in LINKS:
            if isinstance(models := getattr(user, key), tuple) and len(models) != channels:
                raise InputError(
                    f"'user.{number}.{key}' lists {len(models)} models. It must be one model, "
                    f"or a list of {channels}, one for each channel."
                )


def _check_full_buffers(scenario: Scenario) -> None:
    for number, user in enumerate(scenario.users, start=1):
        if user.has_full_buffer and user.drops_oldest:
            key = "keep" if user.keeps_newest else "deadline"
            if user.physical and user.physical.deadline_ms:
                key = "deadline_ms"
            raise InputError(
                f"'user.{number}.{key}' does not go with a full buffer, whose packets have no "
                "arrival time. Leave it out, or give the user traffic that arrives."
            )


def _check_sizes(scenario: Scenario) -> None:
    load = sum(arriving_rate(user.traffic) for user in scenario.users)
    if load > MAX_RATE:
        raise InputError(
            f"the users' rates add up to {load:,.0f} packets a slot. The limit is {MAX_RATE:,}."
        )
    for number, user in enumerate(scenario.users, start=1):
        if user.traffic.mean_rate * (user.deadline or 0) > MAX_BUFFER:
            raise InputError(
                f"more than {MAX_BUFFER:,} packets arrive within 'user.{number}.deadline', and "
                "its SU would have to hold them all. Shorten the deadline, or lower the rate."
            )
    bursts = sum(burst_size(user.traffic) for user in scenario.users)
    require_at_most(MAX_BURSTS, bursts, "packets in one burst of each user's 'traffic', together,")


def _check_live_traffic(scenario: Scenario) -> None:
    radio = scenario.radio
    if scenario.has_live_traffic and radio.packets_per_nat * radio.packet_bytes > MAX_BYTES_PER_NAT:
        raise InputError(
            "with real packets, 'radio.packets_per_nat' times 'radio.packet_bytes' "
            f"must be at most {MAX_BYTES_PER_NAT:,}"
        )
    tunnels = [user.traffic.address for user in scenario.users if isinstance(user.traffic, Tun)]
    if len(set(tunnels)) < len(tunnels):
        raise InputError("two users have the same 'traffic.address'. Give each its own.")
    for number, user in enumerate(scenario.users, start=1):
        traffic = user.traffic
        if isinstance(traffic, Udp) and place_of(traffic.listen) == place_of(traffic.forward):
            raise InputError(
                f"user {number} forwards to the address it listens on, so that every datagram "
                "would go round for ever. Give 'traffic.forward' another port."
            )
