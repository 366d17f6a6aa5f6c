"""Deadlines, and the ages that policies see."""

from collections import deque
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import underlay
from tests.support.memory import CHANNEL, STATION, MemoryNetwork, Weather
from tests.support.scenarios import STEADY, assert_same_run, paper, scenario, user
from tests.support.spectrum import everything
from underlay.simulator.simulation import Simulation
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import arrival_times

STORM = Weather(loss=0.03, repeat=0.05, delay=0.05, restart=0.004)
WATCHER = """
import underlay

class Watcher(underlay.Policy):
    def choose(self, slot):
        print(slot.head_age.tolist())
        return 0
"""
OLDEST = """
import numpy as np
import underlay

class Oldest(underlay.Policy):
    compiled = True
    def choose(self, slot):
        return np.argmax(slot.head_age)
"""


def simulated(made):
    return underlay.simulate(made, record=True, compile=False)


def test_a_case_worked_out_on_paper(capsys):
    """Five packets come at 0.5 and at 6.5, one goes in a slot, and the deadline is 3 slots."""
    Path("watcher.py").write_text(WATCHER)
    traffic = {"model": "periodic", "period": 6, "packets": 5, "phase": 0.5}
    sender = user(traffic=traffic, direct=STEADY, interference=STEADY, deadline=3)
    policy, radio = {"name": "watcher.py:Watcher"}, {"packets_per_nat": 1}
    run = simulated(scenario(sender, slots=9, warmup=0, radio=radio, policy=policy))
    assert capsys.readouterr().out.split() == [f"[{age}]" for age in (0, 1, 2, 3, 0, 0, 0, 1, 2)]
    assert run.packets["seq"].tolist() == [0, 1, 2, 5, 6, 7, 8, 9]
    assert run.packets["slot"].tolist() == [1, 2, 3, 7, 8, -1, -1, -1]
    [found] = run.summary.users
    assert (found.arrived, found.delivered, found.dropped, found.expired) == (10, 5, 2, 2)


@settings(max_examples=25)
@given(st.integers(1, 12), st.sampled_from([1, 4, 1000]), st.floats(0.2, 9), st.integers(0, 999))
@pytest.mark.slow
def test_a_plain_queue_of_packets_gives_the_same(deadline, buffer, rate, seed):
    weak = {"model": "rayleigh", "mean": 0.1}
    traffic = {"model": "poisson", "rate": rate}
    sender = user(traffic=traffic, direct=weak, deadline=deadline, buffer=buffer)
    made = scenario(sender, slots=150, seed=seed)
    run = MemoryNetwork(made).run().result()
    assert_same_run(run, simulated(made))

    times = arrival_times(made.users[0].traffic, seed, 1, 0)
    queue, sent, expired = deque(), [], 0
    for slot, capacity in enumerate([*run.slots["capacity"], 0]):
        while queue and slot > int(queue[0]) + deadline:
            queue.popleft()
            expired += 1
        queue += times[times.astype(int) == slot - 1][: buffer - len(queue)].tolist()
        sent += [queue.popleft() for _ in range(min(capacity, len(queue)))]
    assert run.packets["arrival"].tolist() == [*sent, *queue]
    assert run.summary.users[0].expired == expired


@pytest.mark.parametrize("name", ["channel-aware", "m-lwdf"])
@pytest.mark.slow
def test_storms_change_nothing_with_everything_on(name):
    changes = {"user__deadline": 4, "user__1__buffer": 3, "csi__delay": 1, "radio__rates": "cqi"}
    made = everything(slots=120, policy=name, **changes)
    calm = simulated(made)
    assert 0 < calm.summary.users[0].expired < calm.summary.users[0].dropped
    for seed in range(8):
        assert_same_run(MemoryNetwork(made, STORM, seed).run().result(), calm)


def test_ages_outgrow_a_block_and_outlive_a_restart(capsys):
    Path("watcher.py").write_text(WATCHER)
    starved = user(traffic={"model": "periodic", "period": 1})
    silent = user(traffic={"model": "poisson", "rate": 0})
    made = scenario(silent, starved, slots=2 * BLOCK + 99, policy={"name": "watcher.py:Watcher"})
    simulated(made)
    assert capsys.readouterr().out.splitlines() == [f"[0, {age}]" for age in range(made.slots)]
    network = MemoryNetwork(underlay.change_scenario(made, {"slots": 300}))
    network.run(lambda: network.slot > 200).save()
    network.start(STATION)
    network.run()
    assert capsys.readouterr().out.splitlines()[-1] == "[0, 299]"


def test_a_policy_sees_ages_however_it_spells_their_name():
    Path("oldest.py").write_text(OLDEST)
    Path("sly.py").write_text(OLDEST.replace("slot.head_age", "getattr(slot, 'head' + '_age')"))
    plain, sly = (simulated(paper(policy=f"{name}.py:Oldest")) for name in ("oldest", "sly"))
    assert plain.summary.digest == sly.summary.digest


AGREEING = """
import numpy as np
import underlay

class Agreeing(underlay.Policy):
    def choose(self, slot):
        assert ((slot.head_age == 0) == (slot.queue == 0)).all()
        return np.argmax(slot.head_age)
"""


def test_a_user_who_has_a_channel_shows_no_age():
    Path("agreeing.py").write_text(AGREEING)
    policy = {"name": "agreeing.py:Agreeing"}
    run = simulated(scenario(user(count=4), channel=[{"count": 3}], policy=policy, slots=300))
    assert (run.slots["user"].reshape(-1, 3) > 0).all(axis=1).any()


def test_a_user_who_is_away_shows_no_age():
    Path("agreeing.py").write_text(AGREEING)
    made = paper(400, policy="agreeing.py:Agreeing", user__1__traffic__rate=20)
    network = MemoryNetwork(made, realtime=True)
    network.run(lambda: network.slot > 100).kill(1)
    summary = network.run().result().summary
    assert summary.status == "completed" and summary.users[0].reason == "absent"


@pytest.mark.slow
def test_a_policy_that_reads_ages_is_compiled_to_the_same(caplog):
    Path("oldest.py").write_text(OLDEST)
    made = paper(BLOCK + 500, policy="oldest.py:Oldest", user__1__deadline=2, user__buffer=9)
    assert Simulation(made).is_compiled
    assert_same_run(underlay.simulate(made, record=True), simulated(made))
    assert "plain Python" not in caplog.text


@pytest.mark.parametrize("victim", [1, CHANNEL])
def test_no_packet_goes_late_in_real_time_when_a_node_was_away(victim):
    network = MemoryNetwork(paper(1200, user__deadline=20, user__traffic__rate=0.5), realtime=True)
    network.run(lambda: network.slot > 100).kill(victim)
    network.run_for(6).start(victim)
    run = network.run().result()
    assert np.nanmax(run.packets["delay"]) <= 20 and 1 in run.slots["user"][-50:]
    assert (run.summary.users[0].expired > 100) == (victim == 1)


def test_real_packets_expire_too():
    udp = {"model": "udp", "listen": "127.0.0.1:1", "forward": "127.0.0.1:2"}
    sender = user(traffic=udp, direct=STEADY, interference=STEADY, deadline=3)
    network = MemoryNetwork(scenario(sender, slots=60, radio={"packets_per_nat": 1}), realtime=True)
    for slot, first in ((10, 0), (30, 5)):
        network.run(lambda slot=slot: network.slot >= slot)
        for number in range(first, first + 5):
            network.cores[1].offer(1, bytes([number]), network.now)
    assert network.run().result().summary.users[0].expired == 4
    assert [data[0] for _, data in network.station.exchange.datagrams] == [0, 1, 2, 5, 6, 7]


def test_expiries_count_against_the_loss_bound():
    lossy = {"user__deadline": 1, "user__delay_bound": 9}
    strict, lax = (simulated(paper(3000, user__loss_bound=one, **lossy)) for one in (0.01, 0.9))
    assert {(one.verdict, one.reason) for one in strict.summary.users} == {("missed", "loss")}
    assert {one.verdict for one in lax.summary.users} == {"met"}


def test_edf_serves_the_packet_with_the_least_time_left():
    traffic = {"model": "periodic", "period": 100, "packets": 2}
    links = {"traffic": traffic, "direct": STEADY, "interference": STEADY}
    users = [user(deadline=deadline, **links) for deadline in (6, 2, 4)]
    made = scenario(*users, slots=8, radio={"packets_per_nat": 1}, policy={"name": "edf"})
    assert simulated(made).slots["user"].tolist() == [0, 2, 2, 3, 3, 1, 1, 0]


@pytest.mark.slow
def test_channel_aware_holds_loss_bounds_that_its_rivals_miss():
    def worst(policy, slots):
        changes = {"user.3.traffic.kbps": 8550, "user.4.traffic.kbps": 5700}
        changes |= {"user.5.traffic.kbps": 285, "user.6.traffic.kbps": 285, "policy": policy}
        made = underlay.load_scenario("cell", changes | {"slots": slots})
        users = underlay.simulate(made, compile=slots > 20_000).summary.users
        return max(one.loss / one.loss_bound for one in users)

    assert worst("channel-aware", 200_000) < 1 < worst("edf", 5000)
