"""The map, from a scenario through the status's encoding to what the page draws."""

import msgspec
import numpy as np
import pytest

import underlay
from basestation.results.status import Layout, Layouts
from tests.support.scenarios import paper
from tests.underlay_core.model.test_mobility import PATH, WAYPOINTS, walker
from underlay.web.page import cell_map
from underlay_core.model.mobility import RandomWaypoint


def sent(made, slots):
    return msgspec.msgpack.encode(Layouts(made).after(slots))


def map_of(made, slots):
    return cell_map(msgspec.msgpack.decode(sent(made, slots), type=Layout | None))


def test_there_is_no_map_without_positions():
    assert map_of(paper(10), 10) is None
    assert map_of(underlay.load_scenario("sensing-time"), 10) is None


@pytest.mark.parametrize(("slots", "x"), [(0, 50), (1001, 200), (4001, 350)])
def test_users_on_one_path_share_its_track_and_stand_where_the_last_slot_had_them(slots, x):
    shown = map_of(walker(PATH, user__count=3), slots)
    np.testing.assert_allclose(shown["users"], [[x, 0]] * 3)
    assert shown["tracks"] == [{"user": 1, "points": [(50, 0), (500, 0)]}]


def test_a_long_path_is_thinned_but_keeps_its_ends_its_spikes_and_the_exact_place():
    points = [[10 + at, 0] for at in range(10_000)]
    points[7777][1], points[8888][1] = 900, -400
    made = walker(PATH | {"points": points})
    shown = map_of(made, 1002)
    outline = shown["tracks"][0]["points"]
    assert len(sent(made, 1002)) < 100_000
    assert {(10, 0), (7787, 900), (8898, -400), (10_009, 0)} <= set(outline)
    assert outline == sorted(outline) and shown["users"] == [pytest.approx((160.15, 0))]


@pytest.mark.parametrize("slots", [0, 500, 10**8])
def test_a_walks_trail_is_its_latest_stretch(slots):
    made = walker(WAYPOINTS)
    shown, last = map_of(made, slots), max(slots - 1, 0)
    trail = np.array(shown["tracks"][0]["points"])
    [place] = made.users[0].track.places(np.array([float(last)])).tolist()
    assert shown["users"] == [place] and trail[-1] == pytest.approx(place, abs=1e-3)
    six_legs = 6 * 0.9054 * 300
    length = np.hypot(*np.diff(trail, axis=0).T).sum()
    assert length == pytest.approx(min(0.15 * last, six_legs), rel=0.03)
    assert shown["discs"] == [(0, 0, 300)]


def test_the_base_station_follows_no_walk_however_long_the_run(monkeypatch):
    made = walker(WAYPOINTS)
    monkeypatch.delattr(RandomWaypoint, "places")
    assert len(sent(made, 10**10)) <= len(sent(made, 1)) + 8


def test_a_crowd_has_short_trails():
    shown = map_of(walker(WAYPOINTS, user__count=1000), 10_000)
    assert len(set(map(tuple, shown["users"]))) == 1000
    assert sum(len(track["points"]) for track in shown["tracks"]) <= 4000
