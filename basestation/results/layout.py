"""Says where the users and the primary receivers are, for the map of the cell."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from underlay_core.arrays import Floats
from underlay_core.model.mobility import Mobility, Path, Position
from underlay_core.model.trace import given
from underlay_core.model.track import Track
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.units.cell import positions

_POINTS = 4000  # that the outlines of all paths share
_FEWEST_PIECES = 2  # of one outline


class Route(Struct, frozen=True, kw_only=True):
    """A path, with the numbers of the users who walk it side by side."""

    users: list[int]
    outline: list[tuple[float, float]]  # its points, or some of them if there are very many


class Layout(Struct, frozen=True, kw_only=True):
    """The cell in one slot, in metres. Its size does not depend on the slot.

    A random walk is given by its track, from which the reader works out the place. Finding it
    after a long run takes time, which the base station does not have.
    """

    slot: int
    users: list[tuple[float, float] | None]  # None without a position, and on a random walk
    channels: list[Position | None]  # the primary receivers
    routes: list[Route]
    walks: list[Track]


class _OnRoute:
    """Finds the place of those who share a path, in a time that does not grow with its points.

    They go as far along it as they would along a straight path of the same length.
    """

    def __init__(self, tracks: list[Track], most_points: int) -> None:
        path = tracks[0].mobility
        assert isinstance(path, Path)
        points = np.array(path.points)
        outline = _thinned(points, most_points).tolist()
        self.route = Route(users=[track.user for track in tracks], outline=outline)
        self._axes = points.T.copy()
        self._reached = np.append(0, np.hypot(*np.diff(self._axes)).cumsum())
        straight = Path(points=((0, 0), (float(self._reached[-1]), 0)), speed=path.speed)
        self._straight = replace(tracks[0], mobility=straight)

    def place(self, slot: int) -> tuple[float, float]:
        [(metres, _)] = self._straight.places(np.array([float(slot)]))
        x, y = (float(np.interp(metres, self._reached, axis)) for axis in self._axes)
        return x, y


class Layouts:
    """Makes a scenario's layout for any slot. What does not change is worked out once."""

    def __init__(self, scenario: Scenario) -> None:
        self._standing = positions(scenario)
        self._walks: list[Track] = []
        on_paths: dict[Mobility, list[Track]] = {}
        for track in filter(None, (given(user.track) for user in scenario.users)):
            if isinstance(track.mobility, Path):
                on_paths.setdefault(track.mobility, []).append(track)
            else:
                self._walks.append(replace(track, receivers=()))
        self._parties = [_OnRoute(tracks, _POINTS // len(on_paths)) for tracks in on_paths.values()]

    def after(self, slots: int) -> Layout | None:
        """Return the layout in the last of so many slots, or None if nothing has a position."""
        slot = max(slots - 1, 0)
        users, channels = list(self._standing["users"]), self._standing["channels"]
        for party in self._parties:
            place = party.place(slot)
            for user in party.route.users:
                users[user - 1] = place
        if not (any(users) or any(channels) or self._walks):
            return None
        routes = [party.route for party in self._parties]
        return Layout(slot=slot, users=users, channels=channels, routes=routes, walks=self._walks)


def _thinned(points: Floats, most: int) -> Floats:
    """Keep about `most` of a line's points: its ends, and the outermost of each of its pieces."""
    pieces = max(most // 4, _FEWEST_PIECES)
    if len(points) <= 4 * pieces:
        return points
    kept = {0, len(points) - 1}
    for piece in np.array_split(np.arange(len(points)), pieces):
        kept.update(piece[points[piece].argmin(axis=0)], piece[points[piece].argmax(axis=0)])
    return points[sorted(kept)]
