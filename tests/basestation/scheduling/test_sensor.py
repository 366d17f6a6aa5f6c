"""Sensing only some channels: the default rule, a policy's own choice, and what stays hidden."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import underlay
from basestation.ongoing_run import OngoingRun
from tests.support.memory import MemoryNetwork, Weather
from tests.support.scenarios import assert_same_run, scenario, user
from tests.support.spectrum import audit_limits, everything
from underlay.simulator.inputs import Feed
from underlay.simulator.simulation import Simulation
from underlay.simulator.world import World

STORM = Weather(loss=0.01, repeat=0.03, delay=0.03, restart=0.002)
LIMITS = [(0, None, 0.05), (5, 0.4, 0.01), (2, 1, 0)]  # of `everything`


def myopic(slots=300, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return underlay.load_scenario("myopic-sensing", {"slots": slots} | dotted)


def sensing(returned, compiled=False):
    Path("own.py").write_text(
        "import numpy as np\nfrom underlay import Policy\nclass Own(Policy):\n"
        "    def choose(self, slot):\n        return np.argmax(slot.queue)\n"
        f"    def sense(self, slot):\n        return {returned}\n"
        f"    compiled = {compiled}\n"
    )
    return "own.py:Own"


def by_channel(run, column):
    return run.slots[column].reshape(run.summary.slots, -1).astype(bool)


@settings(max_examples=20)
@given(st.integers(1, 6), st.integers(0, 3), st.integers(0, 99))
def test_a_channel_is_kept_while_it_reads_free_and_else_the_stalest_is_tried(most, more, seed):
    made = myopic(sensing__channels=most, channel__count=most + more, sensing__miss=0.2, seed=seed)
    run = underlay.simulate(made, compile=False)
    last, free = np.full(most + more, -1), np.zeros(most + more, bool)
    rows = zip(by_channel(run, "scanned"), by_channel(run, "sensed"), strict=True)
    for slot, (scanned, sensed) in enumerate(rows):
        wanted = sorted(range(most + more), key=lambda one: (not free[one], last[one]))[:most]
        assert np.flatnonzero(scanned).tolist() == sorted(wanted) and sensed[~scanned].all()
        last[scanned], free = slot, ~sensed
    counted = [channel.scanned_slots for channel in run.summary.channels]
    assert counted == by_channel(run, "scanned").sum(axis=0).tolist()


class Recorder(underlay.Policy):
    """Notes all that it is shown. It senses channel 1, and sends on channel 2 now and then."""

    def note(self, slot):
        for holder in (slot, slot.channels):
            arrays = [one for one in vars(holder).values() if isinstance(one, np.ndarray)]
            self.network.options["into"](b"".join(one.tobytes() for one in arrays))

    def sense(self, slot):
        self.note(slot)
        return [0]

    def assign(self, slot):
        self.note(slot)
        return [underlay.IDLE, 0 if slot.number % 10 == 0 else underlay.IDLE]


def test_nothing_that_a_policy_sees_depends_on_a_state_that_was_neither_sensed_nor_used():
    def seen_with(states):
        limits = {"mean_interference_limit": 0.3, "violation_share": 0.2, "primary_noise": 3}
        hidden = {"primary": {"model": "trace", "values": states}} | limits
        made = scenario(user(), channel=[{}, hidden], sensing={"channels": 1, "miss": 0.1})
        seen = []

        def maker(network):
            network.options["into"] = seen.append
            return Recorder(network)

        run = OngoingRun(made, recording=False, maker=maker)
        feed = Feed(made)
        world = World(made, feed.current)
        world.load(feed.take(0))
        world.run(run.cycle, 500)
        return seen

    slots_on = {0, 1, 2, 3}, {0, 7, 8, 9}, {1, 2, 3, 4}  # of every ten; it sends in the first
    early, late, in_use = ([int(slot in on) for slot in range(10)] for on in slots_on)
    assert seen_with(early) == seen_with(late) != seen_with(in_use)


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("returned", ["2", "np.full(1, 2)", "[2]", "(np.int64(2),)"])
def test_a_policy_names_the_channel_in_any_plain_form(returned, compiled):
    made = myopic(policy=sensing(returned, compiled))
    simulation = Simulation(made, recording=True)
    assert simulation.is_compiled == compiled
    simulation.run()
    summary = simulation.ongoing.summary()
    assert [channel.scanned_slots for channel in summary.channels] == [0, 0, 300]
    assert summary.users[0].delivered == 300 - summary.channels[2].active_slots


@pytest.mark.parametrize("returned", ["np.zeros(2, np.int64)", "np.zeros(9, np.int64)", "3", "-1"])
def test_a_policy_that_would_sense_more_than_it_may_is_stopped(returned):
    simulation = Simulation(myopic(policy=sensing(returned)))
    simulation.run()
    assert "slot 0" in (told := str(simulation.ongoing.error)) and "line 6: sense returned" in told
    assert "at most 1 of the channels' indexes, from 0 to 2" in told


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 9])
def test_so_is_a_compiled_one_in_a_later_block(size):
    policy = sensing(f"np.arange(1 if slot.number < 9000 else {size})", compiled=True)
    with pytest.raises(underlay.RunError, match=r"slot 9000: .*line 6: sense returned"):
        underlay.simulate(myopic(9001, policy=policy))


def test_sense_is_not_asked_where_every_channel_is_sensed():
    made = everything(policy=sensing("1 / 0"), slots=50)
    assert underlay.simulate(made).summary.status == "completed"


@pytest.mark.parametrize("errors", [0, 0.2])
@pytest.mark.slow
def test_a_choice_by_the_last_slots_powers_outlives_a_storm_and_keeps_the_limits(errors):
    policy = sensing("np.argmin(slot.channels.capacity[:, 0] + slot.channels.chance_on)")
    changes = {"sensing__miss": errors, "sensing__false_alarm": errors, "csi__error": 0}
    made = everything(policy=policy, slots=700, sensing__channels=1, **changes)
    network = MemoryNetwork(made, STORM).run()
    assert network.restarts > 3 and network.goings_back == 0
    assert_same_run(network.result(), underlay.simulate(made, record=True))
    audit_limits(network.result().slots, LIMITS)
    assert by_channel(network.result(), "scanned").any(axis=0).all()


def test_more_channels_than_there_are_cannot_be_sensed():
    with pytest.raises(underlay.InputError, match=r"'sensing.channels' is 4. There are only 3"):
        myopic(sensing__channels=4)


def test_an_empty_burst_cannot_probe_a_channel_and_nothing_is_known_before_the_first_slot():
    seen = []

    class Prober(underlay.Policy):
        def sense(self, slot):
            seen.append([one.tolist() for one in (slot.channels.was_seen, slot.channels.was_on)])
            assert slot.number or slot.channels.chance_on.tolist() == [0.5] * 3
            return [0]

        def assign(self, slot):
            return [underlay.IDLE, 0, underlay.IDLE]

        def power(self, slot, user):
            return 1e-300

    made = myopic(channel__interference_limit=0.001)
    run, feed = OngoingRun(made, recording=False, maker=Prober), Feed(made)
    world = World(made, feed.current)
    world.load(feed.take(0))
    world.run(run.cycle, 50)
    assert {(was_seen[1], was_on[1]) for was_seen, was_on in seen} == {(False, True)}


@pytest.mark.parametrize("policy", ["round-robin", "proportional-fair", "edf"])
def test_a_user_is_not_spent_on_an_unsensed_channel_while_another_reads_free(policy):
    made = myopic(channel__interference_limit=0.2, radio__max_packets=99)  # 1 packet, or 23 if free
    matched, in_turn = (underlay.simulate(made, policy=one) for one in ("max-weight", policy))
    assert in_turn.summary.throughput == matched.summary.throughput > 10
