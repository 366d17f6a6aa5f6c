"""Several channels, over real sockets."""

import socket

import pytest

from tests.support.held import HELD, let_go
from tests.support.scenarios import assert_equals_simulator
from tests.support.spectrum import everything


@pytest.mark.slow
def test_everything_on_outlives_each_kind_of_node(lab):
    everything()
    nodes, slot = [lab.station("everything.toml", *HELD), lab.channel()], 0
    nodes += [lab.su("--id", "1-3"), lab.su("--id", 4)]
    for victim in (2, 1, 0):
        slot = lab.wait_for_slot(slot + 1)
        nodes[victim] = lab.restart(nodes[victim])
    let_go()
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out)


@pytest.mark.slow
def test_64_users_on_16_channels(lab):
    sizes = ("user.count=32", "user.traffic.rate=1.5", "channel.count=16")
    options = ("--slots", 300, "--su-processes", 2, *(f"--set={size}" for size in sizes))
    lab.underlay("run", "paper", *options, "--out", lab.out).finish()
    assert (len(lab.summary()["users"]), len(lab.summary()["channels"])) == (64, 16)
    assert_equals_simulator(lab.out)


def test_datagrams_cross_channels_whose_primary_users_come_and_go(lab):
    with socket.socket(type=socket.SOCK_DGRAM) as outside:
        outside.bind(("127.0.0.1", 0))
        outside.settimeout(60)
        primary = '{model="markov", mean_on=5, mean_off=5}'
        lab.station(
            *("voice-and-video", "--realtime", "--slots", "endless", "--set", "radio.slot_ms=4"),
            *("--set", f"user.1.traffic.listen=127.0.0.1:{lab.spare_port}"),
            *("--set", f"user.1.traffic.forward=127.0.0.1:{outside.getsockname()[1]}"),
            *("--set", "channel.count=3", "--set", f"channel.primary={primary}"),
            *("--set", "channel.primary_noise=4", "--set", "sensing.miss=0.2"),
        )
        lab.channel()
        caller, _ = lab.su("--id", 1), lab.su("--id", "2-3")
        lab.wait_for_slot(1)
        for _ in range(2):
            sent = [bytes([size % 256]) * size for size in (172, 501, 1, 9000)]
            for datagram in sent:
                outside.sendto(datagram, ("127.0.0.1", lab.spare_port))
            assert [outside.recv(65_535) for _ in sent] == sent
            caller = lab.restart(caller).wait_for("takes datagrams")


@pytest.mark.slow
def test_the_cell_outlives_each_kind_of_node(lab):
    changes = ("--set", "user.deadline_ms=3", "--set", "csi.delay=1")
    nodes, slot = [lab.station("cell", "--slots", 1500, *HELD, *changes), lab.channel()], 0
    nodes.append(lab.su("--id", "1-6"))
    for victim in (2, 1, 0):
        slot = lab.wait_for_slot(slot + 1)
        nodes[victim] = lab.restart(nodes[victim])
    let_go()
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out, compile=False)
    assert all(user["expired"] for user in lab.summary()["users"][2:4])


@pytest.mark.slow
def test_the_textbook_keys_together_outlive_each_kind_of_node(lab):
    everything()
    keys = ("1.traffic.model=full-buffer", "2.keep=newest", "3.success=0.7", "mean_power_limit=2")
    changes = [f"--set=user.{key}" for key in keys]
    nodes, slot = [lab.station("everything.toml", *HELD, *changes), lab.channel()], 0
    nodes.append(lab.su("--id", "1-4"))
    for victim in (2, 1, 0):
        slot = lab.wait_for_slot(slot + 1)
        nodes[victim] = lab.restart(nodes[victim])
    let_go()
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out)
