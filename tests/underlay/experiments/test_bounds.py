"""What `check` and `capacity` promise, and the lower bound, held against simulation."""

import json
import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import underlay
from tests.support.drawn import CHANNELS, SENSING, random_documents
from tests.support.scenarios import STEADY, scenario, user
from tests.support.spectrum import MARKOV, backlogged
from underlay.experiments.link_capacity import link_capacities, needed_rate
from underlay.experiments.lower_bound import lower_bound, why_no_bound
from underlay.terminal.check import describe_scenario, print_description
from underlay_core.model.traffic import Bernoulli

SLOTS = 60_000
NO_PATH = {"model": "constant", "mean": 0}


def carried(made):
    """The packets a slot that one user gets through on one channel, if it never runs out."""
    summary = underlay.simulate(made).summary
    return summary.users[0].delivered / summary.slots


def checked(made):
    return describe_scenario(made)["users"][0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            {
                "channel": [{"primary": MARKOV, "interference_limit": 0, "violation_share": 0.02}],
                "sensing": {"miss": 0.1},
            },
            3.05,
        ),
        ({"csi": {"delay": 1}}, None),
        ({"channel": [{"primary": MARKOV, "primary_noise": 3}], "sensing": {"miss": 0.3}}, None),
    ],
    ids=["a violation share", "stale estimates", "outages from missed detections"],
)
def test_the_capacity_of_check_is_what_a_saturated_user_gets_through(keys, expected):
    made = scenario(backlogged(), slots=3_000_000, **keys)
    found = checked(made)
    assert not found["capacity_is_upper_bound"]
    assert found["mean_capacity"] == pytest.approx(carried(made), rel=0.03)
    assert expected is None or found["mean_capacity"] == pytest.approx(expected, rel=0.01)
    assert any("overloaded" in note for note in describe_scenario(made)["warnings"])


def test_under_a_mean_limit_the_capacity_is_marked_as_an_upper_bound():
    made = scenario(backlogged(), channel=[{"mean_interference_limit": 0.5}], slots=SLOTS)
    found = checked(made)
    assert found["capacity_is_upper_bound"] and found["capacity_leaves_out"]
    assert 0.5 * found["mean_capacity"] < carried(made) < found["mean_capacity"]


@pytest.mark.parametrize(("phase", "expected"), [(0, 0), (1, 23)])
def test_a_periodic_primary_user_stays_in_step_with_a_trace(phase, expected):
    """The gain is good in even slots, when a slot carries ⌊10·ln(1 + 10·10)⌋ = 46 packets."""
    direct = {"model": "trace", "values": [10, 0], "unit": "linear"}
    primary = {"model": "periodic", "on": 1, "off": 1, "phase": phase}
    channel = {"primary": primary, "interference_limit": 0}
    made = scenario(backlogged(direct=direct), channel=[channel])
    assert checked(made)["mean_capacity"] == expected


@pytest.mark.parametrize(
    "link",
    [
        {"model": "rayleigh", "mean": 2, "doppler_hz": 1},
        {"model": "trace", "values": [1, 4], "unit": "linear", "hold": 5},
    ],
    ids=["Doppler", "a trace"],
)
def test_where_violations_come_in_spells_a_share_makes_the_capacity_an_upper_bound(link):
    keys = {"csi": {"delay": 1}, "channel": [{"violation_share": 0.05}], "slots": SLOTS}
    steady = {"model": "constant", "mean": 1}
    made = scenario(backlogged(direct=steady, interference=link), **keys)
    found = checked(made)
    assert found["capacity_leaves_out"] == ["the violation share"]
    assert 0 < carried(made) < found["mean_capacity"]


def test_check_blames_the_right_cause():
    no_path = {"model": "constant", "mean": 0}
    harmless = scenario(user(interference=no_path), csi={"error": 0.1, "margin": 1})
    assert not any("violations" in note for note in describe_scenario(harmless)["warnings"])

    (note,) = describe_scenario(scenario(radio={"packets_per_nat": 0.1}))["warnings"]
    assert "too small for one packet" in note and "dBm" not in note


@pytest.mark.slow
@settings(max_examples=60)
@given(random_documents(most_users=1, textbook=True, moving=True))
def test_check_agrees_with_a_saturated_user_on_random_scenarios(document):
    (own,) = document["user"]
    kept = "direct", "interference", "success", "keep", "mean_power_limit", "mean_power_limit_dbm"
    kept += ("mobility",)
    saturated = backlogged(packets=400, interference=NO_PATH)
    saturated |= {key: own[key] for key in kept if key in own}
    if own["traffic"]["model"] == "full-buffer":
        saturated["traffic"] = own["traffic"]
    document = document | {"slots": SLOTS, "user": [saturated]}
    if "channel" in document:
        document["channel"] = document["channel"][:1]
    if "channels" in document.get("sensing", {}):
        document["sensing"] = document["sensing"] | {"channels": 1}
    if own.get("mobility", {}).get("speed"):  # so that the run has hundreds of round trips
        saturated["mobility"] = own["mobility"] | {"speed": 3000}
    made = underlay.build_scenario(document)
    found, simulated = checked(made), carried(made)

    chance = 0.06 * max(simulated, found["mean_capacity"]) + 0.02
    assert simulated <= found["most_capacity"] + chance
    if found["capacity_is_upper_bound"]:
        assert simulated <= found["mean_capacity"] + chance
    else:
        assert simulated == pytest.approx(found["mean_capacity"], abs=chance)


@pytest.mark.slow
@settings(max_examples=40)
@given(random_documents(most_users=3, textbook=True, moving=True))
def test_check_gives_finite_numbers_in_their_order_on_random_scenarios(document):
    found = describe_scenario(underlay.build_scenario(document))
    print_description(json.loads(json.dumps(found, allow_nan=False)))
    for one in found["users"]:
        assert 0 <= one["mean_capacity"] <= one["most_capacity"] * (1 + 1e-9)
        for ends in filter(None, one.get("range", {}).values()):
            assert ends == sorted(ends)


@pytest.mark.slow
@settings(max_examples=25)
@given(random_documents(most_users=1, moving=True), CHANNELS, SENSING)
def test_no_choice_of_what_to_sense_beats_the_most_capacity(document, channels, sensing):
    (own,) = document["user"]
    saturated = backlogged(packets=400, direct=own["direct"], interference=own["interference"])
    if "mobility" in own:
        saturated["mobility"] = own["mobility"] | {"speed": 3000}
    keys = {"channel": channels * 2, "sensing": sensing | {"channels": 1}, "user": [saturated]}
    made = underlay.build_scenario(document | keys | {"slots": SLOTS})
    assert carried(made) <= 1.06 * checked(made)["most_capacity"] + 0.02


@pytest.mark.slow
@settings(max_examples=25)
@given(random_documents(most_users=3, textbook=True, moving=True))
def test_the_capacity_found_is_carried_and_fits_the_links_on_random_scenarios(document):
    made = underlay.build_scenario(document | {"slots": 6000})
    try:
        found = underlay.capacity(made)
    except underlay.InputError:
        assume(False)
    assume(found.factor)

    rows = [row for row in found if row["factor"] == found.factor]
    for row, link, own in zip(rows, link_capacities(made), made.users, strict=True):
        assert row["verdict"] != "missed"
        assert found.factor * needed_rate(own) <= 1.02 * link.most
        assert row["mean_delay"] is not None or own.traffic.mean_rate == 0 or not row["verdict"]
        if isinstance(own.traffic, Bernoulli):
            assert all(trial["factor"] * own.traffic.rate <= 1 for trial in found)


def test_the_lower_bound_is_exact_where_a_grid_would_misplace_a_step():
    """A slot is usable with probability p = exp(-0.1/0.036), and then empties any queue.

    With next to no traffic the users never meet, so each waits 1/p - 1/2.
    """
    fading, no_path = {"model": "rayleigh", "mean": 0.036}, {"model": "constant", "mean": 0}
    rare = {"model": "poisson", "rate": 1e-4}
    alike = user(delay_bound=50, direct=fading, interference=no_path, traffic=rare)
    bound = lower_bound(scenario(alike, alike, radio={"rates": [[0, 5]]}))
    alone = (math.exp(0.1 / 0.036) - 0.5) ** 2
    assert 0.99 * alone < bound < alone


@pytest.mark.parametrize("success", [1, 0.6])
def test_the_lower_bound_knows_the_largest_burst_and_bursts_that_fail(success):
    """Beside a user with next to no traffic, this is one queue that sends a packet a slot.

    A packet takes S tries, and waits λ·E[S²] / 2(1 - λ·E[S]) behind the others.
    """
    rate, tries, squared = 0.3, 1 / success, (2 - success) / success**2
    delay = tries - 0.5 + rate * squared / (2 * (1 - rate * tries))
    busy = user(direct=STEADY, interference=NO_PATH, traffic={"model": "poisson", "rate": rate})
    rare = busy | {"traffic": {"model": "poisson", "rate": 1e-6}}
    bound = lower_bound(scenario(busy | {"success": success}, rare, radio={"max_packets": 1}))
    assert bound == pytest.approx((delay**2 + 0.5**2) / 2, rel=0.005)


def test_a_policy_that_sizes_its_bursts_without_the_margin_does_not_beat_the_lower_bound():
    """The margin grants ⌊ln(1 + 10/3)⌋ = 1 packet, and the link carries ⌊ln(1 + 10)⌋ = 2."""

    class TwoAtOnce(underlay.Policy):
        def choose(self, slot):
            return int(slot.queue.argmax())

        def packets(self, slot, user):
            return 2

    alike = user(direct=STEADY, interference=NO_PATH, traffic={"model": "poisson", "rate": 0.4})
    made = scenario(alike, alike, radio={"packets_per_nat": 1}, csi={"margin": 3}, slots=20_000)
    cost = underlay.simulate(made, policy=TwoAtOnce, compile=False).summary.cost
    assert 0.8 * cost < lower_bound(made) < 1.03 * cost


@pytest.mark.parametrize(
    "keys",
    [
        {"keep": "newest"},
        {"traffic": {"model": "full-buffer"}},
        {"traffic": {"model": "bernoulli", "rate": 0.5}},
        {"direct": {"model": "markov", "gains": [0, 1], "transitions": [[0.9, 0.1], [0.1, 0.9]]}},
    ],
)
def test_no_lower_bound_is_given_for_what_it_does_not_model(keys):
    assert why_no_bound(scenario(user(), user(**keys)))


_INDEPENDENT = st.sampled_from(
    [
        {"model": "rayleigh", "mean": 1},
        {"model": "rician", "mean": 0.4, "k": 5},
        {"model": "nakagami", "mean": 2, "m": 0.7},
        {"model": "lognormal", "mean": 1, "sigma_db": 6},
        {"model": "constant", "mean": 0.5},
    ]
)
_POISSON_USERS = st.builds(
    user,
    direct=_INDEPENDENT,
    interference=_INDEPENDENT,
    delay_bound=st.just(50),
    success=st.sampled_from([1, 0.8]),
    traffic=st.sampled_from([{"model": "poisson", "rate": rate} for rate in (0.05, 0.3)]),
)
_RADIOS = st.fixed_dictionaries(
    {
        "rates": st.sampled_from(["shannon", "cqi", [[3, 1], [10, 2]]]),
        "packets_per_nat": st.just(4),
    },
    optional={"max_packets": st.just(3)},
)


@pytest.mark.slow
@settings(max_examples=10)
@given(_POISSON_USERS, _POISSON_USERS, _RADIOS)
def test_no_policy_beats_the_lower_bound_and_a_good_one_is_near_it(first, second, radio):
    made = scenario(first, second, radio=radio, slots=400_000)
    assert why_no_bound(made) is None
    cost = underlay.simulate(made, policy="channel-aware").summary.cost
    assert 0.6 * cost < lower_bound(made) < 1.03 * cost

    short_of_power = underlay.change_scenario(made, {"user.mean_power_limit": 1})
    cost = underlay.simulate(short_of_power, policy="channel-aware").summary.cost
    assert lower_bound(short_of_power) < 1.03 * cost
