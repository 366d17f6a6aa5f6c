"""Sweeps on a Dask cluster of real processes."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.support import cli
from tests.support.nodes import wait_until
from tests.support.scenarios import ROOT

GRID = ("paper", "--slots", 3000, "--seeds", 3, "--vary", "user.traffic.rate=0.2:0.6:0.2")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# A run with the highest rate lasts until the test lets go.
HELD_COST = """
import pathlib, time
def h(delay):
    while delay > 3.1 and not pathlib.Path("let-go").exists():
        pathlib.Path("held").touch()
        time.sleep(0.02)
    return delay
"""


class Cluster:
    def __init__(self, lab):
        self._lab, self._dask = lab, Path(sys.executable).with_name("dask")
        self.address = f"tcp://127.0.0.1:{lab.spare_port}"
        self.scheduler = lab.start(self._dask, "scheduler", "--port", lab.spare_port, *LOOPBACK)
        self.scheduler.wait_for("Scheduler at")

    def worker(self, **options):
        command = ("worker", self.address, "--no-nanny", "--nthreads", 1, *LOOPBACK)
        return self._lab.start(self._dask, *command, **options)

    def sweep(self, *arguments):
        return self._lab.underlay("sweep", *arguments, "--scheduler", self.address, "--out", "dask")


@pytest.fixture
def cluster(lab):
    return Cluster(lab)


def table(folder):
    return Path(folder, "sweep.csv").read_text()


def held_sweep():
    Path("cost.py").write_text(HELD_COST)
    cost = f"--set=user.cost.function={Path('cost.py').absolute()}:h"
    return "paper", "--slots", 500, "--seeds", 1, cost, "--vary", "user.traffic.rate=0.1,0.2,2"


@pytest.mark.slow
def test_it_gives_the_same_table_without_sharing_files_and_despite_a_lost_worker(cluster):
    Path("snr.csv").write_text("3\n-2\n7\n")
    trace = f'--set=user.1.direct={{model="trace", file="{Path("snr.csv").absolute()}", unit="db"}}'
    Path("let-go").touch()
    cli.underlay("sweep", *held_sweep(), trace, "--workers", 1, "--out", "local")
    Path("let-go").unlink()

    sweep = cluster.sweep(*held_sweep(), trace).wait_for("has no workers")
    Path("snr.csv").unlink()
    first = cluster.worker()
    wait_until(Path("held").exists, "a run to be under way")
    first.kill()
    Path("let-go").touch()
    cluster.worker()
    sweep.finish()
    assert table("dask") == table("local")


@pytest.mark.slow
def test_a_scheduler_that_goes_away_ends_it_with_its_finished_runs_kept(cluster):
    cluster.worker()
    sweep, kept = cluster.sweep(*held_sweep()), Path("dask/runs.jsonl")
    wait_until(lambda: kept.exists() and kept.read_text().endswith("\n"), "a first run")
    cluster.scheduler.kill()
    assert "lost the Dask scheduler" in sweep.finish(1).stderr
    Path("let-go").touch()
    told = cli.underlay("sweep", *held_sweep(), "--workers", 1, "--out", "dask").stderr
    assert "of 3 runs were done before" in told


def test_a_worker_with_another_underlay_is_named(cluster):
    shutil.copytree(ROOT / "underlay_core", "other/underlay_core")
    Path("other/underlay_core/__init__.py").write_text('__version__ = "0.0.1"')
    cluster.worker(env={"PYTHONPATH": "other"})
    assert "a worker has Underlay 0.0.1" in cluster.sweep(*GRID).finish(1).stderr
