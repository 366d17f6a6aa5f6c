"""The contract that every policy keeps, built in or not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import underlay
from basestation.scheduling.policies import BUILT_IN
from tests.support.drawn import random_scenarios
from tests.support.memory import MemoryNetwork, Weather
from tests.support.scenarios import ROOT, assert_same_run, paper
from underlay.simulator.simulation import Simulation

POLICIES = [
    pytest.param(name, marks=[pytest.mark.slow] * (name in ("edf", "m-lwdf"))) for name in BUILT_IN
]
POLICIES += [f"{ROOT}/examples/drain_most.py:DrainMost"]


@pytest.mark.parametrize("policy", POLICIES, ids=lambda name: name.rpartition(":")[2])
class TestContract:
    def test_it_runs_compiled(self, policy):
        assert Simulation(paper(policy=policy)).is_compiled

    @settings(max_examples=8)
    @given(data=st.data())
    @pytest.mark.slow
    def test_the_nodes_and_the_simulator_agree(self, policy, data):
        scenario = data.draw(random_scenarios(policy, textbook=True, moving=True))
        assert_same_run(MemoryNetwork(scenario).run().result(), underlay.simulate(scenario))

    def test_it_keeps_the_limits_and_loses_no_packet(self, policy):
        run = underlay.simulate(paper(20_000, policy=policy, csi__error=0.1, user__buffer=9))
        assert run.slots["power"].max() == 10
        assert run.slots["interference"].max() <= 5
        assert (run.slots["sent"] <= run.slots["capacity"]).all()
        for user in run.summary.users:
            assert user.arrived == user.delivered + user.queued + user.dropped
            assert user.delivered > 0.9 * user.arrived
            assert (np.diff(run.packets["seq"][run.packets["user"] == user.id]) > 0).all()

    def test_it_meets_the_same_arrivals_and_fades_as_any_other(self, policy):
        own, other = underlay.simulate(paper(policy=policy)), underlay.simulate(paper())
        assert sorted(own.packets["arrival"]) == sorted(other.packets["arrival"])
        assert own.slots["direct_2"].tolist() == other.slots["direct_2"].tolist()

    @pytest.mark.slow
    def test_its_state_survives_restarts(self, policy):
        scenario = paper(200, policy=policy, policy__V=5)
        network = MemoryNetwork(scenario, Weather(restart=0.01)).run()
        assert network.restarts > 8
        assert_same_run(network.result(), underlay.simulate(scenario))

    def test_it_chooses_by_its_own_rule(self, policy):
        slots = underlay.simulate(paper(policy=policy)).slots
        both = slots[(slots["queue_1"] > 0) & (slots["queue_2"] > 0)]
        if policy == "fixed-priority":
            assert set(both["user"]) == {1}
        elif policy == "round-robin":
            served = slots[slots["user"] > 0]
            contested = np.isin(served["slot"][1:], both["slot"])
            assert np.diff(served["user"])[contested].all()
        elif policy == "max-weight":
            power = [np.minimum(5 / both[f"interference_gain_{i}"], 10) for i in (1, 2)]
            one, two = (
                both[f"queue_{i}"] * np.floor(10 * np.log(1 + power[i - 1] * both[f"direct_{i}"]))
                for i in (1, 2)
            )
            assert (both["user"] == 2).tolist() == (two > one).tolist()
        else:
            assert set(both["user"]) >= {1, 2}
