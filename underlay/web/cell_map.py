"""Turns a layout into what the page draws on its map."""

from typing import Any

import numpy as np

from basestation.interface import Layout
from underlay_core.model.mobility import RandomWaypoint

# A trail is the latest stretch of a random walk. The more walkers, the shorter their trails.
_CYCLES, _FEWEST_CYCLES, _MOST_CYCLES = 6, 0.04, 3  # for all walkers together, and for one
_POINTS_A_CYCLE = 100


def cell_map(layout: Layout | None) -> dict[str, Any] | None:
    """Give everyone's place, the tracks of those who move, and the discs of the random walks."""
    if layout is None:
        return None
    users = list(layout.users)
    tracks = [{"user": route.users[0], "points": route.outline} for route in layout.routes]
    discs = set()
    for walk in layout.walks:
        cycles = min(max(_CYCLES / len(layout.walks), _FEWEST_CYCLES), _MOST_CYCLES)
        first = max(layout.slot - cycles * walk.cycle, 0)
        trail = walk.places(np.linspace(first, layout.slot, round(cycles * _POINTS_A_CYCLE)))
        users[walk.user - 1] = trail[-1].tolist()
        tracks.append({"user": walk.user, "points": trail.round(3).tolist()})
        if isinstance(walk.mobility, RandomWaypoint):
            discs.add((*walk.mobility.centre, walk.mobility.radius))
    return {"users": users, "channels": layout.channels, "tracks": tracks, "discs": sorted(discs)}
