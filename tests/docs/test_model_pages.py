"""The pages on the model say what the code does, and their examples run."""

import runpy
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import underlay
from basestation.results.verdicts import Reason, Verdict
from basestation.scheduling.policies import BUILT_IN
from tests.support.pages import Page
from tests.support.scenarios import ROOT


def test_the_network_and_the_simulator_print_one_digest():
    on_sockets, simulated = Page("model/system.md").follow("--json")
    assert on_sockets.json["digest"] == simulated.json["digest"]


def test_doic_holds_the_first_user_at_its_bound():
    [said] = Page("model/doic.md").follow("--json")
    assert said.json["users"][0]["verdict"] == "at_bound"


def test_the_statistics_pages_runs_are_open_kept_and_missed():
    said = Page("model/statistics.md").follow("--json")
    assert [one.json["outcome"] for one in said] == ["open", "kept", "missed"]


def test_the_slot_pages_commands_write_a_row_for_each_slot():
    Page("model/slot.md").follow()
    assert len(Path("first/slots.csv").read_text().splitlines()) == 1 + 1000


@pytest.mark.parametrize(
    ("page", "names"),
    [("policies.md", BUILT_IN), ("statistics.md", get_args(Verdict) + get_args(Reason))],
)
def test_every_policy_and_verdict_is_explained(page, names):
    assert [name for name in names if f"`{name}`" not in Page(f"model/{page}").text] == []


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
