"""Sweeps on a Dask cluster of real processes."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.nodes import wait_until
from tests.support.scenarios import ROOT, paper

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

    def worker(self, threads=1, **options):
        command = ("worker", self.address, "--no-nanny", "--nthreads", threads, *LOOPBACK)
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


GLOBAL_GENERATORS = """
import random, time
import numpy as np
from underlay import Policy
class Dice(Policy):
    def __init__(self, network):
        np.random.seed(network.seed)
        random.seed(network.seed)
    def choose(self, slot):
        time.sleep(0.0002)  # so that another thread gets its chance
        return np.random.randint(2) ^ random.randrange(2)
"""


@pytest.mark.slow
def test_a_policy_with_global_generators_gives_the_same_table_on_threads(cluster):
    Path("dice.py").write_text(GLOBAL_GENERATORS)
    grid = ("paper", "--slots", 300, "--seeds", 4, "--vary", "policy=dice.py:Dice")
    cluster.worker(threads=4)
    cli.underlay("sweep", *grid, "--workers", 1, "--out", "local")
    cluster.sweep(*grid).finish()
    assert table("dask") == table("local")


@pytest.mark.slow
def test_a_policy_that_ends_its_process_fails_alone(cluster):
    fatal = GLOBAL_GENERATORS.replace("time.sleep(0.0002)", "os._exit(1)")
    Path("fatal.py").write_text("import os" + fatal)
    Path("dice.py").write_text(GLOBAL_GENERATORS)
    cluster.worker()
    grid = ("paper", "--slots", 50, "--seeds", 1, "--vary", "policy=fatal.py:Dice,dice.py:Dice")
    told = cluster.sweep(*grid).finish(1).stderr
    assert "1 of 2 points failed" in told and "the worker process died" in told


def test_simulations_in_threads_do_not_share_the_global_generators():
    def digest(seed):
        scenario = paper(100, policy="dice.py:Dice", seed=seed)
        return underlay.simulate(scenario, compile=False).summary.digest

    Path("dice.py").write_text(GLOBAL_GENERATORS)
    with ThreadPoolExecutor(3) as threads:
        together = list(threads.map(digest, range(3)))
    assert together == [digest(seed) for seed in range(3)]
