"""Real time, on a simulated clock."""

import numpy as np
import pytest

import underlay
from basestation.protocol.core import Phase
from tests.support.memory import CHANNEL, STATION, MemoryNetwork
from tests.support.scenarios import assert_same_run, paper, scenario, user
from underlay_core.wire.messages import Grants, Report

UDP = {"model": "udp", "listen": "127.0.0.1:1", "forward": "127.0.0.1:2"}


def at_slot(network, slot):
    return network.run(lambda: network.slot >= slot)


def test_slots_keep_to_the_clock_and_equal_the_lockstep_run():
    run = MemoryNetwork(paper(1000), realtime=True).run().result()
    assert run.summary.wall_seconds == pytest.approx(10, abs=1e-6)
    assert run.summary.realtime.late_slots == 0
    assert_same_run(run, underlay.simulate(run.scenario))


def test_a_slot_is_planned_early_and_granted_when_due():
    network = at_slot(MemoryNetwork(paper(), realtime=True), 100)
    grants = [message for _, _, message in network.sent if isinstance(message, Grants)]
    assert network.station.run.cycle.planned and grants[-1].slot == network.slot - 1


def test_a_resumed_run_starts_its_clock_after_the_first_reports():
    network = at_slot(MemoryNetwork(paper(300), realtime=True), 100)
    network.save()
    network.start(STATION)
    network.tamper = lambda name, link, sent: [] if isinstance(sent, Report) else [sent]
    network.run(lambda: network.station.phase is Phase.RUNNING).run_for(0.2)
    network.tamper = lambda name, link, sent: [sent]
    assert network.run().result().summary.realtime.late_slots == 0


@pytest.mark.parametrize(("name", "seconds"), [(1, 0.2), (CHANNEL, 1.0)])
def test_late_slots_are_counted_and_made_up_for(name, seconds):
    network = at_slot(MemoryNetwork(paper(600), realtime=True), 100)
    network.paused.add(name)
    network.run_for(seconds).paused.clear()
    run = network.run().result()
    assert 100 * seconds - 10 < run.summary.realtime.late_slots < 100 * seconds + 60
    assert run.summary.wall_seconds == pytest.approx(6, abs=1e-6)
    assert_same_run(run, underlay.simulate(run.scenario))


def test_the_network_carries_on_without_a_dead_su_and_takes_it_back():
    network = at_slot(MemoryNetwork(paper(2000, user__traffic__rate=0.3), realtime=True), 100)
    network.kill(1)
    at_slot(network, 1000).start(1)
    run = network.run().result()
    assert set(run.slots["user"][200:1000]) == {0, 2}
    assert run.summary.wall_seconds == pytest.approx(20, abs=1e-6)
    undisturbed = underlay.simulate(run.scenario).packets
    assert sorted(run.packets["arrival"]) == sorted(undisturbed["arrival"])
    assert run.summary.users[0].queued < 20


def test_a_user_who_never_comes_back_is_shown_absent_and_missed():
    network = at_slot(
        MemoryNetwork(paper(600, warmup=0, user__traffic__rate=0.2), realtime=True), 100
    )
    network.kill(2)
    summary = network.run().result().summary
    assert summary.users[1].mean_delay < 1 and summary.users[1].verdict == "missed"
    assert summary.realtime.absent_slots == [0, pytest.approx(500, abs=30)]


def test_no_su_is_left_out_for_the_channel_emulators_absence():
    network = at_slot(MemoryNetwork(paper(800), realtime=True), 100)
    network.kill(CHANNEL)
    network.run_for(4).start(CHANNEL)
    assert_same_run(network.run().result(), underlay.simulate(network.scenario))


def live(slots=600, **keys):
    made = scenario(
        user(traffic=UDP, **keys), user(), slots=slots, warmup=0, radio={"packet_bytes": 100}
    )
    return at_slot(MemoryNetwork(made, realtime=True), 5)


def test_datagrams_come_out_whole_in_order_and_with_their_true_delay():
    network, sent, received = live(), [], []
    for number in range(120):
        end = network.now + 0.0337
        while network.now < end:
            network.step()
            received += [
                (network.now, datagram) for _, datagram in network.station.exchange.datagrams
            ]
            network.station.exchange.datagrams.clear()
        if number < 100:
            sent.append((network.now, network.random.randbytes(number * 3)))
            network.cores[1].offer(1, sent[-1][1], network.now)
    assert [datagram for _, datagram in received] == [datagram for _, datagram in sent]

    packets = network.result().packets
    last_pieces = np.cumsum([max(-(-len(datagram) // 100), 1) for _, datagram in sent]) - 1
    reported = packets["delay"][packets["user"] == 1][last_pieces]
    outside = [(out - into) / 0.01 for (into, _), (out, _) in zip(sent, received, strict=True)]
    assert reported == pytest.approx(outside, abs=0.1)
    measured_rate = network.station.run.scheduler.network.rate[0]
    assert measured_rate == pytest.approx((last_pieces[-1] + 1) / network.slot, rel=0.01)


@pytest.mark.parametrize("name", [1, STATION])
def test_what_a_restart_loses_of_real_packets_is_counted(name):
    network = live(direct={"model": "constant", "mean": 0}, buffer=8)
    for _ in range(11):
        network.cores[1].offer(1, b"x", network.now)
    at_slot(network, 20).save()
    network.start(name)
    at_slot(network, 400).cores[1].offer(1, b"y", network.now)
    first = network.run().result().summary.users[0]
    assert (first.arrived, first.lost, first.dropped, first.queued) == (12, 8, 11, 1)
