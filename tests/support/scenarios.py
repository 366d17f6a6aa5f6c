"""Scenarios for tests, and what it means for two runs to be the same."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from msgspec.structs import replace

import underlay

ROOT = Path(__file__).parents[2]
STEADY = {"model": "constant", "mean": 1}


def paper(slots=1000, **changes):
    """Keys have __ for a dot."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return underlay.load_scenario("paper", {"slots": slots, **dotted})


def user(**keys):
    rayleigh = {"model": "rayleigh", "mean": 1}
    traffic = {"model": "poisson", "rate": 0.5}
    return {
        "delay_bound": 3,
        "traffic": traffic,
        "direct": rayleigh,
        "interference": rayleigh,
    } | keys


def scenario(*users, **keys):
    return underlay.build_scenario({"slots": 1000, "user": list(users) or [user()], **keys})


def one_packet_a_slot(traffic, **keys):
    """floor(1·ln(1 + 5·1)) = 1. With a rate for the traffic, this is the slotted M/D/1 queue."""
    traffic = traffic if isinstance(traffic, dict) else {"model": "poisson", "rate": traffic}
    settings = user(traffic=traffic, direct=STEADY, interference=STEADY)
    return scenario(settings, radio={"packets_per_nat": 1}, **keys)


def slotted_md1_delay(rate):
    """Half a slot to the boundary, then the Pollaczek-Khinchine wait."""
    return 0.5 + rate / (2 * (1 - rate))


def figures(summary):
    return replace(summary, wall_seconds=0.0, realtime=None)


def assert_same_run(one, other):
    assert figures(one.summary) == figures(other.summary)
    assert one.slots.tobytes() == other.slots.tobytes()
    for column in one.packets.dtype.names:
        np.testing.assert_array_equal(one.packets[column], other.packets[column])


def assert_equals_simulator(folder, compile=True):
    run = underlay.open_run(folder)
    assert run.summary.status == "completed"
    scenario = run.scenario
    if scenario.policy.name.endswith(":Held"):
        scenario = underlay.change_scenario(scenario, {"policy.name": "doic"})
        run.summary = replace(run.summary, policy="doic")
    assert_same_run(run, underlay.simulate(scenario, record=True, compile=compile))


def _table(model, **keys):
    return st.fixed_dictionaries({"model": st.just(model), **keys})


_MEANS = st.floats(0.05, 8)
_RATES = st.sampled_from([0, 0.02, 0.3, 1, 4])
_FADINGS = st.one_of(
    _table("rayleigh", mean=_MEANS),
    _table("rayleigh", mean=_MEANS, doppler_hz=st.floats(1, 50)),
    _table("rician", mean=_MEANS, k=st.floats(0, 10)),
    _table("nakagami", mean_db=st.floats(-10, 10), m=st.floats(0.5, 4)),
    _table("lognormal", mean=_MEANS, sigma_db=st.floats(1, 8)),
    _table("constant", mean=st.sampled_from([0, 0.3, 2])),
)
_TRAFFICS = st.one_of(
    _table("poisson", rate=_RATES),
    _table("periodic", period=st.floats(0.5, 9), packets=st.integers(1, 4)),
    _table("on-off", rate=_RATES, mean_on=st.floats(1, 30), mean_off=st.floats(1, 30)),
)
_USERS = st.fixed_dictionaries(
    {
        "delay_bound": st.floats(0.6, 8),
        "traffic": _TRAFFICS,
        "direct": _FADINGS,
        "interference": _FADINGS,
        "buffer": st.sampled_from([1, 3, 20, 100_000]),
        "service_rate": st.floats(0.5, 8),
        "cost": st.fixed_dictionaries(
            {"exponent": st.sampled_from([1, 1.5, 2, 3]), "weight": st.floats(0.2, 5)}
        ),
    }
)


def random_scenarios(policy="doic"):
    documents = st.fixed_dictionaries(
        {
            "seed": st.integers(0, 2**40),
            "slots": st.integers(1, 600),
            "radio": st.fixed_dictionaries({"packets_per_nat": st.floats(1, 20)}),
            "policy": st.fixed_dictionaries({"name": st.just(policy), "V": st.floats(1, 1000)}),
            "csi": st.fixed_dictionaries(
                {
                    "error": st.sampled_from([0, 0.1, 0.5]),
                    "model": st.sampled_from(["log-uniform", "uniform"]),
                },
                optional={"margin": st.sampled_from([1, 1.05, 2])},
            ),
            "user": st.lists(_USERS, min_size=1, max_size=6),
        }
    )
    return documents.map(underlay.build_scenario)
