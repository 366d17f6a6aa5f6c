"""A datagram is queued whole or not at all, and the summary's loss is the application's."""

import math

import pytest

from tests.support.memory import MemoryNetwork
from tests.support.scenarios import scenario, user
from underlay_core.node.core import Link
from underlay_core.wire.messages import Report

UDP = {"model": "udp", "listen": "127.0.0.1:1", "forward": "127.0.0.1:2"}
TUN = {"model": "tun", "address": "10.77.0.2", "gateway": "10.77.0.1"}
STEADY = {"model": "constant", "mean": 1}
LARGEST = 65_507  # 44 packets, where the link carries 11 a slot


def started(**keys):
    keys = {"traffic": UDP, "direct": STEADY, "interference": STEADY} | keys
    made = scenario(user(**keys), slots=400, warmup=0, radio={"max_packets": 11})
    return at_slot(MemoryNetwork(made, realtime=True), 5)


def at_slot(network, slot):
    return network.run(lambda: network.slot >= slot)


def send(network, sizes, slots):
    """Offer datagrams of these sizes in each of the slots, and return them."""
    sent = []
    for slot in slots:
        for size in sizes:
            sent.append(network.random.randbytes(size))
            at_slot(network, slot).cores[1].offer(1, sent[-1], network.now)
    return sent


def packets_in(datagrams):
    return sum(math.ceil(len(datagram) / 1500) for datagram in datagrams)


def checked(network, sent):
    """End the run, hold its summary against what came out, and return both."""
    summary = network.run().result().summary.users[0]
    received = [datagram for _, datagram in network.station.exchange.datagrams]
    rest = iter(sent)
    assert all(datagram in rest for datagram in received)
    assert (summary.arrived, summary.queued) == (packets_in(sent), 0)
    assert summary.loss == pytest.approx(1 - packets_in(received) / packets_in(sent))
    assert summary.delivered - summary.wasted == packets_in(received)
    return summary, received


@pytest.mark.parametrize("traffic", [UDP, TUN])
def test_at_twice_the_capacity_about_half_of_the_largest_datagrams_come_out(traffic):
    network = started(traffic=traffic, buffer=100)
    summary, _ = checked(network, send(network, [LARGEST], range(10, 300, 2)))
    assert summary.loss == pytest.approx(0.5, abs=0.02)
    assert summary.wasted == summary.lost == 0


@pytest.mark.parametrize("keys", [{}, {"success": 0.7}, {"deadline": 50}])
def test_a_full_buffer_wastes_no_packet_on_datagrams_of_mixed_sizes(keys):
    network = started(buffer=60, **keys)
    summary, received = checked(network, send(network, [LARGEST, 90, 9000], range(10, 300, 2)))
    assert summary.dropped > 0 == summary.wasted == summary.lost
    assert {len(datagram) for datagram in received} == {LARGEST, 90, 9000}


@pytest.mark.parametrize("buffer", [100, 1000])
def test_a_datagram_that_expires_halfway_is_lost_whole(buffer):
    network = started(deadline=7, buffer=buffer)
    summary, _ = checked(network, send(network, [LARGEST], range(10, 300, 2)))
    assert summary.wasted > 0 == summary.lost


def test_the_newest_datagram_is_kept_only_if_it_fits_in_a_packet():
    network = started(keep="newest", buffer=1, loss_bound=0.5)
    summary, received = checked(network, send(network, [10, 20, 3000], range(10, 100)))
    assert [len(datagram) for datagram in received] == [20] * 90
    assert summary.wasted == summary.lost == 0


def test_a_datagram_that_is_larger_than_the_buffer_takes_no_room():
    network = started(buffer=40)
    _, received = checked(network, send(network, [LARGEST, 10], range(10, 20)))
    assert [len(datagram) for datagram in received] == [10] * 10


def test_a_datagram_that_a_restart_cuts_is_lost_whole():
    network = started()
    sent = send(network, [LARGEST], [10])
    at_slot(network, 12).start(1)
    summary, _ = checked(network, sent + send(network, [LARGEST], [200]))
    assert summary.wasted > 0 and summary.wasted + summary.lost == 44


def test_drops_are_reported_again_if_the_run_went_on_without_the_report():
    network = started(buffer=50)
    sent = send(network, [LARGEST, LARGEST, 10], [10])
    lost = []

    def cut_off(name, link, message):
        if name != 1 or link is not Link.STATION or network.slot >= 50:
            return [message]
        lost.append(message)
        return []

    network.tamper = cut_off
    at_slot(network, 50)
    assert any(isinstance(one, Report) and one.refused for one in lost)
    summary, received = checked(network, sent + send(network, [LARGEST], [380]))
    assert summary.lost == 0 and list(map(len, received)) == [LARGEST, 10, LARGEST]
