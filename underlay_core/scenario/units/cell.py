"""Where users and receivers stand, and the loss between them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from underlay_core.errors import InputError
from underlay_core.model.path_loss import USER_HEIGHT, Span
from underlay_core.model.streams import Purpose, Stream
from underlay_core.model.units import Position
from underlay_core.scenario.schema import Scenario

ORIGIN = (0.0, 0.0)  # of the base station
_NEAREST = 0.01  # m


class Path(NamedTuple):
    span: Span
    loss_db: float  # with the shadowing
    doubts: list[str]


def path_of(scenario: Scenario, user: int, channel: int | None = None) -> Path | None:
    """From a user to the base station, or to a channel's primary receiver. Both are indexes."""
    own = scenario.users[user].physical
    receivers = [one.physical and one.physical.position for one in scenario.channels]
    if not (scenario.physical and own and own.position):
        return None
    radio, name = scenario.physical.radio, f"'user.{user + 1}.position'"
    if not radio.path_loss or (radio.path_loss.needs_carrier and not radio.carrier_ghz):
        raise InputError(f"{name} needs 'radio.path_loss' and 'radio.carrier_ghz'")
    if channel is None:
        place, height, whose = ORIGIN, radio.height, "the base station"
        stream = Stream(scenario.seed, user + 1, Purpose.DIRECT_SHADOWING)
    elif (far := scenario.channels[channel].physical) and far.position:
        place, height, whose = far.position, far.height, f"channel {channel + 1}'s primary receiver"
        first = receivers.index(place)  # a receiver on several channels is shadowed alike on all
        stream = Stream(scenario.seed, user + 1, Purpose.INTERFERENCE_SHADOWING, first)
    elif any(receivers):
        raise InputError(f"'channel.{channel + 1}.position' is missing: other channels have one")
    else:
        return None
    model, ghz = radio.path_loss, radio.carrier_ghz or math.nan
    span = Span(
        math.dist(own.position, place),
        USER_HEIGHT if own.height is None else own.height,
        model.RECEIVER_HEIGHT if height is None else height,
    )
    if span.ground < _NEAREST:
        raise InputError(f"{name} is {list(own.position)}, where {whose} stands. Move it.")
    shadowing = model.sigma_db and model.sigma_db * stream.once().standard_normal()
    loss = model.loss_db(span, ghz) + shadowing
    return Path(span, loss, list(model.doubts(span, ghz)))


def doubts_on(scenario: Scenario) -> Iterator[str]:
    """Each only for the first link that has it."""
    found: dict[str, str] = {}
    for user in range(len(scenario.users) if scenario.physical else 0):
        for channel in (None, *range(len(scenario.channels))):
            path = path_of(scenario, user, channel)
            end = "the base station" if channel is None else f"channel {channel + 1}'s receiver"
            for doubt in path.doubts if path else ():
                found.setdefault(doubt, f"from user {user + 1} to {end}")
    for doubt, link in list(found.items())[:10]:
        yield f"the path loss {link} is beyond its model: {doubt}."


def positions(scenario: Scenario) -> dict[str, list[Position | None]]:
    return {
        "users": [one.physical.position if one.physical else None for one in scenario.users],
        "channels": [one.physical.position if one.physical else None for one in scenario.channels],
    }
