import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import ROOT, assert_same_run, paper, scenario, user
from underlay_core.model import cost
from underlay_core.scenario.storing import store


def test_a_folder_is_never_overwritten():
    Path("taken").mkdir()
    Path("taken/notes.txt").write_text("mine")
    for command in ("run", "sim"):
        assert (
            "never overwritten" in cli.underlay(command, "paper", "--out", "taken", code=2).stderr
        )
    assert [path.name for path in Path("taken").iterdir()] == ["notes.txt"]


def test_each_run_gets_a_new_folder():
    for _ in range(3):
        cli.underlay("sim", "paper", "--slots", 10)
    assert len(list(Path("runs").glob("*/summary.json"))) == 3


def test_a_moved_folder_repeats_its_run_without_the_files_it_was_made_from():
    Path("snr.csv").write_text("t;SNR\n0;3,5\n1;\n2;-4\n")
    Path("times.txt").write_text("1700000000 3000\n1700000000.05 100\n1700000000.07 100\n")
    Path("cost.py").write_text("def h(delay):\n    return delay**4")
    settings = user(
        direct={"model": "trace", "file": "snr.csv", "column": "SNR", "unit": "db", "hold": 3},
        traffic={
            "model": "trace",
            "file": "times.txt",
            "column": 1,
            "size_column": 2,
            "unit": "s",
            "repeat": True,
        },
        cost={"function": "cost.py:h"},
    )
    first = underlay.simulate(scenario(settings, user()), out="first", record=True)
    for name in ("snr.csv", "times.txt", "cost.py"):
        Path(name).unlink()
    shutil.move("first", "moved")
    again = underlay.simulate("moved")
    assert_same_run(underlay.open_run("moved"), again)
    assert store(again.scenario).fingerprint == store(first.scenario).fingerprint


def test_opening_a_folder_runs_none_of_its_code():
    Path("cost.py").write_text("open('ran', 'w').close()\nh = abs")
    underlay.simulate(scenario(user(cost={"function": "cost.py:h"})), out="run", record=True)
    Path("ran").unlink()
    cli.underlay("report", "run")
    cli.underlay("export", "run")
    assert not Path("ran").exists()


def test_a_folders_code_still_finds_what_lay_beside_it():
    Path("weights.txt").write_text("3")
    beside = (
        "import pathlib\nW = int(pathlib.Path(__file__).with_name('weights.txt').read_text())\n"
    )
    Path("cost.py").write_text(beside + "def h(delay):\n    return W * delay")
    first = underlay.simulate(scenario(user(cost={"function": "cost.py:h"})), out="run")
    cost._program.cache_clear()
    assert underlay.simulate("run").summary.cost == first.summary.cost


def test_a_run_is_not_resumed_with_an_edited_scenario():
    shutil.copytree(ROOT / "tests/fixtures/format-1/interrupted", "run")
    stored = Path("run/scenario.toml")
    stored.write_text(stored.read_text().replace("seed = 11", "seed = 2"))
    assert "was edited" in cli.underlay("run", "--resume", "run", code=2).stderr


def test_a_limited_record_keeps_the_newest_slots():
    cli.underlay("sim", "paper", "--slots", 50_000, "--record", "--record-limit", 1, "--out", "run")
    assert sum(path.stat().st_size for path in Path("run/record").iterdir()) <= 2**20
    kept = underlay.open_run("run").slots
    assert 5000 < len(kept) < 10_000
    np.testing.assert_array_equal(kept, underlay.simulate(paper(50_000)).slots[-len(kept) :])
    assert "the record kept only its newest slots" in cli.underlay("export", "run").stderr


@pytest.mark.parametrize("name", ["run.json", "checkpoint.msgpack.gz", "record/000000000000.slots"])
def test_a_damaged_folder_is_explained(name):
    underlay.simulate(paper(), out="run", record=True)
    Path("run", name).write_bytes(Path("run", name).read_bytes()[:100])
    assert "damaged" in cli.underlay("export", "run", code=2).stderr
    assert not list(Path("run").glob("*.csv*"))


def test_a_later_format_is_refused_by_name():
    underlay.simulate(paper(), out="run")
    Path("run/run.json").write_text(json.dumps({"format": 9}))
    assert "format 9" in cli.underlay("report", "run", code=2).stderr
