"""The limits on channels, whatever a policy does, and the closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import underlay
from basestation.limits import Limits
from basestation.scheduling.budgets import Budgets
from basestation.scheduling.sensor import Sensor
from tests.support import cli
from tests.support.drawn import CHANNELS, SENSING
from tests.support.memory import MemoryNetwork
from tests.support.scenarios import ROOT, STEADY, assert_same_run, paper, scenario, user
from tests.support.spectrum import (
    MARKOV,
    audit_limits,
    backlogged,
    everything,
    exported,
)

HOSTILE = """
import numpy as np
import underlay
from tests.support.memory import MemoryNetwork
from tests.support.scenarios import assert_same_run, paper

class Greedy(underlay.Policy):
    def choose(self, slot):
        return int(np.argmax(slot.interference))

    def power(self, slot, user):
        return np.inf

class Erratic(underlay.Policy):
    def __init__(self, network):
        super().__init__(network)
        self.draw = np.random.default_rng(network.seed)

    def assign(self, slot):
        choices = [*range(self.network.users), *[underlay.IDLE] * self.network.channels]
        return self.draw.permutation(choices)[: self.network.channels]

    def power(self, slot, user):
        return 10.0 ** self.draw.integers(-3, 300)

class Patient(Greedy):
    def power(self, slot, user):
        return np.inf if slot.number % 50 > 40 else 0.0

class Twice(underlay.Policy):
    def assign(self, slot):
        return [0] * self.network.channels
"""


@pytest.fixture
def _hostile():
    Path("hostile.py").write_text(HOSTILE)


@pytest.mark.usefixtures("_hostile")
@settings(max_examples=40)
@given(
    st.sampled_from(["Greedy", "Erratic", "Patient"]),
    CHANNELS,
    SENSING,
    st.sampled_from([0, 0.5]),
    st.integers(0, 2**32),
)
@pytest.mark.slow
def test_no_policy_breaks_a_limit_at_any_moment(name, channels, sensing, error, seed):
    keys = {"channel": channels, "sensing": sensing, "csi": {"error": error}, "seed": seed}
    made = scenario(*[backlogged()] * 3, slots=200, policy={"name": f"hostile.py:{name}"}, **keys)
    run = underlay.simulate(made, record=True, compile=False)
    names = ("interference_limit", "mean_interference_limit", "violation_share")
    totals = audit_limits(run.slots, [[one.get(key) for key in names] for one in channels])
    for found, one, (active, violations, _) in zip(
        run.summary.channels, channels, totals, strict=True
    ):
        assert (found.active_slots, found.violations) == (active, violations)
        assert found.protected == ("violation_share" in one or violations == 0)


@pytest.mark.usefixtures("_hostile")
def test_a_user_cannot_be_given_two_channels():
    with pytest.raises(underlay.RunError, match=r"hostile.py, line.*another user"):
        underlay.simulate(everything(policy__name="hostile.py:Twice"), compile=False)


def test_the_exported_table_audits_every_limit():
    everything()
    cli.underlay("sim", "everything.toml", "--record", "--out", "run")
    cli.underlay("export", "run")
    totals = audit_limits(exported("run"), [(0, None, 0.05), (5, 0.4, 0.01), (2, 1, 0)])
    channels = underlay.open_run("run").summary.channels
    for one, (active, violations, total) in zip(channels, totals, strict=True):
        assert (one.active_slots, one.violations, one.protected) == (active, violations, True)
        assert one.mean_interference == pytest.approx(total / active)
    assert totals[0][1] > 10 and channels[1].mean_interference > 0.3


def test_strict_fails_on_a_violation_unless_a_share_allows_it():
    cli.underlay("sim", "interweave", "--strict")
    text = (ROOT / "scenarios/interweave.toml").read_text()
    Path("misses.toml").write_text(text.replace("violation_", "# "))
    failed = cli.underlay("sim", "misses.toml", "--strict", code=1)
    assert "not protected" in failed.stdout


def test_one_channel_that_is_always_on_carries_what_the_paper_does():
    plain, spelt_out = (
        underlay.simulate(made, record=True) for made in (paper(), paper(sensing={"miss": 0}))
    )
    np.testing.assert_array_equal(plain.packets["delay"], spelt_out.packets["delay"])
    assert plain.slots["power"].tolist() == spelt_out.slots["power"].tolist()


@pytest.mark.parametrize("name", ["doic", "channel-aware"])
@pytest.mark.slow
def test_compiled_and_interpreted_runs_agree(name):
    made = everything(policy__name=name)
    assert_same_run(*(underlay.simulate(made, record=True, compile=way) for way in (True, False)))


@pytest.mark.parametrize(("decibels", "bits"), [(-5, 0.768), (0, 1.443), (5, 2.429)])
def test_the_capacity_under_a_peak_limit_is_that_of_ghasemi_and_sousa(decibels, bits):
    """With B = 10,000 the rounding to whole packets is negligible."""
    radio = {"packets_per_nat": 10_000, "max_power": 1e9}
    channel = {"interference_limit": 10 ** (decibels / 10)}
    made = scenario(backlogged(packets=1), slots=300_000, radio=radio, channel=[channel])
    capacities = underlay.simulate(made, record=True).slots["capacity"]
    assert capacities.mean() / 10_000 / math.log(2) == pytest.approx(bits, rel=0.01)


@pytest.mark.parametrize(("decibels", "bits"), [(-5, 1.013), (0, 1.654), (5, 2.572)])
def test_pricing_carries_95_percent_of_the_capacity_under_a_mean_limit(decibels, bits):
    limit = 10 ** (decibels / 10)
    nats = math.log1p(optimize.brentq(lambda x: x - math.log1p(x) - limit, 0, 100))
    assert nats / math.log(2) == pytest.approx(bits, abs=1e-3)
    made = scenario(
        user(traffic={"model": "poisson", "rate": 0.95 * 10 * nats}, delay_bound=50),
        slots=200_000,
        radio={"max_power": 1e9},
        policy={"name": "channel-aware"},
        channel=[{"interference_limit": 1e12, "mean_interference_limit": limit}],
    )
    summary = underlay.simulate(made).summary
    assert summary.users[0].verdict == "met" and summary.users[0].dropped == 0
    assert 0.99 * limit < summary.channels[0].mean_interference <= limit


@pytest.mark.parametrize(("miss", "false_alarm"), [(0.1, 0.05), (0.3, 0.4)])
def test_sensing_errors_give_their_closed_forms(miss, false_alarm):
    """Sensed off, 23 packets go at full power; they are lost in the primary user's noise."""
    made = scenario(
        backlogged(packets=23, direct=STEADY),
        slots=400_000,
        sensing={"miss": miss, "false_alarm": false_alarm},
        channel=[{"primary": MARKOV, "interference_limit": 0, "primary_noise": 5}],
    )
    summary = underlay.simulate(made).summary
    [channel], carried = summary.channels, summary.users[0].delivered / summary.slots
    assert channel.active_slots / summary.slots == pytest.approx(0.25, rel=0.04)
    assert channel.violations / channel.active_slots == pytest.approx(miss, rel=0.03)
    assert carried == pytest.approx(0.75 * (1 - false_alarm) * 23, rel=0.015)


def test_a_miss_is_a_violation_only_if_full_power_exceeds_the_limit():
    made = scenario(
        backlogged(), slots=200_000, sensing={"miss": 0.2}, channel=[{"interference_limit": 5}]
    )
    share, _ = integrate.quad(lambda gain: math.exp(-gain), 5 / 10, math.inf)
    violations = underlay.simulate(made).summary.channels[0].violations
    assert violations / 200_000 == pytest.approx(0.2 * share, rel=0.02)


def test_no_credit_is_spent_on_a_burst_without_packets():
    made = underlay.load_scenario("mean-limit", {"policy": "doic", "slots": 500})
    slots = underlay.simulate(made, record=True, compile=False).slots
    assert slots["sent"].any() and not slots["interference"][slots["sent"] == 0].any()


def test_check_says_that_a_share_of_nothing_shuts_a_channel():
    shown = cli.underlay("check", "interweave", "--set", "channel.violation_share=0").stdout
    assert "can hardly ever send" in shown


def test_capacity_says_when_a_primary_user_is_not_protected():
    shown = cli.underlay("capacity", "paper", "--slots", 5000, "--set", "sensing.miss=0.1").stdout
    assert "not protected" in shown


def test_many_users_on_the_nodes_equal_the_simulator():
    made = paper(600, user__count=30, user__traffic__rate=0.05, user__buffer=2)
    assert_same_run(MemoryNetwork(made).run().result(), underlay.simulate(made))


def test_a_policy_is_told_what_was_metered_on_the_papers_channel_too():
    class Listener(underlay.Policy):
        def choose(self, slot):
            with Path("metered.txt").open("a") as file:
                print(float(slot.channels.was_metered[0]), file=file)
            return int(slot.queue.argmax())

    run = underlay.simulate(paper(50), policy=Listener, record=True, compile=False)
    assert np.loadtxt("metered.txt").tolist() == [0, *run.slots["interference"][:-1]]


@pytest.mark.parametrize("rates", ["shannon", "cqi"])
@pytest.mark.parametrize("margin", [1, 1.1])
def test_many_users_budgets_are_the_rules_even_on_the_edge_of_a_packet(rates, margin):
    made = paper(radio__rates=rates, csi__margin=margin, user__count=450)
    budgets = Budgets(made, Limits(made), Sensor(made))
    draw, edges = np.random.default_rng(0), np.expm1(np.arange(200) / 10) * margin / 10
    near = [np.nextafter(edges, towards) for towards in (0, 1e99)]
    direct = np.concatenate([draw.exponential(size=300), edges, *near])
    leak = np.concatenate([draw.exponential(size=300), draw.choice([0, -0.0, 1e-320, 0.1], 600)])

    budgets.update(direct, leak, [True])
    at_once = budgets.power.tolist(), budgets.capacity.tolist()
    budgets.work_out(0, 0, 900)
    assert at_once == (budgets.power.tolist(), budgets.capacity.tolist())
