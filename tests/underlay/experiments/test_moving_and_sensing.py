"""What `check`, `capacity` and the lower bound say of users who move, and of limited sensing."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipe, exp1

import underlay
from underlay.experiments.lower_bound import why_no_bound
from underlay.terminal.check import print_description
from underlay.terminal.description import describe_scenario

# The noise is -114 dBm, so at full power the SNR at a distance d is (1000 m / d)³.
RADIO = {
    "bandwidth_mhz": 1,
    "slot_ms": 10,
    "packet_bytes": 2,
    "max_power_dbm": 16,
    "height": 1.5,
    "path_loss": {"model": "log-distance", "exponent": 3, "reference_db": 40},
}
STEADY = {"model": "constant"}


def walker(start=100, end=1000, speed=1000, kbps=100, **keys):
    return {
        "mobility": {"model": "path", "points": [[start, 0], [end, 0]], "speed": speed},
        "direct": STEADY,
        "traffic": {"model": "poisson", "kbps": kbps},
    } | keys


def cell(*users, radio=None, **keys):
    document = {"slots": 100_000, "radio": RADIO | (radio or {}), "user": list(users)}
    return underlay.build_scenario(document | keys)


def mbps(distance):
    return math.log2(1 + (1000 / distance) ** 3)


def faded_mbps(distance):
    inverse = (distance / 1000) ** 3
    return math.exp(inverse) * exp1(inverse) / math.log(2)


def notes(made):
    return " ".join(describe_scenario(made)["warnings"])


@pytest.mark.parametrize(("model", "rate"), [("constant", mbps), ("rayleigh", faded_mbps)])
def test_the_capacity_of_a_walk_is_the_integral_of_its_rate(model, rate):
    (found,) = describe_scenario(cell(walker(direct={"model": model})))["users"]
    mean = quad(rate, 100, 1000)[0] / 900
    assert found["mean_capacity_mbps"] == pytest.approx(mean, rel=0.002)
    assert found["load"] == pytest.approx(0.1 / mean, rel=0.002)
    assert found["range"]["mean_capacity_mbps"] == pytest.approx([rate(1000), rate(100)], rel=0.005)


def test_the_capacity_of_random_waypoints_is_the_mean_over_their_steady_state():
    """The density at a radius r is in proportion to (1 - r²)·E(r²), by Hyytiä and Virtamo."""

    def weight(r):
        return r * (1 - r**2) * ellipe(r**2)

    mean = quad(lambda r: weight(r) * mbps(1000 * r), 0, 1)[0] / quad(weight, 0, 1)[0]
    wanderer = walker(mobility={"model": "random-waypoint", "radius": 1000, "speed": 10}, count=2)
    first, second = describe_scenario(cell(wanderer))["users"]
    assert first["mean_capacity_mbps"] == pytest.approx(mean, rel=0.01)
    assert first["mean_capacity"] == second["mean_capacity"]


def test_both_links_are_taken_at_the_same_place():
    """With the primary receiver at the base station, the limit holds the SNR at 0 dB everywhere."""
    channel = {"position": [0, 0], "height": 1.5, "interference_limit_dbm": -114}
    made = cell(walker(interference=STEADY), channel=[channel])
    (found,) = describe_scenario(made)["users"]
    assert found["mean_capacity_mbps"] == pytest.approx(1, rel=0.002)
    assert found["range"]["allowed_power_dbm"] == pytest.approx([-14, 16], abs=0.05)


def test_the_weakest_place_may_be_beside_a_primary_receiver():
    channel = {"position": [500, 100], "height": 1.5, "interference_limit_dbm": -100}
    (found,) = describe_scenario(cell(walker(interference=STEADY), channel=[channel]))["users"]
    x = np.linspace(100, 1000, 9001)
    snrs = np.minimum((1000 / x) ** 3, 10**1.4 * (np.hypot(x - 500, 100) / x) ** 3)
    assert found["range"]["mean_capacity_mbps"] == pytest.approx(
        np.log2(1 + np.array([snrs.min(), snrs.max()])), rel=0.01
    )


def test_a_periodic_primary_user_stays_in_step_with_a_path():
    """A round trip has 1,800 slots, and the channel is free on the far half of the way."""
    primary = {"model": "periodic", "on": 900, "off": 900, "phase": 1350}
    user = walker(speed=100, interference={"model": "constant", "mean_db": -100})
    made = cell(user, channel=[{"primary": primary, "interference_limit": 0}])
    (found,) = describe_scenario(made)["users"]
    assert found["mean_capacity_mbps"] == pytest.approx(quad(mbps, 550, 1000)[0] / 900, rel=0.005)


def test_a_stale_estimate_fails_whenever_the_user_walks_away():
    (found,) = describe_scenario(cell(walker(), csi={"delay": 1}))["users"]
    assert found["mean_capacity_mbps"] == pytest.approx(quad(mbps, 100, 1000)[0] / 1800, rel=0.03)


def test_check_gives_the_range_of_the_budget_and_how_the_user_moves(capsys):
    fixed = {"position": [100, 0], "direct": STEADY, "traffic": {"model": "poisson", "kbps": 1}}
    found = describe_scenario(cell(walker(), fixed))
    moving, standing = found["users"]
    assert moving["range"]["distance_m"] == [100, 1000]
    assert moving["range"]["path_loss_db"] == pytest.approx([100, 130])
    assert moving["range"]["mean_snr_db"] == pytest.approx([0, 30], abs=0.05)
    assert moving["mobility"]["length_m"] == 900 and moving["mobility"]["round_trip_s"] == 1.8
    assert not {"range", "mobility"} & standing.keys() and "sensing" not in found
    print_description(found)
    assert "100 to 1,000" in capsys.readouterr().out


@pytest.mark.parametrize("csi", [{}, {"delay": 1}], ids=["shuffled", "at its own pace"])
def test_a_path_that_takes_weeks_has_the_capacity_of_its_integral(csi):
    (found,) = describe_scenario(cell(walker(speed=0.001), csi=csi))["users"]
    assert found["mean_capacity_mbps"] == pytest.approx(quad(mbps, 100, 1000)[0] / 900, rel=0.005)


def test_a_run_that_is_shorter_than_a_round_trip_shows_no_capacity():
    made = cell(walker(speed=1, kbps=1000, delay_bound_ms=100), radio={"packet_bytes": 500})
    found = underlay.capacity(made)
    assert found.factor is None and found.slots_needed > 20 * 180_000


def test_there_is_no_lower_bound_for_users_who_move():
    assert "mobility" in why_no_bound(cell(walker(count=2)))


@pytest.mark.parametrize("name", ["walkers", "myopic-sensing", "sensing-time"])
@pytest.mark.slow
def test_the_bundled_scenarios_get_no_note(name):
    assert not notes(underlay.load_scenario(name))


def myopic(rate, **changes):
    traffic = {"model": "bernoulli", "rate": rate}
    return underlay.load_scenario("myopic-sensing", {"user.traffic": traffic, **changes})


@pytest.mark.slow
def test_a_user_who_senses_one_channel_gets_what_the_default_rule_finds():
    assert not notes(myopic(0.69))
    assert "overloaded" in notes(myopic(0.72))
    assert not notes(myopic(0.85, **{"sensing.channels": 3}))


def test_check_gives_the_false_alarms_and_the_throughput_of_the_detector(capsys):
    found = describe_scenario(underlay.load_scenario("sensing-time"))
    assert found["sensing"]["false_alarm"] == pytest.approx(0.00458, rel=0.005)
    assert found["users"][0]["mean_capacity_mbps"] == pytest.approx(6 * 5.166, rel=0.002)
    print_description(found)
    assert "2.57 ms" in capsys.readouterr().out


def test_a_detector_with_nothing_but_false_alarms_leaves_nothing_to_send_in():
    changes = {"sensing.miss": 1e-7, "sensing.time_ms": 1e-4}
    assert "hardly ever send" in notes(underlay.load_scenario("sensing-time", changes))
