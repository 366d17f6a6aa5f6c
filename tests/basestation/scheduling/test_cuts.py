"""How often a credit overrules the policy, and limits that are left to the policy."""

import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import STEADY

PRICED = '''
import numpy as np

from underlay import IDLE, Policy


class Priced(Policy):
    """Keeps a mean interference of 0.3 by a virtual queue, which is the price of interference."""

    def __init__(self, network):
        super().__init__(network)
        self.price, self.wanted = np.zeros(1), np.zeros(1)

    def choose(self, slot):
        self.price[0] = max(self.price[0] + slot.channels.was_metered[0] - 0.3, 0.0)
        self.wanted[0] = 20 / (1e-9 + self.price[0] * slot.interference[0]) - 1 / slot.direct[0]
        return 0 if self.wanted[0] > 0 else IDLE

    def power(self, slot, user):
        return self.wanted[0]
'''


def limited(channel, **tables):
    user = {"traffic": {"model": "full-buffer"}, "direct": STEADY, "interference": STEADY}
    document = {"slots": 5000, "policy": {"name": "max-weight"}, "user": [user], **tables}
    return underlay.build_scenario(document | {"channel": [channel]})


def test_a_policy_at_full_power_is_cut_by_a_mean_limit_in_nearly_every_burst():
    underlay.simulate(limited({"mean_interference_limit": 1}), out="run")
    [channel] = underlay.open_run("run").summary.channels
    assert channel.cut_by_mean_limit > 0.99 and channel.protected
    assert "cut by mean limit" in " ".join(cli.underlay("sim", "run").stdout.split())


@pytest.mark.parametrize(("power_limit", "shares"), [(0.5, (0, 1)), (2, (1, 0)), (1, (1, 0))])
def test_a_cut_counts_for_the_credit_that_sets_the_power(power_limit, shares):
    changes = {"slots": 200, "user.mean_power_limit": power_limit, "user.interference.mean": 1}
    scenario = underlay.change_scenario(limited({"mean_interference_limit": 1}), changes)
    summary = underlay.simulate(scenario, compile=False).summary
    assert (summary.channels[0].cut_by_mean_limit, summary.users[0].cut_by_power_limit) == shares


def test_a_mean_limit_that_is_not_enforced_cuts_nothing_and_is_still_judged():
    summary = underlay.simulate(limited({"mean_interference_limit": 1, "enforce": False})).summary
    [channel] = summary.channels
    assert channel.mean_interference == 5 and not channel.cut_by_mean_limit
    assert not channel.protected and not summary.within_limits


@pytest.mark.parametrize("share", [{}, {"violation_share": 0}])
def test_a_strict_peak_limit_is_never_lifted(share):
    channel = {"interference_limit": 2, "mean_interference_limit": 1, "enforce": False} | share
    [found] = underlay.simulate(limited(channel)).summary.channels
    assert (found.max_interference, found.violations) == (2, 0)


def test_a_share_of_violations_that_is_not_enforced_is_exceeded():
    primary = {"model": "periodic", "on": 20, "off": 80}
    channel = {"primary": primary, "interference_limit": 0, "violation_share": 0.05}
    kept, free = (
        underlay.simulate(limited(channel | keys, sensing={"miss": 0.2})).summary.channels[0]
        for keys in ({}, {"enforce": False})
    )
    assert kept.protected and kept.cut_by_violation_share > 0
    assert free.violations / free.active_slots == pytest.approx(0.2, abs=0.04)
    assert not free.protected


def test_a_policy_that_keeps_the_mean_itself_does_better_when_it_is_left_to(tmp_path):
    (tmp_path / "priced.py").write_text(PRICED)
    fading = {"model": "rayleigh", "mean": 1}
    changes = {"slots": 20_000, "user.direct": fading, "user.interference": fading}
    changes |= {"policy.name": f"{tmp_path}/priced.py:Priced", "radio.interference_limit": 1e6}
    scenario = underlay.change_scenario(limited({"mean_interference_limit": 0.3}), changes)
    left_to_it = underlay.change_scenario(scenario, {"channel.enforce": False})
    overruled, free = (underlay.simulate(s, compile=False).summary for s in (scenario, left_to_it))
    assert overruled.channels[0].cut_by_mean_limit > 0.05
    assert free.channels[0].mean_interference == pytest.approx(0.3, rel=0.01)
    assert free.throughput > overruled.throughput
