"""Throughput, power, age and fairness in sweeps and comparisons, and pooled over seeds."""

import json
import statistics
from pathlib import Path

import pytest
from msgspec.structs import replace
from rich.console import Console

import underlay
from basestation.results.seeds import pooled
from tests.support import cli
from tests.support.scenarios import paper
from underlay.terminal import tables

FULL = {"model": "full-buffer"}
ON = {"model": "constant", "mean": 1}
SENSOR = {"traffic": {"model": "bernoulli", "rate": 0.5}, "keep": "newest", "direct": ON}
CALL = {"traffic": {"model": "bernoulli", "rate": 0.2}, "delay_bound": 1.2, "direct": ON}


def one_a_slot(*users, policy="round-robin", slots=4000):
    """A scenario whose bursts carry one packet."""
    document = {"slots": slots, "radio": {"max_packets": 1}, "user": list(users)}
    return underlay.build_scenario(document, {"policy": policy})


def runs(scenario, seeds=3):
    seeded = (replace(scenario, seed=seed) for seed in range(seeds))
    return [underlay.simulate(one, compile=False).summary for one in seeded]


def labels(figure):
    return [axes.get_ylabel() for axes in figure.axes]


def test_the_total_of_users_who_share_every_slot_is_certain():
    """Who sends is random, but one packet goes in each slot."""
    fading = {"model": "markov", "gains": [1, 0], "transitions": [[0.5, 0.5], [0.5, 0.5]]}
    users = {"traffic": FULL, "direct": fading}, {"traffic": FULL, "direct": ON}
    [run] = runs(one_a_slot(*users, policy="max-weight"), 1)
    assert (run.throughput, run.throughput_ci95) == (1, 0)
    assert all(user.throughput_ci95 > 0.005 for user in run.users)


def test_seeds_give_no_verdict_or_loss_to_users_who_have_none():
    made = one_a_slot({"traffic": FULL, "direct": ON}, SENSOR | {"success": 0.5})
    found = runs(made)
    full, sensor = pooled(found, made).users
    assert (full.verdict, full.loss, full.mean_delay) == (None, None, None)
    assert sensor.dropped > 1000 and (sensor.verdict, sensor.loss) == (None, 0)
    ages = [run.users[1].mean_age for run in found]
    assert sensor.mean_age == pytest.approx(statistics.mean(ages))
    assert sensor.mean_age_ci95 >= 4.3026 * statistics.stdev(ages) / 3**0.5


def test_replaced_packets_miss_a_pooled_bound_only_if_it_is_one_on_loss():
    sensor = SENSOR | {"success": 0.5, "delay_bound": 10}
    lenient, strict = (
        pooled(runs(made), made).users[0]
        for made in (one_a_slot(sensor), one_a_slot(sensor | {"loss_bound": 0.1}))
    )
    assert lenient.verdict == "met"
    assert strict.reason == "loss" and strict.loss == pytest.approx(1 / 3, abs=0.02)


def test_seeds_that_each_favour_another_user_are_not_fair_together():
    made = one_a_slot({"traffic": FULL, "direct": ON, "count": 2}, policy="fixed-priority")
    [run] = runs(made, 1)
    assert pooled([run, replace(run, users=run.users[::-1])], made).fairness == 0.5


def test_a_sweep_draws_throughput_against_a_power_budget():
    made = underlay.load_scenario("water-filling", {"slots": 100_000})
    table = underlay.sweep(made, {"user.mean_power_limit": [1, 2]}, seeds=2, workers=1)
    assert table[0]["throughput"] == pytest.approx(712.9, rel=0.02)
    assert table[1]["mean_power"] == pytest.approx(2, rel=0.01) and "fairness" not in table[0]
    assert labels(table.figure()) == ["throughput (packets a slot)", "mean power"]
    [panel] = table.figure("throughput").axes
    assert list(panel.lines[0].get_ydata()) == [row["throughput"] for row in table]


def test_a_measure_that_matters_at_one_point_is_in_every_row():
    made = underlay.load_scenario("multiuser-diversity", {"slots": 50_000})
    table = underlay.sweep(made, {"user.count": [1, 4]}, seeds=2, workers=1)
    totals = [row["total_throughput"] for row in table]
    assert totals == pytest.approx([596.3] + [1059.4] * 4, rel=0.01)
    assert all(row["fairness"] > 0.999 and row["total_throughput_ci95"] for row in table)


def test_the_papers_sweep_shows_a_new_measure_only_if_it_is_asked_for():
    plain, asked = (
        underlay.sweep(paper(20_000), {"policy.V": [10]}, seeds=2, workers=1, plot=plot, out="s")
        for plot in ((), ["mean_power", "throughput"])
    )
    assert list(plain[0])[-1] == "outcome"
    assert labels(plain.figure()) == ["cost", "mean delay (slots)"]
    assert asked[0].items() > plain[0].items()
    assert asked[0]["total_throughput"] == pytest.approx(2, rel=0.02) and asked[0]["mean_power"]
    assert labels(asked.figure())[0] == "mean power" and len(asked.figure().axes) == 3


def test_in_physical_units_the_total_is_in_kilobits():
    made = underlay.load_scenario("cell", {"slots": 1000})
    table = underlay.sweep(made, {"policy.V": [10]}, seeds=2, workers=1, plot="throughput")
    total = table[0]["total_throughput_kbps"]
    assert total == pytest.approx(table[0]["total_throughput"] * 8 * 200)
    assert total == pytest.approx(sum(row["throughput_kbps"] for row in table))
    assert labels(table.figure()) == ["throughput (kbit/s)", "total throughput (kbit/s)"]
    assert table.figure().axes[1].lines[0].get_ydata()[0] == total


def test_a_wrong_measure_is_refused_with_the_right_ones():
    told = cli.underlay("sweep", "paper", "--vary", "policy.V=1", "--plot", "power", code=2).stderr
    assert "Did you mean 'mean_power'?" in told and "fairness" in told
    assert not Path("runs").exists()


@pytest.mark.slow
def test_runs_of_another_version_are_done_again(monkeypatch):
    def sweep():
        grid = {"policy.V": [10]}
        return underlay.sweep(paper(500), grid, seeds=1, workers=1, plot="throughput", out="s")

    fresh, kept = sweep(), Path("s/runs.jsonl")
    entry = json.loads(kept.read_text())
    for part in (entry["summary"], *entry["summary"]["users"]):
        del part["throughput"]
    kept.write_text(json.dumps(entry) + "\n")
    monkeypatch.setattr("underlay.experiments.finished_runs.__version__", "9")
    assert sweep() == fresh and fresh[0]["throughput"]


def test_full_buffers_are_ranked_by_throughput_and_fairness():
    """The strong user alone gives the highest total, and round robin wastes the good slots."""
    made = underlay.load_scenario(
        "multiuser-diversity", {"slots": 20_000, "user.1.direct.mean": 99}
    )
    found = underlay.compare(
        made, ["fixed-priority", "round-robin", "proportional-fair"], workers=1
    )
    best, _, worst = found.summaries
    assert (best.policy, worst.policy) == ("proportional-fair", "fixed-priority")
    assert worst.throughput > best.throughput and found[-1]["fairness"] == 0.25
    assert found.lower_bound is None and "cost" not in {a.get_xlabel() for a in found.figure().axes}


def test_beside_a_full_buffer_the_bounds_come_first():
    made = one_a_slot({"traffic": FULL, "direct": ON}, CALL | {"delay_bound": 3})
    kept, starved = underlay.compare(made, ["fixed-priority", "round-robin"], workers=1).summaries
    assert kept.policy == "round-robin" and kept.users[0].throughput < starved.users[0].throughput


def test_sensors_are_ranked_by_age():
    made = one_a_slot(SENSOR | {"count": 3, "success": 0.5}, slots=20_000)
    found = underlay.compare(made, ["fixed-priority", "max-age"], workers=1)
    best = found.summaries[0]
    assert best.policy == "max-age" and found[0]["average_age"] < found[-1]["average_age"]
    assert found[0]["average_age"] == pytest.approx(statistics.mean(u.mean_age for u in best.users))


def test_the_scenarios_own_file_takes_part():
    own = cli.underlay("compare", "stale-csi", "--slots", 2000)
    assert "BestGuess" in own.stdout and "total throughput" in own.stdout
    assert not any(word in own.stdout + own.stderr for word in ("cost", "bound", "doic", "DOIC"))


def test_a_table_too_wide_for_the_terminal_is_split_and_no_number_is_broken(monkeypatch, capsys):
    [run] = runs(one_a_slot(SENSOR | {"count": 3, "success": 0.5}), 1)
    monkeypatch.setattr(tables, "console", lambda: Console(width=80))
    tables.print_comparison([run], None, None, Path())
    shown = capsys.readouterr().out
    assert shown.count("round-robin") > 1
    assert all(f"{user.mean_age:.3f} ± {user.mean_age_ci95:.3f}" in shown for user in run.users)
