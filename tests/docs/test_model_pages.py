"""The pages on the model say what the code does, and their examples run."""

import json
import re
import runpy
import shlex
from typing import get_args

import numpy as np
import pytest

import underlay
from basestation.results.verdicts import Reason, Verdict
from basestation.scheduling.policies import BUILT_IN
from tests.support.scenarios import ROOT

MODEL = ROOT / "docs/model"


@pytest.mark.slow
@pytest.mark.parametrize("page", ["slot", "system", "doic", "policies"])
def test_the_pages_commands_run(page, lab):
    [commands, *_] = re.findall(r"```sh\n(.*?)```", (MODEL / f"{page}.md").read_text(), re.DOTALL)
    for command in commands.splitlines():
        lab.underlay(*shlex.split(command)[1:]).finish(timeout=200)


@pytest.mark.slow
def test_the_statistics_pages_runs_are_open_kept_and_missed(lab):
    [commands] = re.findall(r"```sh\n(.*?)```", (MODEL / "statistics.md").read_text(), re.DOTALL)
    runs = (lab.underlay(*shlex.split(line)[1:], "--json") for line in commands.splitlines())
    outcomes = [json.loads(run.finish(timeout=200).stdout)["outcome"] for run in runs]
    assert outcomes == ["open", "kept", "missed"]


@pytest.mark.parametrize(
    ("page", "names"),
    [("policies.md", BUILT_IN), ("statistics.md", get_args(Verdict) + get_args(Reason))],
)
def test_every_policy_and_verdict_is_explained(page, names):
    assert [name for name in names if f"`{name}`" not in (MODEL / page).read_text()] == []


def test_the_example_of_a_slot_is_what_a_run_does():
    user = {
        "traffic": {"model": "periodic", "period": 100, "phase": 3.4},
        "direct": {"model": "constant", "mean": 1},
        "interference": {"model": "constant", "mean": 4},
    }
    run = underlay.simulate(underlay.build_scenario({"slots": 6, "user": [user]}), compile=False)
    slot, [packet] = run.slots[4], run.packets
    assert (slot["power"], slot["capacity"], slot["interference"]) == (1.25, 8, 5)
    assert packet["delay"] == pytest.approx(0.6) and run.summary.interference.violations == 0


def test_the_ranks_in_the_picture_of_doic_explain_every_grant():
    script = runpy.run_path(str(ROOT / "examples/draw_doic.py"))
    scenario = underlay.load_scenario("paper", script["SETTINGS"] | {"slots": 2000})
    run = underlay.simulate(scenario, record=True, compile=False)
    contested = run.slots[(run.slots["queue_1"] > 0) & (run.slots["queue_2"] > 0)]
    first = np.argmax(script["ranks_of"](run)[contested["frame"]], axis=1) + 1
    assert set(first) == {1, 2} and (first == contested["user"]).all()
    assert script["draw"](underlay.simulate(underlay.change_scenario(scenario, {"slots": 50}))).axes
