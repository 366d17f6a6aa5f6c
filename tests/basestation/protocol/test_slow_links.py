"""Slow and long links, and waits that end, in memory."""

from collections import Counter

import pytest

import underlay
from tests.support.memory import CHANNEL, NOWHERE, STATION, MemoryNetwork
from tests.support.scenarios import assert_same_run, paper, scenario, user
from underlay_core.node.core import Link, Seen
from underlay_core.node.watch import SILENCE, Watch
from underlay_core.wire.messages import (
    Burst,
    Feedback,
    Grants,
    Pilot,
    Poll,
    Report,
    Welcome,
    encode,
)

MBIT = 125_000  # bytes a second


def behind_a_link(made, far, mbit, latency=0.0001):
    """The nodes named in `far` share one link to the others, with this rate each way."""
    network = MemoryNetwork(made, patience=120)
    network.rate, network.latency = mbit * MBIT, latency
    network.slow_link = lambda sender, receiver: (
        (sender in far) if (sender in far) != (receiver in far) else None
    )
    return network


def sent(network, *kinds):
    return [message for _, _, message in network.sent if isinstance(message, kinds)]


def most_copies(network):
    """A feedback with fewer deliveries, which answers a repeated grant, is no copy."""
    copies = Counter(
        (type(one), getattr(one, "user", 0), one.slot, len(getattr(one, "deliveries", ())))
        for one in network.crossed
        if isinstance(one, Pilot | Report | Burst | Feedback)
    )
    return max(copies.values())


@pytest.mark.parametrize("mbit", [2, 0.5])
@pytest.mark.parametrize("far", [range(1, 33), [CHANNEL], [STATION]], ids=["SUs", "air", "station"])
@pytest.mark.slow
def test_thirty_two_users_run_at_the_pace_of_a_slow_link(far, mbit):
    made = underlay.load_scenario("thirty-two-users", {"slots": 1200})
    network = behind_a_link(made, far, mbit).run()
    assert_same_run(network.result(), underlay.simulate(made, record=True))
    needed = sum(len(encode(report)) for report in sent(network, Report))
    assert most_copies(network) == 1 and network.now < 3 * needed / network.rate


@pytest.mark.parametrize("far", [[1], [CHANNEL], [STATION]], ids=["SU", "air", "station"])
@pytest.mark.slow
def test_large_bursts_in_flight_cross_a_slow_link_once(far):
    busy = user(traffic={"model": "poisson", "rate": 300}, buffer=10_000)
    made = scenario(busy, slots=300, radio={"packets_per_nat": 2000})
    network = behind_a_link(made, far, 0.5).run()
    assert_same_run(network.result(), underlay.simulate(made, record=True))
    assert most_copies(network) == 1


def test_over_a_long_link_only_the_first_grants_are_repeated():
    network = behind_a_link(paper(3000), [STATION], 1000, latency=0.4).run()
    assert_same_run(network.result(), underlay.simulate(network.scenario, record=True))
    later = [grant.slot for grant in sent(network, Grants) if grant.slot >= 400]
    assert most_copies(network) <= 2 and later == list(range(400, 3000))


@pytest.mark.parametrize("lost", [Report, Welcome])
def test_what_goes_unanswered_is_repeated_ever_more_slowly(lost):
    network = MemoryNetwork(paper(100))
    seen = []

    def tamper(name, link, message):
        seen.append(type(message))
        return [] if isinstance(message, lost) else [message]

    network.tamper = tamper
    network.run_for(60)
    assert 2 * 5 < seen.count(Poll if lost is Report else Welcome) < 2 * 15


def test_a_link_that_was_cut_for_long_is_soon_in_use_again():
    network = MemoryNetwork(paper(2000))
    network.run(lambda: network.slot > 300)
    network.tamper = lambda name, link, message: [] if link is Link.AIR else [message]
    back = network.run_for(40).now
    network.tamper = lambda name, link, message: [message]
    assert network.run().now - back < 2


@pytest.mark.parametrize("name", [1, CHANNEL])
def test_a_node_that_is_back_after_long_is_served_at_once(name):
    network = MemoryNetwork(paper(2000))
    network.run(lambda: network.slot > 300).kill(name)
    network.run_for(40).start(name)
    back = network.now
    assert network.run().now - back < 1


def test_a_link_that_keeps_falling_silent_is_allowed_longer_and_then_recovers():
    watch, now, allowed = Watch("far", 0.0), 0.0, []
    for healthy in (0, 0, 0, 0, 600):
        watch.hear(now := now + healthy)
        while not watch.must_reopen(now, patience=120):
            now += 0.1
        allowed.append(now - watch.heard)
    assert allowed[3] > 5 * SILENCE
    assert [allowed[0], allowed[4]] == pytest.approx([SILENCE] * 2, abs=0.2)


def without(link, patience):
    """A network in which the SUs hear nothing on one link, and have this patience."""
    network = MemoryNetwork(paper(100), patience=20)
    network.patience = patience
    for number in (1, 2):
        network.start(number).see(link, Seen.REFUSED)
    network.tamper = lambda name, on, message: [] if on is link else [message]
    return network


@pytest.mark.parametrize(
    ("link", "peer"),
    [
        (Link.STATION, f"the base station at {NOWHERE}"),
        (Link.CONTROL, f"the control channel at {NOWHERE.shifted(1)}"),
        (Link.AIR, f"the channel emulator at {NOWHERE}"),
    ],
)
def test_patience_covers_each_link_of_an_su(link, peer):
    network = without(link, patience=4)
    with pytest.raises(underlay.RunError, match=f"{peer} after 4 s: the connection is refused"):
        network.run()
    assert 4 < network.now < 6


def test_an_su_adds_its_own_cause_if_the_base_station_gives_up_first():
    network = without(Link.AIR, patience=100).run()
    assert "still answers" in str(network.station.run.error)
    network.kill(CHANNEL)
    network.station.announce_end(network.now)
    with pytest.raises(underlay.RunError, match=f"emulator at {NOWHERE}, the connection is ref"):
        while True:
            network.step()


def test_a_peer_that_the_launcher_is_starting_is_waited_for():
    network = MemoryNetwork(paper(100), patience=4)
    for name in (CHANNEL, 1, 2):
        for link in (Link.STATION, Link.CONTROL):
            network.cores[name].see(link, Seen.STARTING)
    network.paused.add(STATION)
    network.run_for(20).paused.clear()
    assert network.run().result().summary.status == "completed"


def test_the_base_station_says_that_a_node_never_came():
    network = MemoryNetwork(paper(100), patience=4)
    network.kill(2)
    assert "no node has joined" in network.run().result().summary.error
