import os
import subprocess
import sys

import psutil
import pytest

import underlay
from basestation.interface import Progress
from tests.support.held import HELD, let_go
from tests.support.nodes import wait_until
from underlay.network.placement import Chooser, Placement, Sample

two_cores = pytest.mark.skipif(not Placement.is_possible(), reason="needs two cores")


def share_of_time(speeds):
    """`speeds(seconds)` gives the slots a second apart and on one core."""
    chooser, slot, shared = Chooser(), 1, 0
    for step in range(400):
        chooser.see(Sample(step / 4, slot, None, 0))
        slot += speeds(step / 4)[chooser.shares] // 4
        shared += chooser.shares
    return shared / 400


def test_the_faster_way_is_kept_and_a_change_is_followed():
    assert share_of_time(lambda _: (2700, 5000)) > 0.97
    assert share_of_time(lambda _: (2400, 1600)) < 0.03
    assert 0.15 <= share_of_time(lambda time: (2700, 5000 if time < 20 else 900)) < 0.52


@pytest.mark.parametrize(
    ("late", "load", "shares"), [(9, 0.4, True), (0, 0.4, False), (9, 0.9, False)]
)
def test_real_time_shares_a_core_if_slots_are_late_and_the_nodes_fit(late, load, shares):
    chooser = Chooser()
    for step in range(9):
        chooser.see(Sample(step, 1 + 1000 * step, late * step, load * step))
        assert chooser.shares == (shares and step > 0)


def test_real_time_leaves_a_core_on_which_it_is_later():
    chooser, late, shared = Chooser(), 0, 0
    for step in range(400):
        chooser.see(Sample(step / 4, 1 + 250 * step, late, 0.1 * step))
        late += 200 if chooser.shares else 5
        shared += chooser.shares
    assert 1 < shared < 10


@two_cores
def test_no_two_runs_hold_one_core_and_a_waiting_run_lets_go(monkeypatch):
    cores = set(sorted(os.sched_getaffinity(0))[:2])
    monkeypatch.setattr("underlay.network.placement.CLAIM", f"test-{os.getpid()}")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: cores)
    runs = [(Placement(), psutil.Popen([sys.executable], stdin=subprocess.PIPE)) for _ in range(3)]

    def held_after(waiting_for):
        for placement, node in runs:
            node.cpu_affinity(list(cores))
            progress = Progress(slot=5, status="running", waiting_for=waiting_for, late_slots=None)
            placement.update([node.pid], progress)
        return [set(node.cpu_affinity()) for _, node in runs]

    try:
        first, second, third = held_after("")
        assert len(first) == len(second) == 1 and first | second == third == cores
        assert held_after("user 1") == [cores] * 3
    finally:
        for _, node in runs:
            node.communicate()


@two_cores
@pytest.mark.parametrize("flags", [[], ["--no-pin"]])
@pytest.mark.slow
def test_the_launcher_tries_one_core_unless_it_is_told_not_to(lab, flags):
    """Its claims have a name of their own, since other tests' runs may hold every core."""
    start = "import underlay.network.placement as p, underlay.cli, os; p.CLAIM = str(os.getpid())"
    run = lab.python(
        "-c",
        f"{start}; underlay.cli.main()",
        "run",
        "paper",
        "--slots",
        1500,
        *HELD,
        *flags,
        "--out",
        "run",
    )
    launcher, seen = psutil.Process(run.popen.pid), set()

    def is_decided():
        seen.update(len(node.cpu_affinity()) for node in launcher.children())
        return (lab.folder / "run/checkpoint.msgpack.gz").exists() and underlay.open_run(
            "run"
        ).summary.slots > 150

    wait_until(is_decided)
    let_go()
    run.finish()
    assert (1 in seen) == (not flags)
