import csv
import signal
import statistics
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.nodes import wait_until
from tests.support.scenarios import paper
from underlay.experiments.grid import parse_grid

GRID = ("paper", "--slots", 3000, "--seeds", 3, "--vary", "user.traffic.rate=0.2:0.6:0.2")


def rows(folder):
    with Path(folder, "sweep.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.4:0.1", [0.1, 0.2, 0.3, 0.4]),
        ("2:4", [2, 3, 4]),
        ("doic, my.py:Mine", ["doic", "my.py:Mine"]),
        ("{mean=1, k=2},{mean=3}", [{"mean": 1, "k": 2}, {"mean": 3}]),
    ],
)
def test_values_are_lists_or_ranges(text, values):
    assert parse_grid([f"key={text}"]) == [{"key": value} for value in values]


@pytest.mark.parametrize(
    ("vary", "told"),
    [("policy.W=1,2", "unknown key"), ("policy.V=3:1", "rising"), ("seed=1", "--seeds")],
)
def test_a_wrong_grid_is_refused_before_anything_runs(vary, told):
    assert told in cli.underlay("sweep", "paper", "--vary", vary, code=2).stderr
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_sweep_is_the_mean_of_its_seeds_whatever_the_workers():
    for workers in (1, 2):
        cli.underlay(
            "sweep", *GRID, "--set", "user.1.name==1+1", "--workers", workers, "--out", workers
        )
    assert Path("1/sweep.csv").read_bytes() == Path("2/sweep.csv").read_bytes()
    assert Path("1/sweep.png").read_bytes().startswith(b"\x89PNG")

    row = rows("1")[2]
    runs = [
        underlay.simulate(paper(3000, user__traffic__rate=0.4, seed=seed)) for seed in (1, 2, 3)
    ]
    delays = [run.summary.users[0].mean_delay for run in runs]
    assert (row["user.traffic.rate"], row["user"], row["name"]) == ("0.4", "1", "'=1+1")
    assert float(row["mean_delay"]) == pytest.approx(statistics.mean(delays))
    assert float(row["delay_ci95"]) == pytest.approx(4.302653 * statistics.stdev(delays) / 3**0.5)


@pytest.mark.slow
def test_an_interrupted_sweep_goes_on_where_it_stopped(lab):
    command = ("sweep", "paper", "--slots", 200_000, "--seeds", 6, "--vary", "policy.V=10,100")
    options = ("--workers", 1, "--out", "sweep")
    finished = Path("sweep/runs.jsonl")
    sweep = lab.underlay(*command, *options)
    wait_until(lambda: finished.exists() and finished.read_text().endswith("\n"), "a first run")
    sweep.popen.send_signal(signal.SIGINT)
    sweep.finish(130)
    before = finished.read_text()
    finished.write_text(before + '{"scenario": "torn')

    assert (
        f"{len(before.splitlines())} of 12 runs were done"
        in cli.underlay(*command, *options).stderr
    )
    assert finished.read_text().startswith(before) and len(finished.read_text().splitlines()) == 13
    assert [row["seeds"] for row in rows("sweep")] == ["6"] * 4


@pytest.mark.slow
def test_a_point_that_is_wrong_fails_or_kills_its_worker_loses_no_other():
    Path("cost.py").write_text("import os\ndef fine(x): return x\ndef fatal(x): os._exit(9)\n")
    values = ",".join(
        f"{Path('cost.py').absolute()}:{name}" for name in ("fatal", "absent", "fine")
    )
    vary = ("--vary", f"user.cost.function={values},no-colon")
    error = cli.underlay(
        "sweep", "paper", "--slots", 500, "--seeds", 1, *vary, "--out", "s", code=1
    )
    assert "3 of 4 points failed" in error.stderr
    errors = [row["error"] for row in rows("s")]
    assert "died" in errors[0] and "no 'absent'" in errors[1] and "file.py:Name" in errors[4]
    assert errors[2:4] == ["", ""]
