"""Works out the path loss between users and receivers from their positions."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from underlay_core.errors import InputError
from underlay_core.model.path_loss import USER_HEIGHT, Span
from underlay_core.model.primary import Channel
from underlay_core.model.streams import Purpose, Stream
from underlay_core.model.units import Position
from underlay_core.scenario.schema import Scenario, User

ORIGIN = (0.0, 0.0)  # of the base station
_NEAREST = 0.01  # m
_MOST_DOUBTS = 10


class Path(NamedTuple):
    """A path leads from a user to a receiver. `doubts` say how it is beyond the path-loss model."""

    span: Span
    loss_db: float  # with the shadowing
    doubts: list[str]


def path_of(scenario: Scenario, user: int, channel: int | None = None) -> Path | None:
    """Return the path from a user to the base station, or to a channel's primary receiver.

    `user` and `channel` are indexes from 0. The result is None if an end has no position.
    """
    own = scenario.users[user].physical
    if not (scenario.physical and own and own.position):
        return None
    radio, name = scenario.physical.radio, f"'user.{user + 1}.position'"
    if not radio.path_loss or (radio.path_loss.needs_carrier and not radio.carrier_ghz):
        raise InputError(f"{name} needs 'radio.path_loss' and 'radio.carrier_ghz'")

    receivers = _positions(scenario.channels)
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
    loss = model.loss_db(span, ghz)
    if model.sigma_db:
        loss += model.sigma_db * stream.once().standard_normal()
    return Path(span, loss, list(model.doubts(span, ghz)))


def doubts_on(scenario: Scenario) -> Iterator[str]:
    """Yield a note for each way in which a path is beyond its model, for the first such path."""
    if not scenario.physical:
        return
    found: dict[str, str] = {}
    for user in range(len(scenario.users)):
        for channel in (None, *range(len(scenario.channels))):
            if path := path_of(scenario, user, channel):
                end = "the base station" if channel is None else f"channel {channel + 1}'s receiver"
                for doubt in path.doubts:
                    found.setdefault(doubt, f"from user {user + 1} to {end}")
    for doubt, link in list(found.items())[:_MOST_DOUBTS]:
        yield f"the path loss {link} is beyond its model: {doubt}."


def positions(scenario: Scenario) -> dict[str, list[Position | None]]:
    """Return where the users and the channels' primary receivers stand, in metres, if known."""
    return {"users": _positions(scenario.users), "channels": _positions(scenario.channels)}


def has_receivers(scenario: Scenario) -> bool:
    """Say whether the primary receivers have positions."""
    return any(_positions(scenario.channels))


def _positions(tables: Iterable[User | Channel]) -> list[Position | None]:
    return [table.physical.position if table.physical else None for table in tables]
