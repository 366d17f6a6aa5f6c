"""A verdict says only what the run shows."""

import csv
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import underlay
from basestation.results.seeds import pooled
from tests.support import cli
from tests.support.scenarios import one_packet_a_slot, paper, slotted_md1_delay
from underlay.simulator.runner import summarise

LOSSY = """
slots = 20_000
radio = { packets_per_nat = 0.5 }
[[user]]
delay_bound = 5
buffer = 2
traffic = { model = "periodic", period = 20, packets = 18 }
direct = { model = "constant", mean = 10 }
interference = { model = "constant", mean = 1 }
"""
SLOW_FADES = {"model": "rayleigh", "mean": 1, "doppler_hz": 0.3}


def runs(scenario, seeds=100, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    scenario = underlay.change_scenario(scenario, dotted)
    return [summarise(replace(scenario, seed=seed)) for seed in range(seeds)]


def count(summaries, verdict):
    return sum(summary.users[0].verdict == verdict for summary in summaries)


@pytest.mark.parametrize(
    ("rate", "slots"), [(0.5, 500), (0.8, 500), (0.9, 900), (0.97, 6000), (0.98, 20_000)]
)
@pytest.mark.slow
def test_a_bound_below_the_true_mean_is_seldom_met(rate, slots):
    bound = 0.75 * slotted_md1_delay(rate)
    found = runs(one_packet_a_slot(rate), slots=slots, user__delay_bound=bound)
    assert count(found, "met") <= 3
    sweeps = [pooled(found[at : at + 4], one_packet_a_slot(rate)) for at in range(0, 100, 4)]
    assert count(sweeps, "met") == 0


@pytest.mark.slow
@pytest.mark.parametrize("slots", [600, 6000])
@pytest.mark.parametrize(
    "changes",
    [
        {"user__traffic": {"model": "on-off", "rate": 0.3, "mean_on": 20, "mean_off": 80}},
        {"user__direct": SLOW_FADES, "radio__packets_per_nat": 4},
    ],
)
def test_nor_is_it_under_bursts_or_slow_fading(changes, slots):
    scenario = one_packet_a_slot(0.3)
    mean = runs(scenario, 1, slots=2_000_000, **changes)[0].users[0].mean_delay
    assert count(runs(scenario, slots=slots, user__delay_bound=0.75 * mean, **changes), "met") <= 3


def test_an_easy_case_is_met_and_a_hopeless_one_missed():
    assert (
        count(runs(one_packet_a_slot(0.6), 30, slots=100_000, user__delay_bound=1.6), "met") >= 29
    )
    assert count(runs(one_packet_a_slot(0.97), 30, slots=6000, user__delay_bound=2), "missed") >= 22


@pytest.mark.slow
def test_a_run_that_is_too_short_names_a_length_that_decides():
    scenario = underlay.change_scenario(one_packet_a_slot(0.8), {"user.delay_bound": 3.2})
    short = [(run.seed, run.users[0]) for run in runs(scenario, 40, slots=2000)]
    longer = [
        summarise(replace(scenario, seed=seed, slots=user.slots_needed)).users[0].verdict
        for seed, user in short
        if user.slots_needed
    ]
    assert len(longer) > 5 and longer.count("met") > 0.7 * len(longer)


@pytest.mark.slow
def test_a_user_who_loses_most_packets_is_missed_everywhere():
    Path("lossy.toml").write_text(LOSSY)
    shown = cli.underlay("sim", "lossy.toml", "--strict", "--out", "run", code=1).stdout
    [user] = underlay.open_run("run").summary.users
    assert (user.verdict, user.reason, user.loss) == ("missed", "loss", 16 / 18)

    options = ("lossy.toml", "--slots", 20_000, "--workers", 1)
    compared = cli.underlay("compare", *options, "--policy", "doic", "--out", "compare").stdout
    swept = cli.underlay("sweep", *options, "--vary", "policy.V=1", "--out", "sweep").stdout
    assert all("88.9%" in text and "loss is above" in text for text in (shown, compared, swept))
    for name in ("compare", "sweep"):
        [row] = csv.DictReader(Path(name, f"{name}.csv").read_text().splitlines())
        assert (row["verdict"], row["reason"], float(row["loss"])) == ("missed", "loss", 16 / 18)
    capacity = cli.underlay("capacity", *options[:3], "--json").json
    assert (capacity["factor"], capacity["reason"]) == (None, "loss")
    cli.underlay("sim", "lossy.toml", "--strict", "--set", "user.loss_bound=0.9")


@pytest.mark.parametrize(
    ("loss_bound", "verdict"), [(0, "missed"), (0.1, "missed"), (0.1755, "at_bound"), (0.3, "met")]
)
def test_loss_is_judged_against_its_bound(loss_bound, verdict):
    """With room for one, a slot takes at most one arrival: 1 - (1 - e^-0.4)/0.4 are lost."""
    changes = {"user__buffer": 1, "user__loss_bound": loss_bound}
    [user] = runs(one_packet_a_slot(0.4), 1, slots=100_000, **changes)[0].users
    assert user.loss == pytest.approx(0.1758, abs=0.005) and user.verdict == verdict


@pytest.mark.slow
def test_a_channel_that_starts_shut_is_a_slow_start_and_no_plain_miss():
    changes = {"policy": "round-robin", "user.2.delay_bound": 2, "warmup": 0}
    scenario = underlay.load_scenario("interweave", changes)
    [long] = runs(scenario, 1, slots=200_000, warmup=20_000)
    assert {user.verdict for user in long.users} == {"met"}
    for slots in (700, 3000):
        reasons = {user.reason for run in runs(scenario, 10, slots=slots) for user in run.users}
        assert reasons <= {"not_settled", "too_short"}
    [tight] = runs(scenario, 1, slots=50_000, warmup=15_000, user__1__delay_bound=0.6)
    assert tight.users[0].reason == "above_bound"


def test_the_three_kinds_of_doubt_are_told_apart():
    slow = ("--set", "user.traffic.rate=0.1", "--set", "user.1.delay_bound=0.65")
    assert "user 1: held at its bound" in cli.underlay("sim", "paper").stdout
    assert "user 1: the policy has not settled yet" in cli.underlay("sim", "paper", *slow).stdout
    settled = cli.underlay("sim", "paper", *slow, "--set", "policy.V=3", "--json").json
    assert settled["users"][0]["reason"] == "held"

    options = ("--slots", 1000, "--policy", "round-robin", "--workers", 1)
    shown = cli.underlay("compare", "paper", *options).stdout
    assert "too short to tell: try about" in shown and "kept" not in shown


@pytest.mark.parametrize("policy", ["doic", "channel-aware"])
@pytest.mark.slow
def test_a_bound_that_no_priority_could_keep_is_a_plain_miss(policy):
    first = summarise(
        paper(300_000, policy=policy, user__1__delay_bound=0.55, user__2__delay_bound=9)
    )
    assert (first.users[0].verdict, first.users[0].reason) == ("missed", "above_bound")


def test_capacity_gives_no_figure_that_its_runs_left_open():
    options = ("--policy", "max-weight", "--slots", 150)
    assert cli.underlay("capacity", "paper", *options, "--json").json["factor"] is None
    shown = cli.underlay("capacity", "paper", *options).stdout
    assert "too short to tell" in shown and "can grow" not in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("traffic", "buffer", "slots"),
    [
        (0.03, 1, 2000),
        ({"model": "on-off", "rate": 0.2, "mean_on": 10, "mean_off": 90}, 45, 10_000),
    ],
)
def test_a_loss_above_its_bound_is_seldom_met_for_want_of_a_drop(traffic, buffer, slots):
    changes = {"user__buffer": buffer, "user__delay_bound": 500}
    scenario = one_packet_a_slot(traffic)
    assert runs(scenario, 1, slots=4_000_000, **changes)[0].users[0].loss > 0.0115
    assert count(runs(scenario, slots=slots, **changes), "met") <= 5


def test_a_buffer_that_is_always_full_is_a_matter_of_loss():
    changes = {"slots": 20_000, "user__buffer": 10, "user__delay_bound": 20}
    lossy, allowed = (
        runs(one_packet_a_slot(2), 1, user__loss_bound=bound, **changes)[0] for bound in (0.01, 0.9)
    )
    assert (lossy.users[0].reason, lossy.overloaded) == ("loss", True)
    assert (allowed.users[0].verdict, allowed.overloaded) == ("met", False)


def test_packets_that_a_dead_link_never_delivered_count_against_it():
    direct = {"model": "trace", "file": "gains.npy", "unit": "linear"}
    np.save("gains.npy", np.repeat([1.0, 0.0], [70_000, 30_000]))
    rare = one_packet_a_slot({"model": "periodic", "period": 2000})
    [user] = runs(rare, 1, slots=100_000, user__direct=direct)[0].users
    assert (user.mean_delay, user.verdict, user.reason) == (1, "missed", "starved")


def test_a_neighbours_burst_that_the_run_never_met_leaves_the_verdict_open():
    burst = {"model": "periodic", "period": 120_000, "packets": 20_000}
    summary = summarise(paper(100_000, policy="fixed-priority", user__1__traffic=burst))
    assert summary.users[1].reason == "too_short" and summary.users[1].slots_needed >= 240_000


def test_a_slow_start_is_known_beside_a_user_with_little_slack_and_in_a_sweep():
    bounds = {"user__1__delay_bound": 0.68, "user__2__delay_bound": 0.6}
    assert (
        summarise(paper(100_000, user__traffic__rate=0.1, **bounds)).users[0].reason
        == "not_settled"
    )
    assert pooled(runs(paper(10_000), 20), paper()).users[0].reason == "not_settled"


@pytest.mark.slow
def test_one_seed_that_looks_overloaded_does_not_decide_a_sweep():
    found = runs(one_packet_a_slot(0.98), 200, slots=500, user__delay_bound=1000)
    assert any(run.overloaded for run in found)
    assert pooled(found, one_packet_a_slot(0.98)).outcome == "open"


def test_no_interval_that_is_shown_reaches_below_zero():
    users = [user for run in runs(paper(2000), 20) for user in run.users]
    assert all(user.delay_ci95 <= user.mean_delay for user in users if user.delay_ci_reliable)


def test_a_burst_just_before_the_end_is_not_left_out_of_the_verdict():
    times = np.concatenate([np.arange(0.5, 99_000, 10), np.full(2000, 99_990.0)])
    trace = {"model": "trace", "values": times, "unit": "slots"}
    summary = summarise(one_packet_a_slot(trace, slots=100_000))
    assert summary.users[0].mean_delay < 1 and not summary.within_limits


def test_a_run_that_failed_does_not_pass():
    summary = summarise(one_packet_a_slot(0.5, slots=50_000))
    assert summary.within_limits and not replace(summary, status="failed").within_limits


def test_a_cost_below_zero_has_an_interval():
    Path("gain.py").write_text("def cost(delay):\n    return delay**2 - 100\n")
    made = one_packet_a_slot(0.5, slots=50_000)
    summary = summarise(underlay.change_scenario(made, {"user.cost.function": "gain.py:cost"}))
    assert abs(summary.cost + 99) < summary.cost_ci95 < 0.2
