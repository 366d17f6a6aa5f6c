"""A scenario with everything on, in memory, through every kind of trouble."""

import numpy as np
import pytest
from msgspec.structs import replace

import underlay
from tests.support.memory import CHANNEL, STATION, MemoryNetwork, Weather
from tests.support.scenarios import assert_same_run
from tests.support.spectrum import audit_limits, everything
from underlay_core.node.core import Link
from underlay_core.wire.messages import Grant, Grants, Hello

STORM = Weather(loss=0.03, repeat=0.05, delay=0.05, restart=0.004)
LIMITS = [(0, None, 0.05), (5, 0.4, 0.01), (2, 1, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["doic", "channel-aware", "round-robin"])
def test_storms_leave_the_run_equal_to_the_simulators(name):
    made = everything(slots=120, policy__name=name)
    calm, restarts = underlay.simulate(made, record=True, compile=False), 0
    for seed in range(12):
        network = MemoryNetwork(made, STORM, seed).run()
        assert_same_run(network.result(), calm)
        restarts += network.restarts
    assert restarts > 50


def test_one_broadcast_a_slot_has_every_channels_grant():
    network = MemoryNetwork(everything(slots=100)).run()
    control = [message for link, _, message in network.sent if link is Link.CONTROL]
    assert not any(isinstance(message, Grant) for message in control)
    grants = [message for message in control if isinstance(message, Grants)]
    assert [grant.slot for grant in grants] == list(range(100))
    slots = network.result().slots
    assert [user or 0 for grant in grants for user in grant.users] == slots["user"].tolist()
    assert [power for grant in grants for power in grant.powers] == slots["power"].tolist()


def test_real_time_equals_lockstep():
    run = MemoryNetwork(everything(slots=400), realtime=True).run().result()
    assert run.summary.realtime.late_slots == 0
    assert_same_run(run, underlay.simulate(run.scenario, compile=False))


@pytest.mark.parametrize("victim", [1, CHANNEL, STATION])
def test_real_time_outlives_a_node_and_keeps_the_limits(victim):
    network = MemoryNetwork(everything(slots=900), realtime=True)
    network.run(lambda: network.slot > 100).save()
    if victim != STATION:
        network.kill(victim)
        network.run_for(4)
    network.start(victim)
    run = network.run().result()
    audit_limits(run.slots, LIMITS)
    assert run.summary.slots == 900 and np.any(run.slots["user"][-300:] == 1)


@pytest.mark.parametrize("old", [1, CHANNEL])
def test_a_node_of_the_first_protocol_is_told_what_it_lacks(old):
    network = MemoryNetwork(everything())
    network.tamper = lambda name, link, sent: [
        replace(sent, highest=1) if name == old and isinstance(sent, Hello) else sent
    ]
    with pytest.raises(underlay.UnderlayError, match="cannot serve this scenario"):
        network.run()
