"""A user's policy that says `compiled = True`, and one that does not."""

import importlib
import re
import textwrap
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.policies import LONGEST, own
from tests.support.scenarios import paper
from underlay.simulator.simulation import Simulation
from underlay_core.model.streams import BLOCK

HELPERS = """
import math
SCALES = [1.0, 1.5]
def urgency(age, user, floor=1.0):
    return math.log(floor + age) * SCALES[user]
"""

EVERYTHING = """
import numpy as np
import helpers
from basestation.scheduling.policies.doic import Doic

SHARE = 0.3

class Mean:
    def __init__(self):
        self.value = 0.0
    def add(self, value):
        self.value += (value - self.value) / 8

class Mine(Doic):
    compiled = True
    frames = 0

    def __init__(self, network):
        super().__init__(network)
        self.credit, self.mean, self.unused = np.zeros(network.users), Mean(), ["a", "list"]

    def choose(self, slot):
        self.credit += slot.queue
        if slot.random[0] < SHARE:
            return np.argmax(self.credit)
        return super().choose(slot)

    def power(self, slot, user):
        wanted = helpers.urgency(slot.head_age[user], user) + self.mean.value
        return self.twice(wanted) + self.network.options["least"]

    def packets(self, slot, user):
        return self.most(slot.capacity[user], spare=self.frames % 2)

    def delivered(self, user, delay):
        super().delivered(user, delay)
        self.credit[user] = 0
        self.mean.add(delay)

    def frame_ended(self):
        self.frames += 1
        Doic.frame_ended(self)

    def most(self, capacity, spare=0, least=0):
        return max(capacity - spare, least)

    @staticmethod
    def twice(value):
        return 2 * value
"""

# It fails in the slot and the way that its options say, so that it is compiled only once.
FAILING = """
    def __init__(self, network):
        self.way, self.when = network.options["way"], network.options["when"]
    def choose(self, slot):
        way = self.way if slot.number == self.when else 0
        if way == 1:
            return slot.queue[way + 1]
        if way == 2:
            return slot.number // (way - 2)
        if way == 3:
            return 2
        if way == 4:
            return 0.5
        if way == 5:
            return int(slot.queue[0] / (0 * slot.direct[0]) < 0)
        if way == 6:
            return int(self.when * 2**62 * 2**62 > 0)
        if way == 7:
            return None
        return np.argmax(slot.queue)
"""


def compiled(body):
    """The body starts on line 6."""
    return own("compiled = True\n" + textwrap.dedent(body).strip("\n"))


def finished(scenario, compile=True):
    simulation = Simulation(scenario, compile=compile)
    simulation.run()
    return simulation


def digest(scenario, compile=True):
    return underlay.simulate(scenario, compile=compile).summary.digest


def failing(way, when):
    options = {"way": way, "when": when}
    return paper(BLOCK + 100, policy=compiled(FAILING), policy__options=options)


def test_methods_helpers_constants_options_and_a_parent_compile_to_pythons_run(caplog):
    Path("helpers.py").write_text(HELPERS)
    Path("mine.py").write_text(EVERYTHING)
    made = paper(BLOCK + 500, policy="mine.py:Mine", policy__options={"least": 0.5, "name": "a"})
    fast, slow = finished(made), finished(made, compile=False)
    assert fast.is_compiled and not slow.is_compiled
    assert fast.ongoing.status == "completed"
    assert fast.ongoing.summary().digest == slow.ongoing.summary().digest
    assert fast.checkpoint().policy and not caplog.text
    assert fast.ongoing.policy.frames == slow.ongoing.policy.frames > 0


@pytest.mark.parametrize("when", [70, BLOCK + 70])
@pytest.mark.parametrize(
    ("way", "told"),
    [
        (1, "line 11: IndexError"),
        (2, "line 13: ZeroDivisionError"),
        (3, "line 8: choose returned 2"),
        (4, "line 8: choose returned 0.5"),
        (7, "line 8: choose returned None"),
    ],
)
def test_a_mistake_ends_the_run_with_its_slot_and_line(way, told, when):
    simulation = finished(failing(way, when))
    assert simulation.is_compiled == (when > BLOCK)
    assert f"slot {when}: {Path('mine.py').absolute()}, {told}" in str(simulation.ongoing.error)
    assert simulation.ongoing.summary().slots == when


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_division_by_zero_that_numpy_allows_ends_the_run_with_its_method():
    with pytest.raises(underlay.RunError, match=r"slot 70: .*mine.py, line 8: ZeroDivisionError"):
        underlay.simulate(failing(5, 70))


def test_a_first_block_that_differs_from_pythons_is_an_error():
    with pytest.raises(underlay.RunError, match="another result compiled than in Python"):
        underlay.simulate(failing(6, 70))


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("self.count += 0.5", "`count` starts as an int, and cannot become a float"),
        ("self.credit = self.credit / 2", "`credit` cannot be replaced"),
        ("self.count = np.random.randint(2)", "Use `slot.random`"),
        ("self.count = int(random.random())", "Use `slot.random`"),
        ("self.count = self.rng.integers(2)", "Unknown attribute 'rng'.*`slot.random`"),
        ("self.new = 1", "must be set in `__init__`"),
        ("np.lexsort((slot.queue,))", "lexsort"),
        ("import os", "IMPORT_NAME"),
    ],
)
def test_a_line_that_cannot_be_compiled_is_shown_with_the_cause(line, told):
    policy = compiled(f"""
        def __init__(self, network):
            self.count, self.credit, self.rng = 0, np.ones(2), np.random.default_rng(1)
        def choose(self, slot):
            self.update(slot)
            return 0
        def update(self, slot):
            {line}
    """)
    said = cli.underlay("sim", "paper", "--slots", 9, "--policy", policy, code=2).stderr
    assert "mine.py, line 12: the policy cannot be compiled" in said and line in said
    assert re.search(told, said) and "Traceback" not in said
    assert len(said[said.index("mine.py") :].splitlines()) == 4 and not Path("runs").exists()


@pytest.mark.slow
def test_an_edit_of_a_helper_or_of_a_librarys_global_is_compiled_anew(monkeypatch):
    """They differ only after the first block, where Python would not tell."""
    Path("site").mkdir()
    Path("site/shelf.py").write_text("FIRST = 0\ndef first():\n    return FIRST")
    monkeypatch.syspath_prepend("site")
    shelf = importlib.import_module("shelf")
    Path("mine.py").write_text(
        "import helpers, shelf, underlay\nclass Mine(underlay.Policy):\n    compiled = True\n"
        "    def choose(self, slot):\n"
        f"        return helpers.pick(slot) * shelf.first() if slot.number > {BLOCK} else 0\n"
    )
    digests = set()
    for first, pick in (
        (0, "slot.number % 2"),
        (1, "slot.number % 2"),
        (1, "slot.number // 2 % 2"),
    ):
        shelf.FIRST = first
        Path("helpers.py").write_text(f"def pick(slot):\n    return {pick}")
        made = paper(BLOCK + 50, policy="mine.py:Mine")
        assert digest(made) == digest(made, compile=False)
        digests.add(digest(made))
    assert len(digests) == 3


def test_compiled_is_not_inherited():
    Path("mine.py").write_text(
        "from examples.drain_most import DrainMost\nclass Mine(DrainMost):\n    pass"
    )
    assert not Simulation(paper(policy="mine.py:Mine")).is_compiled


@pytest.mark.parametrize(("says", "notices"), [("", 1), ("compiled = False\n", 0)])
def test_only_a_long_run_in_python_tells_of_the_switch_and_only_once(says, notices, caplog):
    own(says + LONGEST)
    policy = f"{Path('mine.py').rename(f'long_{notices}.py')}:Mine"
    Simulation(paper(1000, policy=policy))
    assert not caplog.text
    runs = [Simulation(paper(1_000_000, policy=policy)) for _ in range(2)]
    assert caplog.text.count("`compiled = True`") == notices and not runs[0].is_compiled


@pytest.mark.slow
def test_a_python_policy_in_the_compiled_slot_is_shown_each_channel_in_turn(monkeypatch):
    monkeypatch.setattr("underlay.simulator.simulation._LONG_RUN", 0)
    policy = own("""
        def choose(self, slot):
            return (slot.number + slot.turn + 2 * slot.channel) % 6
    """)
    made = underlay.load_scenario("interweave", {"slots": 300, "policy": policy})
    assert digest(made) == digest(made, compile=False)
