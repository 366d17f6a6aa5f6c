"""Intervals and outcomes against means that are known, for runs and for every command."""

import statistics

import pytest

import underlay
from benchmarks.evidence import count, new_tally
from benchmarks.truths import cases
from tests.support import cli
from tests.support.scenarios import STEADY, paper
from underlay.simulator.runner import summarise

FULL = {"model": "full-buffer"}
RAYLEIGH = {"model": "rayleigh", "mean": 1}
ONE_PACKET = {"max_packets": 1}
LOG_DISTANCE = {"model": "log-distance", "exponent": 3, "reference_db": 40}


def made(*users, policy="max-weight", **tables):
    users = [{"direct": STEADY} | user for user in users]
    return underlay.build_scenario({"user": users, "policy": {"name": policy}, **tables})


def bernoulli(rate):
    return {"model": "bernoulli", "rate": rate}


def slow_chain(leaving):
    """A gain that changes seldom, and carries one packet in either state."""
    steps = [[1 - leaving, leaving], [leaving, 1 - leaving]]
    return {"model": "markov", "gains": [1, 2], "transitions": steps}


def path(end):
    return {"model": "path", "points": [[50, 0], [end, 0]], "speed": 1.5}


def swept(scenario, **options):
    return underlay.sweep(scenario, {"radio.slot_ms": [10]}, workers=1, **options)


@pytest.mark.slow
def test_intervals_cover_the_truth_and_outcomes_are_seldom_wrong():
    tally = new_tally()
    for case in cases():
        for slots in (1000, 10_000):
            count(tally, case, slots, seeds=8, follow_advice=False)

    def share(words):
        cells = [one for what in tally if words in what for one in tally[what].values()]
        return statistics.fmean(flag for flags in cells for flag in flags)

    assert share("runs: intervals") >= 0.92 and share("sweeps: intervals") >= 0.92
    assert share("wrongly") <= 0.01 and share("runs: open at 10,000") < 0.85


class TestSlowModels:
    def test_seeds_that_share_a_part_of_a_path_have_no_interval(self):
        user = {"traffic": FULL, "direct": {"model": "rayleigh"}, "mobility": path(500)}
        [row] = swept(made(user, radio={"bandwidth_mhz": 5, "path_loss": LOG_DISTANCE}))
        assert row["throughput_kbps"] and row["throughput_ci95_kbps"] is None

    def test_nor_have_those_that_share_a_periodic_primary_user(self):
        primary = {"model": "periodic", "on": 20_000, "off": 20_000}
        user = {"traffic": FULL, "direct": RAYLEIGH, "interference": RAYLEIGH}
        [row] = swept(made(user, channel=[{"primary": primary, "interference_limit": 0}]))
        assert row["throughput"] and row["throughput_ci95"] is None

    def test_a_model_that_never_changed_leaves_no_interval_of_zero(self):
        primary = {"model": "markov", "mean_on": 60_000, "mean_off": 60_000}
        channel = {"primary": primary, "interference_limit": 0.5}
        scenario = made({"traffic": FULL, "interference": STEADY}, channel=[channel])
        summary = underlay.simulate(scenario, out="run").summary
        assert summary.users[0].throughput_ci95 is summary.throughput_ci95 is None
        shown = cli.underlay("sim", "run").stdout
        assert shown.count("±") == 1 and "a mean without ±" in shown

    def test_a_bad_spell_at_the_start_is_no_miss(self):
        """Half is lost until the chain leaves its first two states, and 10% in the long run."""
        early = [0.499995, 0.499995, 1e-05]
        steps = [early, early, [1.25e-06, 1.25e-06, 0.9999975]]
        direct = {"model": "markov", "gains": [0, 1, 1], "transitions": steps}
        user = {"deadline": 1, "loss_bound": 0.3, "traffic": bernoulli(0.5), "direct": direct}
        summary = summarise(made(user, policy="edf", radio=ONE_PACKET, seed=3))
        assert summary.users[0].loss > 0.5 and summary.outcome == "open"

    def test_a_delay_far_below_its_bound_is_not_at_it(self):
        user = {"delay_bound": 100, "traffic": {"model": "poisson", "rate": 0.1}}
        summary = summarise(made(user | {"direct": RAYLEIGH | {"doppler_hz": 0.02}}, policy="doic"))
        assert summary.users[0].verdict == "open"


def test_the_interval_of_fairness_allows_for_its_bias():
    user = {"traffic": FULL, "success": 0.5, "count": 64}
    scenario = made(user, policy="round-robin", radio=ONE_PACKET, slots=8000)
    row = swept(scenario, plot=["fairness"])[0]
    assert row["fairness"] < 0.995 and row["fairness"] + row["fairness_ci95"] >= 1


def test_packets_that_were_dropped_do_not_count_as_waiting():
    direct = {"model": "trace", "unit": "linear", "values": [1] * 9 + [0], "hold": 10_000}
    user = {"deadline": 40, "delay_bound": 2, "loss_bound": 0.3, "traffic": bernoulli(0.5)}
    summary = summarise(made(user | {"direct": direct}, policy="edf", radio=ONE_PACKET))
    assert summary.users[0].verdict == "met"


class TestOnlyKeptPasses:
    def test_an_open_run_fails_strict(self):
        user = {"success": 0.5, "traffic": bernoulli(0.9), "direct": slow_chain(0.0002)}
        underlay.simulate(made(user, policy="doic", radio=ONE_PACKET), out="run")
        assert "(--strict)" in cli.underlay("sim", "run", "--strict", code=1).stderr

    @pytest.mark.parametrize(("policy", "slots"), [("fixed-priority", 3000), ("doic", 5000)])
    def test_a_short_run_is_open_in_either_direction(self, policy, slots):
        runs = [summarise(paper(slots, policy=policy, seed=seed)) for seed in range(20)]
        assert {(run.outcome, run.within_limits) for run in runs} == {("open", False)}

    def test_plain_evidence_decides(self):
        runs = [summarise(paper(20_000, policy="channel-aware", seed=seed)) for seed in range(20)]
        assert sum(run.within_limits for run in runs) >= 18

    def test_a_sweep_is_not_kept_while_one_seed_is_overloaded(self):
        shadowed = {"model": "umi-nlos", "shadowing": True}
        radio = {"bandwidth_mhz": 1, "packet_bytes": 500, "carrier_ghz": 2, "path_loss": shadowed}
        traffic = {"model": "poisson", "kbps": 700}
        user = {"position": [450, 0], "traffic": traffic, "direct": {"model": "rayleigh"}}
        [row] = swept(made(user, radio=radio, slots=20_000))
        assert (row["outcome"], row["reason"]) == ("open", "seeds_differ")

    def test_a_sweep_is_missed_where_its_seeds_are_far_beyond_their_bounds(self):
        user = {"traffic": {"model": "poisson", "rate": 0.3}, "direct": RAYLEIGH}
        four = user | {"count": 4, "delay_bound": 6, "interference": RAYLEIGH}
        fifth = user | {"delay_bound": 2.5, "interference": RAYLEIGH | {"mean": 4}}
        tables = {
            "radio": {"interference_limit": 1e6},
            "channel": [{"mean_interference_limit": 0.3}],
        }
        assert {row["verdict"] for row in swept(made(four, fifth, policy="doic", **tables))} == {
            "missed"
        }

    @pytest.mark.slow
    def test_an_open_trial_adds_no_capacity(self):
        """Four users at 0.1 share one packet a slot, so the traffic can grow 2.5 times."""
        user = {"count": 4, "mobility": path(125), "traffic": {"model": "poisson", "rate": 0.1}}
        radio = ONE_PACKET | {"bandwidth_mhz": 5, "path_loss": LOG_DISTANCE}
        scenario = made(user | {"direct": {"model": "constant"}}, radio=radio)
        short = underlay.capacity(scenario, slots=100_000)
        assert short.factor is None
        assert 2.2 < underlay.capacity(scenario, slots=short.slots_needed).factor <= 2.5

    def test_an_open_policy_that_measures_beyond_a_bound_ranks_last(self):
        tight = {"delay_bound": 1.2, "direct": slow_chain(0.0001), "cost": {"weight": 0.1}}
        users = (one | {"traffic": bernoulli(0.3)} for one in (tight, {"delay_bound": 10}))
        policies = ["round-robin", "max-weight", "fixed-priority"]
        rows = underlay.compare(made(*users, radio=ONE_PACKET), policies, slots=200_000, workers=1)
        assert rows[-1]["policy"] == "round-robin" and rows[-1]["cost"] < rows[0]["cost"]
