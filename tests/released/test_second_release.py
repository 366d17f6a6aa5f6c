"""What commit 8cc47bf added keeps working: channels, sensing, deadlines, units and learning."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.releases import (
    MAY_DIFFER,
    NOT_RESUMED,
    assert_holds,
    assert_opens_whole,
    assert_prints_the_same,
    assert_resumes,
    stored_summary,
    summary_of,
    tables,
)
from tests.support.scenarios import assert_equals_simulator

pytestmark = [pytest.mark.released, pytest.mark.timeout(900)]

HERE = Path(__file__).parent
SCENARIOS = ["deadlines", "units"]  # without channels, and with

# Every layout of a checkpoint: with and without channels, and with ages for deadlines, with ages
# for the policy alone, and with none. Each has another policy's state to restore.
RUNS = [
    ("plain", "doic"),
    ("plain", "oldest.py:Oldest"),
    ("deadlines", "agent.py:Agent"),
    ("channels", "learner.py:Learner"),
    ("units", "m-lwdf"),
]

SIMULATE_AND_EXPORT = """
import sys, underlay
from underlay.cli import app

underlay.simulate(sys.argv[1], policy=sys.argv[2], out="finished", record=True, compile=False)
for folder in ("finished", "interrupted"):
    app(["export", folder], standalone_mode=False)
"""


@pytest.fixture(autouse=True)
def _users_files():
    shutil.copytree(HERE / "inputs", ".", dirs_exist_ok=True)


def remove_users_files():
    for path in (HERE / "inputs").glob("*.*"):
        Path(path.name).unlink()


def start_station(lab, *program):
    return lab.start(*program, "--bind", lab.station_address)


def start_channel(lab, python):
    place = ("--basestation", lab.station_address, "--bind", lab.channel_address)
    return lab.start(python, "-m", "channel_emu", *place)


def start_su(lab, python, ids):
    place = ("--basestation", lab.station_address, "--channel", lab.channel_address)
    return lab.start(python, "-m", "su_node", *place, "--id", ids)


def last_id(scenario):
    return len(underlay.load_scenario(scenario).users)


def leave_interrupted(lab, release, scenario, policy, slot=333):
    """Have the release's nodes run a scenario into `interrupted`, up to a Ctrl-C at that slot."""
    program = (release, HERE / "interrupted_station.py", slot)
    station = start_station(lab, *program, scenario, "--policy", policy, "--out", "interrupted")
    nodes = [start_channel(lab, release), start_su(lab, release, f"1-{last_id(scenario)}")]
    station.finish(130)
    for node in nodes:
        node.kill()


@pytest.mark.parametrize(("name", "policy"), RUNS)
def test_its_folders_open_export_repeat_and_resume(lab, second_release, name, policy):
    leave_interrupted(lab, second_release, f"{name}.toml", policy)
    lab.start(second_release, "-c", SIMULATE_AND_EXPORT, f"{name}.toml", policy).finish()
    underlay.simulate(f"{name}.toml", policy=policy, out="anew", record=True, compile=False)
    assert Path("anew/scenario.toml").read_text() == Path("finished/scenario.toml").read_text()

    remove_users_files()
    for folder in ("finished", "interrupted"):
        assert_opens_whole(folder)
    cli.underlay("sim", "finished", "--record", "--no-compile", "--out", "repeated")
    assert_resumes(lab, "interrupted")

    for folder in ("anew", "repeated", "interrupted"):
        assert_holds(summary_of(folder), stored_summary("finished"), MAY_DIFFER)
        cli.underlay("export", folder)
        assert tables(folder) == tables("finished")
    assert_holds(summary_of("interrupted"), summary_of("repeated"), NOT_RESUMED)


def test_a_run_that_it_left_beyond_the_first_block_resumes(lab, second_release):
    """The digest and the random streams go by blocks of 8,192 slots."""
    Path("long.toml").write_text(Path("units.toml").read_text().replace("= 700", "= 8400"))
    leave_interrupted(lab, second_release, "long.toml", "channel-aware", slot=8250)
    then = lab.start(second_release, "-m", "underlay", "sim", "long.toml", "--no-compile", "--json")
    assert_resumes(lab, "interrupted")
    assert_holds(summary_of("interrupted"), json.loads(then.finish().stdout), MAY_DIFFER)


@pytest.mark.parametrize("name", SCENARIOS)
def test_its_su_and_channel_emulator_join_todays_base_station(lab, second_release, name):
    scenario = f"{name}.toml"
    nodes = [
        lab.station(scenario),
        start_channel(lab, second_release),
        start_su(lab, second_release, f"2-{last_id(scenario)}"),
        lab.su("--id", 1),
    ]
    for node in nodes:
        node.finish()
    assert_equals_simulator(lab.out, compile=False)


@pytest.mark.parametrize("name", SCENARIOS)
def test_todays_su_and_channel_emulator_join_its_base_station(lab, second_release, name):
    scenario = f"{name}.toml"
    nodes = [
        start_station(lab, second_release, "-m", "basestation", scenario, "--out", "run"),
        lab.channel(),
        lab.su("--id", f"2-{last_id(scenario)}"),
        start_su(lab, second_release, 1),
    ]
    for node in nodes:
        node.finish()
    underlay.simulate(scenario, out="simulated", record=True, compile=False)
    assert_holds(summary_of("simulated"), stored_summary("run"), MAY_DIFFER)
    for folder in ("run", "simulated"):
        cli.underlay("export", folder)
    assert tables("run") == tables("simulated")


def test_its_sweep_goes_on(lab, second_release):
    """Its runs may be run again, to be judged by today's rules. They must give the same figures."""

    def fingerprints():
        lines = Path("swept/runs.jsonl").read_text().splitlines()
        return {json.loads(line)["scenario"] for line in lines}

    def rows():
        return list(csv.DictReader(Path("swept/sweep.csv").read_text().splitlines()))

    sweep = ("sweep", "units.toml", "--seeds", 2, "--workers", 1, "--out", "swept", "--vary")
    lab.start(second_release, "-m", "underlay", *sweep, "sensing.miss=0.1").finish(timeout=600)
    done, rows_then = fingerprints(), rows()
    cli.underlay(*sweep, "sensing.miss=0.1,0.2")
    assert len(done) == 2 and done < fingerprints() and len(fingerprints()) == 4
    assert len(rows()) == 6
    assert_holds(rows()[:3], rows_then, MAY_DIFFER)


def test_a_program_that_uses_its_whole_api_prints_the_same(lab, second_release):
    script = HERE / "second_api.py"
    names = lab.start(second_release, "-c", "import underlay; print(*underlay.__all__)").finish()
    used = script.read_text() + (HERE / "public_api.py").read_text()
    assert [name for name in names.stdout.split() if name not in used] == []
    assert_prints_the_same(lab, second_release, script)
