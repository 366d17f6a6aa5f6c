"""Real time, real datagrams and the monitor, over real sockets."""

import json
import random
import signal
import socket
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import cli
from tests.support.held import HELD, let_go
from tests.support.nodes import wait_until
from tests.support.scenarios import assert_equals_simulator

NAME = '<script>"\\\n=1+1'


@pytest.mark.slow
def test_a_real_time_run_equals_the_lockstep_one_and_shows_milliseconds(lab):
    options = ("--realtime", "--slots", 300, "--set", "radio.slot_ms=5", "--out", lab.out)
    shown = lab.underlay("run", "paper", *options).finish().stdout
    assert "delay (ms)" in shown and "late slots" in shown
    assert lab.summary()["wall_seconds"] >= 1.5
    assert_equals_simulator(lab.out)


def test_real_packets_need_real_time():
    assert "--realtime" in cli.underlay("run", "voice-and-video", code=2).stderr
    assert "--realtime" in cli.underlay("sim", "voice-and-video", code=2).stderr


def test_datagrams_cross_an_endless_network_that_outlives_an_su(lab):
    draw = random.Random(1)
    with socket.socket(type=socket.SOCK_DGRAM) as outside:
        outside.bind(("127.0.0.1", 0))
        outside.settimeout(60)
        station = lab.station(
            *("voice-and-video", "--realtime", "--slots", "endless", "--set", "radio.slot_ms=4"),
            *("--set", f"user.1.traffic.listen=127.0.0.1:{lab.spare_port}"),
            *("--set", f"user.1.traffic.forward=127.0.0.1:{outside.getsockname()[1]}"),
        )
        lab.channel()
        caller, others = lab.su("--id", 1), lab.su("--id", "2-3")

        def call():
            sent = [draw.randbytes(size) for size in (172, 0, 500, 501, 1, 9000, 172)]
            for datagram in sent:
                outside.sendto(datagram, ("127.0.0.1", lab.spare_port))
            assert [outside.recv(65_535) for _ in sent] == sent

        lab.wait_for_slot(1)
        call()
        others.kill()
        station.wait_for("carrying on without users 2-3")
        call()
        lab.restart(caller).wait_for("takes datagrams")
        call()
    station.popen.send_signal(signal.SIGINT)
    station.finish(130)
    first = lab.summary()["users"][0]
    assert first["delivered"] == first["arrived"] == 3 * 25


def fetch(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(urllib.request.Request(url, headers=headers), timeout=60) as response:
        return response.read().decode()


@pytest.mark.slow
def test_the_monitor_follows_a_restart_and_a_stalled_one_changes_nothing(lab):
    page = f"http://127.0.0.1:{lab.spare_port}"
    place = ("--basestation", lab.station_address, "--bind", page)
    monitor = lab.underlay("monitor", *place).wait_for(page)
    stalled = lab.underlay("sniff", "--basestation", lab.station_address)

    def status():
        return json.loads(fetch(f"{page}/status.json"))["status"] or {"slot": 0}

    assert status() == {"slot": 0}
    nodes = lab.network("paper", "--slots", 4000, *HELD, "--set", f"user.1.name={json.dumps(NAME)}")
    wait_until(lambda: status()["slot"], "a status")
    stalled.popen.send_signal(signal.SIGSTOP)
    monitor.popen.send_signal(signal.SIGSTOP)
    lab.wait_for_slot(lab.wait_for_slot(0) + 1)
    monitor.popen.send_signal(signal.SIGCONT)
    nodes[0] = lab.restart(nodes[0])
    let_go()
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out)
    wait_until(lambda: status()["summary"] == lab.summary(), "the final figures")

    families = {f.name: f for f in text_string_to_metric_families(fetch(f"{page}/metrics"))}
    assert all(name.startswith("underlay_") for name in families)
    assert families["underlay_slots"].samples[0][:3] == ("underlay_slots_total", {}, 4000)
    delay = families["underlay_user_mean_delay_seconds"].samples[0]
    assert delay.labels == {"user": "1", "name": NAME}
    assert delay.value == pytest.approx(lab.summary()["users"][0]["mean_delay"] / 100)
    with pytest.raises(urllib.error.HTTPError, match="400"):
        fetch(page, Host="elsewhere.example")
