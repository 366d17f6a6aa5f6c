"""Says where the users and the primary receivers are, for the map of the cell."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from underlay_core.arrays import Floats
from underlay_core.model.mobility import Path, Position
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


class Layouts:
    """Makes a scenario's layout for any slot. What does not change is worked out once."""

    def __init__(self, scenario: Scenario) -> None:
        self._standing = positions(scenario)
        self._walks: list[Track] = []
        on_paths: dict[Path, list[Track]] = {}
        for track in scenario.tracks:
            if isinstance(track.mobility, Path):
                on_paths.setdefault(track.mobility, []).append(track)
            else:
                self._walks.append(replace(track, receivers=()))
        self._routes: list[tuple[Route, Track]] = []  # each with the track of one who walks it
        for path, tracks in on_paths.items():
            outline = _thinned(path.corners, _POINTS // len(on_paths)).tolist()
            route = Route(users=[track.user for track in tracks], outline=outline)
            self._routes.append((route, tracks[0]))

    def after(self, slots: int) -> Layout | None:
        """Return the layout in the last of so many slots, or None if nothing has a position."""
        slot = max(slots - 1, 0)
        users, channels = list(self._standing["users"]), self._standing["channels"]
        for route, track in self._routes:
            [(x, y)] = track.places(np.array([float(slot)])).tolist()
            for user in route.users:
                users[user - 1] = x, y
        if not (any(users) or any(channels) or self._walks):
            return None
        routes = [route for route, _ in self._routes]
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
