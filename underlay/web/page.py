"""Puts the page together, and works out what it shows."""

import importlib.util
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from basestation.interface import Layout, Summary, findings, measures
from underlay_core.model.mobility import RandomWaypoint
from underlay_core.program.wording import name_users

ASSETS = Path(__file__).parent / "assets"

# A trail is the latest stretch of a random walk. The more walkers, the shorter their trails.
_CYCLES, _FEWEST_CYCLES, _MOST_CYCLES = 6, 0.04, 3  # for all walkers together, and for one
_POINTS_A_CYCLE = 100


def plotly_script() -> Path:
    """Find the chart library. It ships inside the plotly package, so the page works offline."""
    package = importlib.util.find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def render(**values: Any) -> str:
    """Make the page's HTML. Given a `report` it holds everything, and else it asks the monitor."""
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(ASSETS), autoescape=True)
    return environment.get_template("page.html").render(**values)


def verdicts_in_words(summary: Summary) -> dict[str, Any]:
    """Word the verdicts for the page, so that it says what the terminal does."""
    users = summary.users
    told = [
        f"{name_users(one.users).capitalize()}: {one.explanation or one.verdict}."
        for one in findings.noteworthy(users)
    ]
    if findings.lacks_intervals(users):
        told.append(f"{findings.NO_INTERVAL.capitalize()}.")
    return {
        "tone": findings.OUTCOME_TONES[summary.outcome],
        "findings": told,
        "users": [
            {
                "tone": findings.tone_of(user),
                "explanation": user.explanation,
                "label": findings.label_of(user),
            }
            for user in users
        ],
    }


def user_columns(summary: Summary) -> list[dict[str, str]]:
    """List the measures in the page's table of users: each one's heading, keys and format."""
    users = summary.users
    wanted = [measures.DELAY._replace(name="mean delay"), measures.DELAY_BOUND, measures.P99]
    wanted += [measures.DEADLINE, measures.MEGABITS, measures.LOSS]
    wanted += [measures.DELIVERED, measures.QUEUED]
    wanted += [measures.DROPPED._replace(matters=measures.QUEUED.matters)]
    wanted += [measures.EXPIRED._replace(matters=measures.DEADLINE.matters), measures.OUTAGES]
    columns = {one.name: one for one in measures.shown(wanted, users)}  # the title has their unit
    columns |= {one.heading: one for one in measures.shown(measures.FURTHER, users)}
    return [
        {"heading": heading, "key": one.key, "interval": one.interval, "form": one.form}
        for heading, one in columns.items()
    ]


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
