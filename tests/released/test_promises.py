"""What was written against a release, or stored by one, keeps working.

These tests keep to what the first release, commit 6b4bcee, could do. test_second_release.py has
the rest.
"""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.nodes import wait_until
from tests.support.releases import (
    MAY_DIFFER,
    NOT_RESUMED,
    assert_holds,
    assert_opens_whole,
    assert_prints_the_same,
    summary_of,
    tables,
)
from tests.support.scenarios import assert_equals_simulator

pytestmark = [pytest.mark.released, pytest.mark.timeout(900)]

HERE = Path(__file__).parent
# Its max_power is not the paper's, so the first release's μ is not today's.
SCENARIO = """
seed = 4
slots = 12_000
radio = { max_power = 200 }
policy = { V = 20 }
csi = { error = 0.1 }

[[user]]
count = 2
delay_bound = 2
buffer = 6
traffic = { model = "poisson", rate = 0.4 }
direct = { model = "rayleigh", mean = 0.02 }
interference = { model = "rayleigh", mean = 0.05 }

[[user]]
delay_bound = 4
traffic = { model = "on-off", rate = 0.5, mean_on = 10, mean_off = 20 }
direct = { model = "trace", file = "snr.csv", unit = "db" }
interference = { model = "rayleigh", mean = 0.2 }
"""
POLICIES = ["channel-aware", "learner.py:Learner"]  # the test of a killed run has doic


@pytest.fixture(autouse=True)
def _users_files():
    Path("mine.toml").write_text(SCENARIO)
    Path("snr.csv").write_text("-13.3\n-21\n-8.7\n-30\n-11.1\n")
    shutil.copy(HERE / "inputs/learner.py", ".")


def stop_midway(run, folder, number):
    wait_until(Path(folder, "checkpoint.msgpack.gz").exists, "a checkpoint")
    wait_until(lambda: underlay.open_run(folder).summary.slots > 100, "some slots")
    run.popen.send_signal(number)
    run.popen.wait()
    assert underlay.open_run(folder).summary.slots < 12_000


@pytest.mark.parametrize("policy", POLICIES)
def test_its_folders_open_export_repeat_and_resume(lab, first_release, policy):
    command = (first_release, "-m", "underlay", "run", "mine.toml", "--policy", policy, "--out")
    lab.start(*command, "finished").finish()
    stop_midway(lab.start(*command, "interrupted"), "interrupted", signal.SIGINT)
    for name in ("mine.toml", "snr.csv", "learner.py"):
        Path(name).unlink()
    for folder in ("finished", "interrupted"):
        lab.start(first_release, "-m", "underlay", "export", folder).finish()
        assert_opens_whole(folder)

    assert len(underlay.load_scenario("finished", {"user.1.count": 5}).users) == 6
    cli.underlay("sim", "finished", "--record", "--out", "repeated")
    cli.underlay("sim", "repeated/scenario.toml", "--record", "--out", "repeated twice")
    lab.underlay("run", "--resume", "interrupted").finish()
    stored = json.loads(Path("finished/summary.json").read_text())
    for folder in ("repeated", "repeated twice", "interrupted"):
        assert_holds(summary_of(folder), stored, MAY_DIFFER)
        cli.underlay("export", folder)
        assert tables(folder) == tables("finished")
    assert_holds(summary_of("interrupted"), summary_of("repeated"), NOT_RESUMED)


def test_the_same_command_resumes_what_its_killed_base_station_left(lab, first_release):
    command = ("-m", "basestation", "mine.toml", "--bind", lab.station_address)
    station = lab.start(first_release, *command)
    nodes = [lab.channel(), lab.su("--id", "1-3")]
    [folder] = wait_until(lambda: list(Path("runs").glob("*")), "a run folder")
    stop_midway(station, folder, signal.SIGKILL)
    for node in (lab.python(*command).wait_for("resuming"), *nodes):
        node.finish()
    then = lab.start(first_release, "-m", "underlay", "sim", "mine.toml", "--json").finish()
    assert_holds(summary_of(folder), json.loads(then.stdout), MAY_DIFFER)


def test_its_su_and_channel_emulator_join_todays_base_station(lab, first_release):
    station, channel = ("--basestation", lab.station_address), lab.channel_address
    # These are exact in binary, because a release's SU does not round a time to its slot's edge.
    Path("times.txt").write_text("0\n1250\n3750\n")
    new_keys = (
        "user.loss_bound=0.2",
        "user.3.direct.missing=-30",
        'user.1.traffic={model="trace", file="times.txt", unit="us", repeat=true, sort=true}',
    )
    nodes = [
        lab.station("mine.toml", "--slots", 2000, *(f"--set={one}" for one in new_keys)),
        lab.start(first_release, "-m", "channel_emu", *station, "--bind", channel),
        lab.start(first_release, "-m", "su_node", *station, "--channel", channel, "--id", "1,3"),
        lab.su(),
    ]
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out)


def test_a_program_that_uses_its_whole_api_prints_the_same(lab, first_release):
    script = HERE / "public_api.py"
    names = (
        lab.start(first_release, "-c", "import underlay; print(*underlay.__all__)").finish().stdout
    )
    assert [name for name in names.split() if name not in script.read_text()] == []
    assert_prints_the_same(lab, first_release, script)


def test_its_commands_and_options_are_all_still_there(lab, released):
    def help_of(*program):
        return lab.start(released, "-m", *program, "--help").finish().stdout

    commands = re.findall(r"^  (\w+)", help_of("underlay").partition("Commands:")[2], re.MULTILINE)
    assert len(commands) >= 12
    nodes = [("basestation",), ("su_node",), ("channel_emu",)]
    for program in (*nodes, *(("underlay", command) for command in commands)):
        offered = lab.python("-m", *program, "--help").finish().stdout
        missing = set(re.findall(r"--[\w-]+", help_of(*program)))
        assert missing - set(re.findall(r"--[\w-]+", offered)) == set(), program


def test_its_nodes_are_told_that_they_are_too_old_for_channels(lab, first_release):
    station, channel = ("--basestation", lab.station_address), lab.channel_address
    lab.station("interweave")
    emulator = lab.start(first_release, "-m", "channel_emu", *station, "--bind", channel)
    su = lab.start(first_release, "-m", "su_node", *station, "--channel", channel)
    for node in (emulator, su):
        assert "too old" in node.finish(2).stderr
