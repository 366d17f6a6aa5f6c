"""The files and modules that a user's code needs."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.memory import MemoryNetwork, Weather
from tests.support.scenarios import ROOT, assert_equals_simulator, assert_same_run, paper

POLICY = """
from pathlib import Path
import numpy as np
from underlay import Policy
from scoring import Score

class Learned(Policy):
    def __init__(self, network):
        self.score = Score(np.load({weights}))
    def choose(self, slot):
        return self.score.best(slot.queue)
"""
SCORING = """
class Score:
    def __init__(self, weights):
        self.weights = weights
    def best(self, queue):
        return max((0, 1), key=lambda user: (queue[user] > 0) * self.weights[user] * {sign})
"""
BESIDE = "Path(__file__).resolve().parent / 'weights.npy'"


@pytest.fixture(autouse=True)
def _forget_the_modules(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield
    sys.modules.pop("scoring", None)


def project(files, weights=BESIDE):
    Path("mine").mkdir()
    Path("mine/learned.py").write_text(POLICY.format(weights=weights))
    Path("mine/scoring.py").write_text(SCORING.format(sign=1))
    np.save("mine/weights.npy", [2.0, 1.0])
    text = (ROOT / "scenarios/paper.toml").read_text().replace("100_000", "300")
    Path("mine/it.toml").write_text(
        text.replace('"doic"', f'"learned.py:Learned"\nfiles = {files}')
    )
    return "mine/it.toml"


def digest(scenario):
    return underlay.simulate(scenario, compile=False).summary.digest


@pytest.mark.parametrize("weights", [BESIDE, "'weights.npy'"])
@pytest.mark.parametrize("files", [["weights.npy", "scoring.py"], ["."]])
@pytest.mark.slow
def test_listed_files_travel_with_the_run_folder(files, weights):
    first = underlay.simulate(project(files, weights), out="run", compile=False)
    assert first.summary.digest == digest(paper(300, policy="fixed-priority"))
    shutil.rmtree("mine")
    shutil.move("run", "moved")
    assert_same_run(underlay.simulate("moved", compile=False), first)
    network = MemoryNetwork(underlay.load_scenario("moved"), Weather(restart=0.01)).run()
    assert network.restarts and network.result().summary.digest == first.summary.digest


def test_a_run_uses_the_files_as_they_were_when_its_scenario_was_loaded(lab):
    loaded = underlay.load_scenario(project(["weights.npy", "scoring.py"]))
    before = digest(loaded)
    np.save("mine/weights.npy", [1.0, 2.0])
    assert digest("mine/it.toml") != before == digest(loaded)
    assert underlay.run_network(loaded, out=lab.out).summary.digest == before
    assert_equals_simulator(lab.out)


@pytest.mark.slow
def test_a_sweep_notices_a_changed_file_or_module():
    options = ("--vary", "policy.V=1", "--seeds", 1, "--workers", 1, "--out", "sweep", "--json")
    command = ("sweep", project(["weights.npy", "scoring.py"]), *options)
    costs = [cli.underlay(*command).json[0]["cost"]]
    np.save("mine/weights.npy", [1.0, 2.0])
    costs.append(cli.underlay(*command).json[0]["cost"])
    Path("mine/scoring.py").write_text(SCORING.format(sign=-1))
    costs.append(cli.underlay(*command).json[0]["cost"])
    assert len(set(costs)) == 3
    assert "1 of 1 runs were done before" in cli.underlay(*command).stderr


def test_a_repeat_warns_if_a_file_that_is_not_listed_has_changed_its_result(caplog):
    underlay.simulate(project([]), out="run", compile=False)
    np.save("mine/weights.npy", [1.0, 2.0])
    assert not caplog.text
    underlay.simulate("run", compile=False)
    assert "digest" in caplog.text


def test_a_file_that_is_listed_and_missing_is_named():
    with pytest.raises(underlay.InputError, match=r"'files' lists 'wieghts\.npy'"):
        underlay.load_scenario(project(["wieghts.npy"]))


def test_a_cost_function_lists_its_files_too():
    Path("cost.py").write_text("W = float(open('w.txt').read())\ndef h(x):\n    return W * x")
    Path("w.txt").write_text("3")
    cost = {"function": f"{Path('cost.py').absolute()}:h", "files": ["w.txt"]}
    first = underlay.simulate(paper(user__cost=cost), out="run", compile=False).summary
    Path("w.txt").write_text("4")
    assert first.cost == pytest.approx(3 * sum(user.mean_delay for user in first.users))
    assert underlay.simulate("run", compile=False).summary.cost == first.cost


def test_a_run_finds_nothing_left_by_the_one_before():
    Path("counter.py").write_text(
        "from underlay import Policy\ncalls = []\nclass Counter(Policy):\n"
        "    def choose(self, slot):\n        calls.append(1)\n"
        "        self.network.options['seen'].append(1)\n"
        "        return (len(calls) + len(self.network.options['seen']) // 2) % 2"
    )
    scenario = paper(101, policy="counter.py:Counter", policy__options={"seen": []})
    assert digest(scenario) == digest(scenario)


def test_a_module_in_a_folder_of_its_own_is_not_left_over_from_another_run():
    Path("lib").mkdir()
    Path("fixed.py").write_text(
        "import os, sys\nsys.path.append(os.path.dirname(__file__) + '/lib')\nimport scoring\n"
        "from underlay import Policy\nclass Fixed(Policy):\n    def choose(self, slot):\n"
        "        return scoring.USER"
    )
    for user in (0, 1):
        Path("lib/scoring.py").write_text(f"USER = {user}")
        scenario = paper(50, policy="fixed.py:Fixed", policy__files=["lib"])
        assert set(underlay.simulate(scenario, compile=False).slots["user"]) == {0, user + 1}


def test_a_class_that_a_release_pickled_opens_anywhere_and_repeats_on_its_python():
    shutil.copytree(ROOT / "tests/fixtures/format-2-pickled-class", "run")
    stored = underlay.open_run("run").summary
    assert (stored.policy, stored.digest) == ("Mine", "594f4b71dc179cf476d7d9ea6cac5544")
    if sys.version.startswith("3.11."):
        assert digest("run") == digest("run") == stored.digest
    else:
        with pytest.raises(underlay.InputError, match=r"stored under Python 3\.11"):
            digest("run")


def test_a_class_keeps_no_state_from_a_run_and_is_stored_alike_each_time():
    def made():
        class Counting(underlay.Policy):
            calls = 0

            def choose(self, slot):
                type(self).calls += 1
                return self.calls // 7 % 2

        return Counting

    one = made()
    first, second = (paper(50, policy=kind) for kind in (one, made()))
    assert first.policy.name == second.policy.name
    assert digest(first) == digest(first) and one.calls == 0
