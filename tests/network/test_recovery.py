"""Real processes, killed, paused and starved."""

import resource
import shutil
import signal
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.held import HELD, let_go
from tests.support.nodes import wait_until
from tests.support.scenarios import assert_equals_simulator, paper

DIGEST = "0e8a8cbdc1b91167413289409ab5449d"
CROWDED = ("--set", "user.buffer=6", "--set", "csi.error=0.2", "--set", "csi.margin=1")


def finish(lab, nodes):
    let_go()
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out)


def test_each_kind_of_node_and_then_all_at_once_are_killed(lab):
    nodes, slot = lab.network("paper", "--slots", 1500, *HELD, *CROWDED), 0
    for victims in ([2], [1], [0], [0, 1, 2, 3]):
        slot = lab.wait_for_slot(slot + 1)
        for victim in victims:
            nodes[victim].kill()
        for victim in victims:
            nodes[victim] = lab.restart(nodes[victim])
    finish(lab, nodes)
    assert "resuming" in nodes[0].stderr


@pytest.mark.slow
def test_the_same_command_resumes_without_out_and_tolerates_a_torn_record(lab):
    station = lab.station("paper", "--slots", 1500, *HELD, out=False)
    nodes = [station, lab.channel(), lab.su(), lab.su()]
    wait_until(lambda: list(Path("runs").glob("*/checkpoint.msgpack.gz")), "a checkpoint")
    nodes[0].kill()
    [lab.out] = Path("runs").iterdir()
    for path in (lab.out / "record").iterdir():
        path.write_bytes(path.read_bytes() + b"torn")
    so_far = underlay.open_run(lab.out)
    assert len(so_far.slots) == so_far.summary.slots
    assert len(so_far.packets) == sum(user.arrived for user in so_far.summary.users)

    nodes[0] = lab.restart(nodes[0])
    finish(lab, nodes)
    assert list(Path("runs").iterdir()) == [lab.out]
    calm = underlay.simulate(paper(1500), out="calm", record=True).folder
    for path in (calm / "record").iterdir():
        assert path.read_bytes() == (lab.out / "record" / path.name).read_bytes()


@pytest.mark.slow
def test_a_paused_node_is_named_and_waited_for(lab):
    nodes = lab.network("paper", "--slots", 1500, *HELD)
    lab.wait_for_slot(1)
    nodes[1].popen.send_signal(signal.SIGSTOP)
    nodes[0].wait_for("waiting for the channel emulator at")
    nodes[2].wait_for(f"waiting for the channel emulator at {lab.channel_address}")
    nodes[1].popen.send_signal(signal.SIGCONT)
    finish(lab, nodes)


@pytest.mark.slow
def test_when_patience_runs_out_all_exit_1_and_the_run_can_be_resumed(lab):
    nodes = [lab.channel(), lab.su("--id", 1), lab.su("--id", 2)]
    for node in nodes:
        node.wait_for("waiting for the base station")
    station = lab.station("paper", "--slots", 1500, *HELD, "--patience", 3)
    lab.wait_for_slot(1)
    nodes.pop().kill()
    for node in (station, *nodes):
        assert "gave up on user 2 after 3 s" in node.finish(1).stderr
    let_go()
    lab.underlay("run", "--resume", lab.out).finish()
    assert_equals_simulator(lab.out)


@pytest.mark.slow
def test_rivals_are_told_why_and_the_run_is_undisturbed(lab):
    station = lab.station("paper", "--slots", 500)
    nodes = [station, lab.su("--id", 1), lab.su("--id", 2)]
    station.wait_for("user 1 joined").wait_for("user 2 joined")
    rivals = {
        "already user 1": lab.su("--id", 1),
        "an SU too many": lab.su(),
        "another run is writing": lab.underlay("run", "--resume", lab.out),
    }
    for told, rival in rivals.items():
        assert told in rival.finish(2).stderr
    finish(lab, [*nodes, lab.channel()])


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_leaves_what_was_written(lab):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    station = lab.station("paper", preexec_fn=limit_file_size)
    for node in (station, lab.channel(), lab.su(), lab.su()):
        assert f"cannot write to {lab.out}" in node.finish(1).stderr
    slots = underlay.open_run(lab.out).slots
    assert len(slots) and slots.tobytes() == underlay.simulate(paper(len(slots))).slots.tobytes()


class TestFormat1:
    """These files were written by the first release. Every later one must open them."""

    @pytest.fixture(autouse=True)
    def _copy(self):
        shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1", "old")

    def test_a_finished_run_opens_whole(self):
        run = underlay.open_run("old/finished")
        assert run.summary.digest == DIGEST
        cli.underlay("export", "old/finished")
        for name in ("slots.csv", "packets.csv"):
            assert Path("old/finished", name).read_text() == Path("old", name).read_text()
        cli.underlay("report", "old/finished")
        assert DIGEST in Path("old/finished/report.html").read_text()

    @pytest.mark.parametrize("source", ["old/scenario.toml", "old/finished"])
    def test_its_scenario_gives_the_same_run(self, source):
        assert underlay.simulate(source).summary.digest == DIGEST

    def test_an_interrupted_run_resumes(self, lab):
        assert underlay.open_run("old/interrupted").summary.status == "interrupted"
        lab.underlay("run", "--resume", "old/interrupted").finish()
        assert underlay.open_run("old/interrupted").summary.digest == DIGEST
