"""No evidence is never a pass: in a run, a sweep, a comparison or a search for capacity."""

from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import STEADY, one_packet_a_slot, scenario, user

SILENT = {"model": "constant", "mean": 0}


def poisson(rate):
    return {"model": "poisson", "rate": rate}


def test_seeds_without_a_drop_do_not_show_that_a_rare_loss_is_kept():
    """The true loss is 9e-5, and four seeds have 4,000 packets between them."""
    fading = {"model": "rayleigh", "mean": 0.11}
    keys = user(deadline=4, loss_bound=1e-5, direct=fading, interference=SILENT)
    made = scenario(keys | {"traffic": poisson(0.05)}, slots=20_000)
    (row,) = underlay.sweep(made, {"policy.V": [1]}, workers=1)
    assert row["loss"] == 0
    assert (row["verdict"], row["reason"]) == ("open", "too_short")


def test_seeds_that_change_nothing_are_one_sample():
    made = one_packet_a_slot({"model": "periodic", "period": 2.5})
    (row,) = underlay.sweep(made, {"policy.V": [1]}, workers=1)
    summary = underlay.simulate(made).summary
    own = summary.users[0]
    assert row["cost_ci95"] == summary.cost_ci95
    assert (row["delay_ci95"], row["verdict"]) == (own.delay_ci95, own.verdict)


@pytest.mark.parametrize("seed", range(3))
def test_the_longest_queue_is_counted_and_a_buffer_that_may_fill_leaves_the_loss_open(seed):
    rarely_on = {"model": "markov", "mean_on": 10, "mean_off": 3000}
    keys = {"delay_bound": 5, "buffer": 50, "loss_bound": 1e-6, "traffic": poisson(1)}
    made = scenario(
        user(direct=STEADY, interference=STEADY, **keys),
        channel=[{"primary": rarely_on, "interference_limit": 0}],
        slots=130_000,
        seed=seed,
    )
    run = underlay.simulate(made, record=True)
    (own,) = run.summary.users
    assert own.longest_queue == run.slots["queue_1"].max()
    assert own.verdict != "met"


def test_a_user_who_gets_nothing_through_leaves_no_cost_and_fails_strict():
    Path("starved.toml").write_text("""
        slots = 4000
        radio = { packets_per_nat = 1 }
        [[user]]
        deadline = 5
        direct = { model = "constant", mean = 1 }
        interference = { model = "constant", mean = 1 }
        traffic = { model = "periodic", period = 1 }
        [[user]]
        deadline = 5
        loss_bound = 1
        direct = { model = "constant", mean = 1 }
        interference = { model = "constant", mean = 1 }
        traffic = { model = "poisson", rate = 0.05 }
    """)
    command = ("sim", "starved.toml", "--policy", "fixed-priority", "--strict", "--json")
    summary = cli.underlay(*command, code=1).json
    assert summary["cost"] is None
    assert (summary["users"][1]["verdict"], summary["users"][1]["reason"]) == ("missed", "starved")


def test_a_run_whose_packets_all_came_in_the_warm_up_is_not_within_limits():
    early = {"model": "trace", "values": [1.5, 2.5, 7], "unit": "slots"}
    summary = underlay.simulate(one_packet_a_slot(early)).summary
    assert summary.users[0].verdict == "no_data"
    assert summary.cost is None and not summary.within_limits


class TestCapacityOnATrace:
    """Poisson arrivals at one packet a slot wait 0.5 + λ/(2 - 2λ), which is 3 at λ = 5/6."""

    def made(self, **keys):
        times = np.random.default_rng(0).exponential(5, 8000).cumsum()
        trace = {"model": "trace", "values": times, "unit": "slots", **keys}
        return one_packet_a_slot(trace, slots=40_000)

    def test_a_trace_that_is_played_once_is_judged_on_the_same_packets_at_every_speed(self):
        found = underlay.capacity(self.made())
        assert 0.75 < found.factor * found.load < 5 / 6 < found.missed_at * found.load

    def test_the_load_is_what_arrives_and_not_the_rate_that_the_policy_is_told(self):
        found = underlay.capacity(self.made(repeat=True, rate=2))
        assert found.load == pytest.approx(0.2, rel=0.03)
        assert found.factor * found.load == pytest.approx(5 / 6, rel=0.06)

    def test_a_trace_that_ends_in_the_warm_up_is_refused(self):
        with pytest.raises(underlay.InputError, match=r"no packet of user 1.* Fit 'slots'"):
            underlay.capacity(self.made(), slots=400_000)
