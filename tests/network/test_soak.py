"""A thousand kills at random moments, and one digest."""

import multiprocessing
import os
import random

import pytest

import underlay
from tests.support.forked import run_node
from tests.support.spectrum import everything

KILLS = int(os.environ.get("KILLS", 1000))
CROWDED = ("--set", "user.buffer=6", "--set", "csi.error=0.2")

# Each node is a process of its own, forked from one that has done the imports, to spare their time.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        "basestation.service",
        "su_node.core",
        "su_node.ingress",
        "channel_emu.core",
        "tests.support.forked",
    ]
)


@pytest.mark.soak
@pytest.mark.timeout(5 * KILLS)
@pytest.mark.parametrize("name", ["paper", "everything"])
def test_random_kills(lab, name):
    """The run is endless, so that it outlasts the kills on any machine.

    The paper's scenario has slots in flight. The other has sensing errors, so each slot waits.
    """
    if name == "paper":
        scenario, users = ("paper", *CROWDED), 2
    else:
        stored = underlay.simulate(
            everything(slots=1, user__deadline=8), out="start", compile=False
        )
        scenario, users = (stored.folder,), len(stored.scenario.users)
    station, channel = lab.station_address, lab.channel_address
    commands = [
        ("basestation", *scenario, "--slots=endless", "--bind", station, "--out", lab.out),
        ("channel_emu", "--basestation", station, "--bind", channel),
        *[("su_node", "--basestation", station, "--channel", channel)] * users,
    ]

    def start(at):
        node = FORKS.Process(
            target=run_node, args=(lab.folder, *map(str, commands[at])), daemon=True
        )
        node.start()
        return node

    draw, kills, slot = random.Random(5), [0] * len(commands), 0
    nodes = list(map(start, range(len(commands))))
    try:
        for _ in range(KILLS):
            if draw.random() < 0.25:  # or else in the middle of the last recovery
                slot = lab.wait_for_slot(slot + draw.randrange(1, 300))
            victim = draw.randrange(len(nodes))
            nodes[victim].join(draw.uniform(0, 0.3))
            assert [node.exitcode for node in nodes] == [None] * len(nodes)
            nodes[victim].kill()
            nodes[victim].join()
            nodes[victim] = start(victim)
            kills[victim] += 1
        lab.wait_for_slot(slot + 2000)
        nodes[0].terminate()
        for node in nodes:
            node.join(60)
            assert node.exitcode == 130
    finally:
        for node in nodes:
            node.kill()
            node.join()

    assert "Traceback" not in (lab.folder / "nodes.log").read_text()
    run = underlay.open_run(lab.out)
    print(f"kills by node {kills}, {run.summary.slots:,} slots")
    changes = {"slots": run.summary.slots, "warmup": 0}
    calm = underlay.simulate(underlay.change_scenario(run.scenario, changes), record=True)
    assert run.summary.digest == calm.summary.digest
    assert run.slots.tobytes() == calm.slots.tobytes()
    delays = [[user.mean_delay for user in one.summary.users] for one in (run, calm)]
    assert delays[0] == delays[1]
