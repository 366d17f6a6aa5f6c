"""What is said of runs and scenarios at the edges: no packets, no deliveries, no room."""

import underlay
from basestation.results.findings import in_short
from basestation.results.seeds import pooled
from underlay.terminal.description import describe_scenario

RARE = {"model": "poisson", "rate": 0.0005}
NEVER_ON = {"model": "trace", "values": [0, 0]}


def steady(**changes):
    """A user with a constant link that carries one packet a slot."""
    user = {
        "delay_bound": 10,
        "traffic": {"model": "periodic", "period": 10, "packets": 2},
        "direct": {"model": "constant", "mean": 1},
        "interference": {"model": "constant", "mean": 0},
    }
    document = {"slots": 2000, "radio": {"packets_per_nat": 0.5}, "user": [user]}
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return underlay.build_scenario(document, dotted)


def summary_of(**changes):
    return underlay.simulate(steady(**changes), compile=False).summary


def test_a_run_without_packets_has_no_cost_and_does_not_pass():
    summary = summary_of(user__traffic={"model": "trace", "values": [3000], "unit": "slots"})
    assert summary.cost is None and not summary.within_limits


def test_seeds_in_which_a_user_has_no_packet_do_not_lower_the_pooled_cost():
    changes = {"user__count": 2, "user__2__traffic": RARE, "warmup": 0}
    runs = [summary_of(seed=seed, **changes) for seed in range(6)]
    assert {run.users[1].arrived > 0 for run in runs} == {True, False}
    assert all(run.cost for run in runs) and pooled(runs, steady(**changes)).cost is None


def test_a_user_whose_packets_all_expire_is_not_said_to_wait():
    summary = summary_of(user__deadline=3, user__direct__mean=0, user__loss_bound=1)
    assert "its packets are not delivered" in in_short(summary)[0]


def test_no_length_of_run_is_suggested_for_a_loss_bound_of_zero():
    summary = summary_of(user__buffer=3, user__loss_bound=0)
    assert "no length of run can show" in in_short(summary)[0]


def test_a_time_in_milliseconds_comes_back_as_it_was_written():
    changes = {"slots": 100, "radio.slot_ms": 0.1, "user.deadline_ms": 0.3}
    scenario = underlay.load_scenario("cell", changes)
    assert describe_scenario(scenario)["users"][0]["deadline_ms"] == 0.3
    assert underlay.simulate(scenario, compile=False).summary.users[0].deadline_ms == 0.3


def test_rates_that_are_spread_over_slots_stay_in_step_with_a_periodic_primary_user():
    direct = {"model": "trace", "values": [12.6, 0], "unit": "mbps", "hold": 2}
    channel = {"primary": {"model": "periodic", "on": 2, "off": 2}, "interference_limit": 0}
    links = {"user__direct": direct, "user__interference__mean": 1}
    scenario = steady(radio__packets_per_nat=10, channel=[channel], **links)
    assert describe_scenario(scenario)["users"][0]["mean_capacity"] == 0
