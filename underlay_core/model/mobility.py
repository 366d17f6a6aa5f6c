"""Defines how users move: along a path and back, or between random waypoints.

Each model has `places`, which says where a user is after it has gone so many metres; `spread`,
which samples where it spends its time; and `extremes`. Places are rows of x and y, in metres.
"""

import functools
import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from underlay_core.arrays import Floats
from underlay_core.limits import MAX_PATH_POINTS
from underlay_core.model.streams import Stream
from underlay_core.section import Section

_Metres = Annotated[float, Meta(ge=-1e7, le=1e7)]
Position = tuple[_Metres, _Metres]

SPREAD = 2**14  # places in a sample

_LEGS = 256  # of a random walk, that are drawn at once
_PARTS = 10**9  # of a radius, in which the lengths of its stretches are counted
_MEAN_LEG = 128 / (45 * math.pi)  # between two random points of a disc of radius 1


class _Model(Section, frozen=True, kw_only=True, tag_field="model"):
    """This is the base of the mobility models. `speed` is in metres a second."""

    speed: Annotated[float, Meta(ge=0, le=100_000)]


class Path(_Model, frozen=True, kw_only=True, tag="path"):
    """The user goes in straight lines from the first of its `points` to the last, and back."""

    points: tuple[Position, ...]

    def __post_init__(self) -> None:
        if not 2 <= len(self.points) <= MAX_PATH_POINTS or len(set(self.points)) < 2:
            raise ValueError(
                f"'points' must list 2 to {MAX_PATH_POINTS:,} places, and not all the same"
            )

    @property
    def round_trip(self) -> float:
        """Return the metres after which the user is back at its start."""
        return 2 * float(_distances_along(_as_array(self.points))[-1])

    def places(self, stream: Stream, metres: Floats) -> Floats:
        """Return where the user is after it has gone each of these distances."""
        length = self.round_trip / 2
        return _along(_as_array(self.points), length - np.abs(metres % (2 * length) - length))

    def spread(self) -> Floats:
        """Return evenly spaced places along the path."""
        metres = (np.arange(SPREAD) + 0.5) / SPREAD * self.round_trip / 2
        return _along(_as_array(self.points), metres)

    def extremes(self, seen_from: Position) -> Floats:
        """Return the nearest and the farthest place of the path."""
        points = _as_array(self.points)
        starts, legs = points[:-1], np.diff(points, axis=0)
        squares = np.maximum((legs**2).sum(axis=1), 1e-300)
        shares = np.clip(((seen_from - starts) * legs).sum(axis=1) / squares, 0, 1)
        places = np.concatenate((points, starts + shares[:, None] * legs))
        distances = np.hypot(*(places - seen_from).T)
        return places[[distances.argmin(), distances.argmax()]]


class RandomWaypoint(_Model, frozen=True, kw_only=True, tag="random-waypoint"):
    """The user goes straight to one random place of a disc after another, and never pauses.

    It starts in the steady state, in which it is more often near the centre than near the edge.
    """

    radius: Annotated[float, Meta(ge=0.1, le=1e7)]
    centre: Position = (0.0, 0.0)

    @property
    def round_trip(self) -> float:
        """Return about the metres after which the user's place is independent of its start."""
        return 2 * _MEAN_LEG * self.radius

    def places(self, stream: Stream, metres: Floats) -> Floats:
        """Return where the user is after it has gone each of these ascending distances."""
        return self.centre + self.radius * _walk_of(stream).places(metres / self.radius)

    def spread(self) -> Floats:
        """Return a sample of the steady state, which is the same for every seed."""
        return self.centre + self.radius * _steady_places()

    def extremes(self, seen_from: Position) -> Floats:
        """Return the nearest and the farthest place of the disc."""
        offset = np.subtract(seen_from, self.centre)
        distance = math.hypot(*offset)
        towards = offset / distance if distance else np.array([1.0, 0.0])
        places: Floats = self.centre + np.outer([min(distance, self.radius), -self.radius], towards)
        return places


Mobility = Path | RandomWaypoint


class _Walk:
    """A walk between random waypoints in the disc of radius 1, drawn a stretch of legs at a time.

    It remembers only the stretch that it was last asked for, and goes forwards or backwards from
    there. The stretches' lengths are whole numbers, so that both ways give the same places.
    """

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        starts, ends, shares = _legs_under_way(stream.once(), 1)
        self._first_leg = np.concatenate((starts, ends))
        gone = round(float(shares[0]) * math.dist(starts[0], ends[0]) * _PARTS)
        self._last_asked = 0, -gone  # a stretch's number, and the distance at which it begins

    def places(self, distances: Floats) -> Floats:
        """Return the place at each of these ascending distances from the start."""
        number, begins = self._last_asked
        while begins / _PARTS > distances[0]:
            number -= 1
            begins -= self._stretch(number)[1]

        places, done = np.empty((len(distances), 2)), 0
        while done < len(distances):
            self._last_asked = number, begins
            waypoints, length = self._stretch(number)
            end = int(distances.searchsorted((begins + length) / _PARTS))
            places[done:end] = _along(waypoints, distances[done:end] - begins / _PARTS)
            number, begins, done = number + 1, begins + length, end
        return places

    def _stretch(self, number: int) -> tuple[Floats, int]:
        """Draw a stretch's waypoints, up to the first of the next one, and give its length."""
        waypoints = np.concatenate((self._waypoints(number), self._waypoints(number + 1)[:1]))
        return waypoints, round(float(_distances_along(waypoints)[-1]) * _PARTS)

    def _waypoints(self, number: int) -> Floats:
        waypoints = _in_the_disc(self._stream.block(number), _LEGS)
        if number == 0:
            waypoints[:2] = self._first_leg
        return waypoints


_walk_of = functools.lru_cache(maxsize=8192)(_Walk)


@functools.cache
def _steady_places() -> Floats:
    starts, ends, shares = _legs_under_way(np.random.default_rng(0), SPREAD)
    return starts + shares[:, None] * (ends - starts)


def _legs_under_way(draw: np.random.Generator, count: int) -> tuple[Floats, Floats, Floats]:
    """Draw the legs that a walk is on at random times, and the share of each that it has gone.

    A long leg takes longer, so a leg is kept with a probability in proportion to its length.
    """
    legs = np.empty((2, 0, 2))
    while legs.shape[1] < count:
        starts, ends = drawn = _in_the_disc(draw, 2 * count).reshape(2, count, 2)
        is_kept = 2 * draw.random(count) < np.hypot(*(ends - starts).T)
        legs = np.concatenate((legs, drawn[:, is_kept]), axis=1)
    return legs[0, :count], legs[1, :count], draw.random(count)


@functools.lru_cache(maxsize=64)
def _as_array(points: tuple[Position, ...]) -> Floats:
    return np.array(points)


def _in_the_disc(draw: np.random.Generator, count: int) -> Floats:
    radii, angles = np.sqrt(draw.random(count)), 2 * np.pi * draw.random(count)
    return np.column_stack((radii * np.cos(angles), radii * np.sin(angles)))


def _distances_along(points: Floats) -> Floats:
    return np.concatenate(([0.0], np.hypot(*np.diff(points, axis=0).T).cumsum()))


def _along(points: Floats, distances: Floats) -> Floats:
    """Return the places at these distances along the straight lines between the points."""
    reached = _distances_along(points)
    return np.column_stack([np.interp(distances, reached, axis) for axis in points.T])
