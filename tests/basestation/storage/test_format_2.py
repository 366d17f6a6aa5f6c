"""Commit 8cc47bf wrote tests/fixtures/format-2, and every later one must agree with it.

Its scenario has channels, sensing, a share, a mean limit, deadlines and physical units.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.releases import (
    MAY_DIFFER,
    assert_holds,
    stored_summary,
    summary_of,
)
from tests.support.scenarios import ROOT

FIXTURES = ROOT / "tests/fixtures/format-2"
DIGESTS = json.loads((FIXTURES / "digests.json").read_text())
del DIGESTS["interweave"]["round-robin"]  # that release let a shut channel use up turns


@pytest.fixture(autouse=True)
def _copy():
    shutil.copytree(FIXTURES, "old")


def assert_equals_finished_run(folder):
    assert_holds(summary_of(folder), stored_summary("old/finished"), MAY_DIFFER)
    run, finished = underlay.open_run(folder), underlay.open_run("old/finished")
    assert len(run.slots) == 200
    np.testing.assert_array_equal(run.slots, finished.slots)
    for column in finished.packets.dtype.names:
        np.testing.assert_array_equal(run.packets[column], finished.packets[column])


@pytest.mark.parametrize("folder", ["old/finished", "old/interrupted"])
def test_a_folder_opens_exports_and_reports(folder):
    stored = stored_summary(folder)
    for user in stored["users"]:
        if user["reason"] in ("too_short", "not_settled"):
            user["verdict"] = "open"
    assert_holds(summary_of(folder), stored)
    cli.underlay("export", folder)
    assert len(Path(folder, "slots.csv").read_text().splitlines()) == 1 + 2 * stored["slots"]
    cli.underlay("report", folder)
    assert stored["digest"] in Path(folder, "report.html").read_text()


@pytest.mark.parametrize("source", ["old/scenario.toml", "old/finished"])
def test_its_scenario_gives_the_same_run(source):
    underlay.simulate(source, out="new", record=True, compile=False)
    assert_equals_finished_run("new")


def test_an_interrupted_run_resumes(lab):
    cli.underlay("run", "--resume", "old/interrupted")
    assert_equals_finished_run("old/interrupted")
    for user in underlay.open_run("old/interrupted").summary.users:
        assert user.throughput > 0 and user.mean_power > 0  # which that release never counted


@pytest.mark.parametrize("name", DIGESTS)
def test_a_bundled_scenario_keeps_its_digest_under_every_policy(name):
    scenario = underlay.load_scenario(name, {"slots": 300})
    found = {
        policy: underlay.simulate(scenario, policy=policy, compile=False).summary.digest
        for policy in DIGESTS[name]
    }
    assert found == DIGESTS[name]
