"""SUs that break the rules, made by tampering with an honest one's bursts."""

import pytest
from msgspec.structs import replace

import underlay
from basestation.results.summary import Fouls
from tests.support.memory import CHANNEL, MemoryNetwork
from tests.support.scenarios import paper
from underlay_core.wire.messages import Burst

HONEST = underlay.load_scenario("paper", {"slots": 200})


def with_first_burst_after_slot_50(misbehave):
    network, done = MemoryNetwork(HONEST), []

    def tamper(name, link, sent):
        if done or not isinstance(sent, Burst) or sent.slot < 50 or not sent.seqs:
            return [sent]
        done.append(sent)
        return misbehave(sent)

    network.tamper = tamper
    return network, network.run().result().summary, done[0]


def last_slot_of_another(burst):
    users = underlay.simulate(HONEST).slots["user"]
    return max(slot for slot in range(burst.slot) if users[slot] != burst.user)


def next_slot_of_another(burst):
    users = underlay.simulate(HONEST).slots["user"]
    return min(slot for slot in range(burst.slot, 200) if users[slot] != burst.user)


@pytest.mark.parametrize("slot", [last_slot_of_another, next_slot_of_another])
def test_a_burst_without_a_grant_is_caught_metered_and_not_carried(slot):
    _, summary, _ = with_first_burst_after_slot_50(
        lambda b: [b, replace(b, slot=slot(b), power=1e6)]
    )
    assert summary.fouls == Fouls(ungranted=1)
    assert summary.interference.violations == 1
    assert summary.digest == underlay.simulate(HONEST).summary.digest


def test_a_second_burst_in_a_slot_is_caught_but_a_repeat_is_not():
    _, summary, _ = with_first_burst_after_slot_50(lambda b: [b, b, replace(b, power=b.power / 2)])
    assert summary.fouls == Fouls(double=1)
    assert summary.digest == underlay.simulate(HONEST).summary.digest


def test_power_above_the_maximum_is_caught_metered_and_not_decoded():
    network, summary, burst = with_first_burst_after_slot_50(lambda b: [replace(b, power=1000.0)])
    gain = network.result().slots[f"interference_gain_{burst.user}"][burst.slot]
    assert summary.fouls == Fouls(overpower=1)
    assert summary.interference.max == 1000 * gain
    assert summary.users[burst.user - 1].outages == 1


def test_one_su_cannot_send_as_another():
    network, summary, _ = with_first_burst_after_slot_50(lambda b: [replace(b, user=3 - b.user), b])
    assert network.cores[CHANNEL].rejected == 1
    assert summary.fouls == Fouls()


def test_a_burst_whose_lists_differ_is_dropped_and_is_no_outage():
    network, summary, _ = with_first_burst_after_slot_50(
        lambda b: [replace(b, seqs=tuple(range(500))), b]
    )
    assert network.cores[CHANNEL].rejected == 1
    assert summary.digest == underlay.simulate(HONEST).summary.digest


def test_users_see_only_estimates_while_the_meter_sees_the_truth():
    slots = MemoryNetwork(paper(300, csi__error=0.1)).run().result().slots
    truth = underlay.simulate(paper(300)).slots["interference_gain_1"]
    sent = slots["user"] == 1
    assert (slots["interference_gain_1"] != truth).all()
    assert (slots["interference"][sent] == slots["power"][sent] * truth[sent]).all()
