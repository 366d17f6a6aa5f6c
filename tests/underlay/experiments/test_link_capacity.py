"""The capacity that `check` measures, held against closed forms and against long runs."""

import math

import numpy as np
import pytest

import underlay
from tests.support.scenarios import STEADY, scenario, user
from tests.support.spectrum import MARKOV
from underlay.experiments import link_capacity
from underlay.terminal.check import print_description
from underlay.terminal.description import describe_scenario

FULL = {"model": "full-buffer"}
FREE = 23  # packets that a gain of 1 carries at full power: ⌊10·ln(1 + 10)⌋


def steady(**keys):
    return {"traffic": FULL, "direct": STEADY, "interference": STEADY} | keys


def poisson(rate):
    return {"model": "poisson", "rate": rate}


def periodic(on, off):
    return {"model": "periodic", "on": on, "off": off}


def shut_by(primary, **keys):
    return {"primary": primary, "interference_limit": 0} | keys


def capacity(made):
    return describe_scenario(made)["users"][0]["mean_capacity"]


def notes(made):
    return " ".join(describe_scenario(made)["warnings"])


def long_run(made):
    summary = underlay.simulate(made, policy="channel-aware").summary
    return summary.users[0].delivered / summary.slots


def test_a_share_that_earns_one_violation_in_each_period_is_no_overload():
    channel = shut_by(periodic(20, 80), violation_share=0.05)
    made = scenario(steady(traffic=poisson(10)), channel=[channel], sensing={"miss": 0.2})
    assert capacity(made) == pytest.approx(18.63, rel=0.002)
    assert "overloaded" not in notes(made)


@pytest.mark.parametrize(
    ("own", "keys"),
    [
        ({}, {"channel": [shut_by(MARKOV, violation_share=0.02)], "sensing": {"miss": 0.1}}),
        ({}, {"csi": {"delay": 1}}),
        ({}, {"csi": {"error": 0.3, "margin": 1}}),
        ({}, {"channel": [{"primary": MARKOV, "primary_noise": 3}], "sensing": {"miss": 0.3}}),
        ({}, {"channel": [{"mean_interference_limit": 0.5}]}),
        ({}, {"channel": [{"mean_interference_limit": 0.5, "enforce": False}]}),
        ({}, {"channel": [shut_by(MARKOV)] * 3}),
        ({}, {"channel": [shut_by(MARKOV)] * 3, "sensing": {"channels": 1}}),
        ({"success": 0.7}, {"radio": {"max_packets": 12}}),
        ({"mean_power_limit": 0.5}, {}),
        ({"direct": {"model": "rayleigh", "mean": 1, "doppler_hz": 5}}, {"csi": {"delay": 2}}),
        (
            {"interference": {"model": "trace", "values": [1, 4], "unit": "linear", "hold": 5}},
            {"csi": {"delay": 1}, "channel": [{"violation_share": 0.05}]},
        ),
    ],
)
@pytest.mark.slow
def test_the_capacity_is_what_a_long_run_gives_the_user_alone(own, keys):
    alone = scenario(user(traffic=FULL, delay_bound=None, **own), slots=1_000_000, seed=7, **keys)
    among_others = scenario(user(**own), user(), **keys)
    assert capacity(among_others) == pytest.approx(long_run(alone), rel=0.02)


_SLOW_CHAIN = [[1 - 1e-7, 1e-7], [3e-7, 1 - 3e-7]]
_RAYLEIGH = sum(math.exp(-math.expm1(packets / 10) / 10) for packets in range(1, 80))


@pytest.mark.parametrize(
    ("direct", "primary", "expected"),
    [
        (STEADY, {"model": "markov", "mean_on": 1e6, "mean_off": 2.5e5}, 0.2 * FREE),
        (STEADY, periodic(30_000, 70_000), 0.7 * FREE),
        (STEADY, periodic(3 * 10**8, 10**8), 0.25 * FREE),
        (STEADY, {"model": "trace", "values": [1, 1, 0], "hold": 10**7}, FREE / 3),
        ({"model": "markov", "gains": [1, 0], "transitions": _SLOW_CHAIN}, None, 0.75 * FREE),
        ({"model": "rayleigh", "mean": 1, "doppler_hz": 0.001}, None, _RAYLEIGH),
        ({"model": "trace", "values": [0, 1], "unit": "linear", "hold": 10**8}, None, FREE / 2),
        ({"model": "trace", "values": np.arange(3e6) // 2e6, "unit": "linear"}, None, FREE / 3),
    ],
)
@pytest.mark.parametrize("csi", [{}, pytest.param({"delay": 1}, marks=pytest.mark.slow)])
def test_a_slow_model_gives_its_long_run_mean(direct, primary, expected, csi):
    channel = shut_by(primary or {"model": "trace", "values": [0]})
    made = scenario(steady(direct=direct), channel=[channel], csi=csi)
    (found,) = describe_scenario(made)["users"]
    allowed = 2 * (found["mean_capacity_ci95"] or expected) if csi else 0
    assert found["mean_capacity"] == pytest.approx(expected, rel=0.01, abs=allowed)
    assert found["mean_capacity"] == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("hold", [1, 10**6])
@pytest.mark.parametrize(("phase", "expected"), [(0, 0), (1, FREE)])
def test_a_periodic_primary_user_stays_in_step_with_a_trace(hold, phase, expected):
    """The gain is good for half of the time, when a slot carries ⌊10·ln(1 + 10·10)⌋ = 46."""
    direct = {"model": "trace", "values": [10, 0], "unit": "linear", "hold": hold}
    channel = shut_by(periodic(hold, hold) | {"phase": phase * hold})
    made = scenario(steady(direct=direct), channel=[channel])
    assert capacity(made) == pytest.approx(expected, rel=0.002)


def test_a_channel_that_opens_only_after_the_short_run_gets_no_interval_and_no_note():
    channel = shut_by(periodic(5, 5)) | {"violation_share": 1e-7}
    found = describe_scenario(scenario(steady(), channel=[channel], sensing={"miss": 1e-8}))
    assert found["users"][0]["mean_capacity_ci95"] is None
    assert "hardly ever" not in " ".join(found["warnings"])


def test_a_rough_capacity_is_pointed_out_and_shows_no_overload(capsys, monkeypatch):
    monkeypatch.setattr(link_capacity, "_BLOCKS_IN_ALL", 8)  # as among very many users
    keys = {"channel": [shut_by(periodic(10**8, 10**8))], "csi": {"delay": 1}}
    slow = {"model": "rayleigh", "mean": 1, "doppler_hz": 0.001}
    measured = capacity(scenario(steady(direct=slow), **keys))

    found = describe_scenario(
        scenario(steady(direct=slow, traffic=poisson(1.02 * measured)), **keys)
    )
    print_description(found)
    assert "The capacity of user 1 may be off by" in capsys.readouterr().out
    assert found["users"][0]["load"] > 1 and "overloaded" not in " ".join(found["warnings"])
    assert "overloaded" in notes(
        scenario(steady(direct=slow, traffic=poisson(4 * measured)), **keys)
    )


def test_the_capacity_does_not_depend_on_the_seed_the_length_or_the_traffic():
    live = user(traffic={"model": "udp", "listen": "127.0.0.1:7001", "forward": "127.0.0.1:7002"})
    assert capacity(scenario(live, seed=5, slots="endless")) == capacity(scenario())


def test_users_with_alike_links_take_one_run(monkeypatch):
    runs, measure = [], link_capacity._throughput
    monkeypatch.setattr(link_capacity, "_throughput", lambda run: runs.append(run) or measure(run))
    describe_scenario(scenario(user(count=200), user(traffic=FULL, delay_bound=None), steady()))
    assert len(runs) == 2
