"""Works out the path loss between users and receivers from their positions."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from underlay_core.errors import InputError
from underlay_core.model.mobility import Position, RandomWaypoint
from underlay_core.model.path_loss import NEAREST, USER_HEIGHT, PathLoss, Span
from underlay_core.model.primary import Channel
from underlay_core.model.track import Receiver, Track
from underlay_core.scenario.schema import Scenario, User

ORIGIN = (0.0, 0.0)  # of the base station
_MOST_DOUBTS = 10


class RadioPath(NamedTuple):
    """A radio path leads from a user to a receiver. `doubts` say how it is beyond its model."""

    span: Span
    loss_db: float  # with the shadowing
    doubts: list[str]


def path_of(scenario: Scenario, user: int, channel: int | None = None) -> RadioPath | None:
    """Return the path from a user to the base station, or to a channel's primary receiver.

    `user` and `channel` are indexes from 0. The result is None if an end has no fixed position.
    """
    own = scenario.users[user].physical
    if not (scenario.physical and own and own.position):
        return None
    name = f"'user.{user + 1}.position'"
    model, ghz = _path_loss(scenario, name)
    if (receiver := _receiver(scenario, model, channel)) is None:
        return None
    span = Span(math.dist(own.position, receiver.position), _height(own.height), receiver.height)
    if span.ground < NEAREST:
        raise InputError(
            f"{name} is {list(own.position)}, where {_whose(channel)} stands. Move it."
        )
    loss = model.loss_db(span, ghz or math.nan)
    if model.sigma_db:
        stream = receiver.shadowing(scenario.seed, user + 1)
        loss += model.sigma_db * stream.once().standard_normal()
    return RadioPath(span, loss, list(model.doubts(span, ghz or math.nan)))


def track_of(scenario: Scenario, user: int) -> Track | None:
    """Make the track of the user with this index, or return None if it has no `mobility`."""
    own = scenario.users[user].physical
    if not (own and own.mobility):
        return None
    name = f"'user.{user + 1}.mobility'"
    model, ghz = _path_loss(scenario, name)
    channels = range(len(scenario.channels) if scenario.users[user].has_path else 0)
    station = _receiver(scenario, model, None)
    assert station
    receivers = list(filter(None, (_receiver(scenario, model, channel) for channel in channels)))
    track = Track(
        seed=scenario.seed,
        user=user + 1,
        mobility=own.mobility,
        slot_ms=scenario.radio.slot_ms,
        height=_height(own.height),
        path_loss=model,
        carrier_ghz=ghz,
        station=station,
        receivers=tuple(receivers),
    )
    if isinstance(own.mobility, RandomWaypoint):
        if track.step > own.mobility.radius:
            raise InputError(
                f"{name} goes {track.step:g} m in a slot, which is more than its 'radius'. "
                "Lower its 'speed', or shorten 'radio.slot_ms'."
            )
        return track
    for receiver in (station, *receivers):
        if math.dist(track.extremes(receiver)[0], receiver.position) < NEAREST:
            raise InputError(
                f"{name} leads through {list(receiver.position)}, where "
                f"{_whose(receiver.channel)} stands. Move it."
            )
    return track


def extreme_paths(track: Track, receiver: Receiver) -> list[RadioPath]:
    """Return the shortest and the longest path that a moving user can have to a receiver."""
    places, ghz = track.extremes(receiver), track.carrier_ghz or math.nan
    paths = []
    for place, loss in zip(places, track.losses_db(receiver, places).tolist(), strict=True):
        ground = max(math.dist(place, receiver.position), NEAREST)
        span = Span(ground, track.height, receiver.height)
        paths.append(RadioPath(span, loss, list(track.path_loss.doubts(span, ghz))))
    return paths


def _path_loss(scenario: Scenario, needed_by: str) -> tuple[PathLoss, float | None]:
    """Return the path-loss model and the carrier in GHz, or raise InputError if one is missing."""
    assert scenario.physical
    radio = scenario.physical.radio
    if not radio.path_loss or (radio.path_loss.needs_carrier and not radio.carrier_ghz):
        raise InputError(f"{needed_by} needs 'radio.path_loss' and 'radio.carrier_ghz'")
    return radio.path_loss, radio.carrier_ghz


def _receiver(scenario: Scenario, model: PathLoss, channel: int | None) -> Receiver | None:
    """Return the base station, or a channel's primary receiver if that has a position."""
    assert scenario.physical
    if channel is None:
        height = _height(scenario.physical.radio.height, model.RECEIVER_HEIGHT)
        return Receiver(position=ORIGIN, height=height)
    if (far := scenario.channels[channel].physical) and far.position:
        first = _positions(scenario.channels).index(far.position)
        height = _height(far.height, model.RECEIVER_HEIGHT)
        return Receiver(position=far.position, height=height, channel=first)
    if has_receivers(scenario):
        raise InputError(f"'channel.{channel + 1}.position' is missing: other channels have one")
    return None


def _height(written: float | None, default: float = USER_HEIGHT) -> float:
    return default if written is None else written


def _whose(channel: int | None) -> str:
    return "the base station" if channel is None else f"channel {channel + 1}'s primary receiver"


def _paths_of(scenario: Scenario, user: int) -> Iterator[tuple[int | None, RadioPath]]:
    """Yield a user's paths, each with its channel or None. Of one who moves, yield the extremes."""
    if track := scenario.users[user].track:
        for receiver in dict.fromkeys((track.station, *track.receivers)):
            yield from ((receiver.channel, path) for path in extreme_paths(track, receiver))
        return
    channels = range(len(scenario.channels) if scenario.users[user].has_path else 0)
    for channel in (None, *channels):
        if path := path_of(scenario, user, channel):
            yield channel, path


def doubts_on(scenario: Scenario) -> Iterator[str]:
    """Yield a note for each way in which a path is beyond its model, for the first such path."""
    if not scenario.physical:
        return
    found: dict[str, str] = {}
    for user in range(len(scenario.users)):
        for channel, path in _paths_of(scenario, user):
            end = "the base station" if channel is None else f"channel {channel + 1}'s receiver"
            for doubt in path.doubts:
                found.setdefault(doubt, f"from user {user + 1} to {end}")
    for doubt, link in list(found.items())[:_MOST_DOUBTS]:
        yield f"the path loss {link} is outside the range that its model is made for: {doubt}."


def positions(scenario: Scenario) -> dict[str, list[Position | None]]:
    """Return where the users and the channels' primary receivers stand, in metres, if known."""
    return {"users": _positions(scenario.users), "channels": _positions(scenario.channels)}


def has_receivers(scenario: Scenario) -> bool:
    """Say whether the primary receivers have positions."""
    return any(_positions(scenario.channels))


def _positions(tables: Iterable[User | Channel]) -> list[Position | None]:
    return [table.physical.position if table.physical else None for table in tables]
