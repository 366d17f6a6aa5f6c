"""What Python does is the definition: compiled, a policy does the same, or stops."""

import contextlib
import os
import random
import signal
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import underlay
from basestation.ongoing_run import OngoingRun
from tests.support import cli, generated
from tests.support.memory import MemoryNetwork
from tests.support.nodes import wait_until
from tests.support.policies import own
from tests.support.scenarios import assert_same_run, figures, paper
from underlay.simulator.jit import Kernel, Packed
from underlay.simulator.jit.stand_in import StandIn
from underlay.simulator.simulation import Simulation
from underlay.simulator.translation.kinds import NUMBER, Untranslatable
from underlay.simulator.translation.policy import Translation

POLICIES = int(os.environ.get("GENERATED_POLICIES", 3))
STATE = ("floats", "ints", "flags", "table", "count", "level", "flag")


def loaded(statements):
    Path("generated.py").write_text(generated.policy(statements))
    run = OngoingRun(paper(user__count=5, policy="generated.py:Generated"), recording=False)
    return run.policy, run.scheduler


def allowed_statements(draw, count):
    found = []
    while len(found) < count:
        statement = generated.statement(draw)
        with contextlib.suppress(Untranslatable):
            policy, scheduler = loaded([statement])
            Translation(policy, scheduler.shown)
            found.append(statement)
    return found


def shuffle(draw, policy, scheduler):
    """With ties, zeros and extremes; and numbers that are now Python's, now NumPy's."""
    users = scheduler.users
    for counts in (scheduler.queue, scheduler.budgets.capacity, policy.ints):
        np.asarray(counts)[:] = draw.integers(0, draw.choice([3, 50, 2**31, 2**62]), users)
    for gains in (scheduler.budgets.direct, scheduler.budgets.power, policy.floats, *policy.table):
        np.asarray(gains)[:] = draw.exponential(draw.choice([1e-3, 1, 1e3]), users)
    policy.ints -= draw.integers(0, 3)
    policy.floats[:] = np.round(policy.floats - 1, draw.choice([0, 1, 17]))
    policy.flags[:] = draw.random(users) < 0.6
    numbers = draw.integers(-9, 9, 1)[0], draw.normal(size=1)[0], policy.flags[0]
    plain = [number.item() if draw.random() < 0.5 else number for number in numbers]
    policy.count, policy.level, policy.flag = plain


def outcome(policy, choose):
    """What comes of one slot; the policy is left as it was."""
    before = {name: getattr(policy, name) for name in STATE}
    copies = {name: np.copy(value) for name, value in before.items()}
    try:
        return [int(choose()), *(np.array(getattr(policy, name)) for name in STATE)]
    except Exception as error:
        return error
    finally:
        vars(policy).update(before)
        for name in STATE[:4]:
            before[name][...] = copies[name]


def choice_of(policy, slot):
    return policy.choose(slot)


@settings(max_examples=POLICIES, phases=[Phase.generate])
@given(st.integers(0, 2**32))
@pytest.mark.timeout(60 * POLICIES)
@pytest.mark.slow
def test_a_generated_policy_does_what_python_does_or_stops(seed):
    warnings.simplefilter("ignore")
    statements = allowed_statements(random.Random(seed), 25)
    policy, scheduler = loaded(statements)
    slot, draw, compared = scheduler.shown, np.random.default_rng(seed), 0
    translation = Translation(policy, slot)
    stand_in = StandIn(translation)
    packed = Packed(stand_in.policy), Packed(slot)
    choose = Kernel(choice_of, *packed).compile()

    def compiled():
        for field in translation.fields:
            if field.holder is policy:
                value = getattr(policy, field.key)
                setattr(
                    stand_in.policy, field.name, float(value) if field.kind is NUMBER else value
                )
        for one in packed:
            one.push()
        choice = choose(*(one.address for one in packed))
        packed[0].pull()
        stand_in.hand_back()
        return choice

    for slot.number in draw.integers(0, 10 ** draw.integers(2, 11, 3000)).tolist():
        shuffle(draw, policy, scheduler)
        if not isinstance(ours := outcome(policy, compiled), Exception):
            plain = outcome(policy, lambda: policy.choose(slot))
            statement = statements[slot.number % len(statements)]
            assert not isinstance(plain, Exception), (statement, plain)
            for one, other in zip(ours, plain, strict=True):
                np.testing.assert_equal(
                    np.asarray(one).tolist(), np.asarray(other).tolist(), statement
                )
            compared += 1
    assert compared > 1500


def one_line(expression):
    return own(f"def choose(self, slot):\n    return {expression}")


@pytest.mark.parametrize(
    ("expression", "advice"),
    [
        ("np.argsort(slot.queue)[-1]", "lists what is compiled"),
        ("int(slot.direct.sum() * 1e17) % 2", "add the floats up in a loop"),
        ("np.argmax(np.log(slot.direct))", "use math.log"),
        ("int((slot.queue[0] > 0) + (slot.queue[1] > 0)) - 1", "with & and |"),
        ("int(slot.queue[0] ** 0.5) % 2", "use math.pow"),
        ("random.Random(slot.number).randrange(2)", "lists what is compiled"),
    ],
)
def test_what_is_not_known_runs_as_python_with_its_line_and_a_remedy(expression, advice, caplog):
    scenario = paper(300, policy=one_line(expression))
    assert_same_run(
        underlay.simulate(scenario, record=True), MemoryNetwork(scenario).run().result()
    )
    assert "plain Python" in caplog.text and "mine.py, line 6" in caplog.text
    assert advice in caplog.text.partition("To get the speed back")[2]


@pytest.mark.slow
def test_ties_fall_as_in_numpy():
    changes = {"slots": 5000, "policy": one_line("np.argsort(slot.queue)[-1]")}
    scenario = underlay.load_scenario("eight-users", changes)
    assert_same_run(underlay.simulate(scenario), MemoryNetwork(scenario).run().result())


@pytest.mark.slow
def test_an_integer_that_outgrows_64_bits_late_in_a_run_is_pythons(caplog):
    """The counter is a NumPy integer, which wraps. The slot's number is Python's."""
    policy = own("""
        def __init__(self, network):
            self.sent = 0
        def choose(self, slot):
            self.sent += slot.queue[0]
            return (slot.number**4 * 100 + 1) % 7 % 2 ^ (self.sent**3 * 999) % 5 % 2
    """)
    scenario = paper(20_000, policy=policy, user__traffic__rate=0.5)
    assert Simulation(scenario).compile_policy()
    with warnings.catch_warnings(action="ignore"):
        plain = underlay.simulate(scenario, compile=False, record=True)
        assert_same_run(underlay.simulate(scenario, record=True), plain)
    assert "from slot 16,384" in caplog.text and "line 9: `slot.number ** 4 * 100`" in caplog.text


@pytest.mark.slow
def test_it_is_compiled_again_after_the_stretch_that_python_had_to_run(caplog):
    policy = own("""
        def __init__(self, network):
            self.served = np.zeros(network.users)
        def choose(self, slot):
            return np.argmax(np.where(slot.queue > 0, (1 + slot.capacity) / self.served, -1))
        def delivered(self, user, delay):
            self.served[user] += 1
    """)
    simulation = Simulation(paper(20_000, policy=policy))
    assert simulation.compile_policy()
    with warnings.catch_warnings(action="ignore"):
        simulation.run()
        plain = underlay.simulate(simulation.ongoing.scenario, compile=False)
    assert simulation.is_compiled and caplog.text.count("plain Python") == 1
    assert simulation.ongoing.summary().digest == plain.summary.digest


@pytest.mark.parametrize(
    "body",
    [
        "def choose(self, slot):\n    for u in range(2):\n        if slot.queue[u]:\n"
        "            best = u\n    return best",
        "def choose(self, slot):\n    if slot.queue[0]:\n        return 0",
        "def choose(self, slot):\n    return slot.queue[0] > 0",
        "def choose(self, slot):\n    return max(0, 0.5)",
        "def choose(self, slot):\n    slot.queue[0] = 1\n    return 0",
    ],
)
def test_where_python_fails_both_engines_fail_alike(body):
    scenario = paper(100, policy=own(body))
    Simulation(scenario).compile_policy()
    with pytest.raises(underlay.RunError) as raised:
        underlay.simulate(scenario)
    assert str(raised.value) == MemoryNetwork(scenario).run().result().summary.error


@pytest.mark.slow
def test_subclasses_helpers_and_options_are_translated():
    Path("mine.py").write_text("""
import math, types
import numpy as np
from basestation.scheduling.policies.doic import Doic

class Part:
    SCALE = 2
    def __init__(self):
        self.seen = 0
    @property
    def often(self):
        return self.seen > self.SCALE
    @staticmethod
    def pair(one, *, other=1):
        return one, other

class Mine(Doic):
    def __init__(self, network):
        super().__init__(network)
        self.part = self.alias = Part()
        self.level = 0.0
        self.model, self.limits = None, types.SimpleNamespace(least=[0.1, 0.2])
    def choose(self, slot):
        options = self.network.options
        if self.model is not None or options["mode"] == "other":
            pass
        self.alias.seen += 1
        first, second = Part.pair(super().choose(slot), other=options["user"])
        best, scores = 0, np.ones(2)
        scores[slot.queue == 0] = options.get("idle", 0.5)
        for user in (1, 0):
            best = max(best, slot.direct[first] * scores[user])
        self.level = max(0, self.level + best - 1.5)
        best += self.level
        return first if self.part.often and best > self.limits.least[first] else second
""")
    options = {"mode": "this", "user": 1}
    scenario = paper(9000, policy="mine.py:Mine", policy__options=options, policy__V=5)
    assert Simulation(scenario).compile_policy()
    assert_same_run(underlay.simulate(scenario), underlay.simulate(scenario, compile=False))


def fresh(body):
    """A policy that no cache has seen."""
    return own(body.replace("NONCE", str(time.time_ns())))


COUNTING = """
    def __init__(self, network):
        self.sent, self.level = 0, 1
    def choose(self, slot):
        self.level = self.level * 0.5 + slot.queue[0]
        late = slot.number**4 * 100 if slot.number < NONCE else 0
        return (self.sent + int(self.level) + late % 7) % 2
    def power(self, slot, user):
        return slot.power[user] / (1 + self.sent % 2)
    def delivered(self, user, delay):
        self.sent += 1
"""


def test_a_new_policy_starts_in_python_and_is_compiled_when_it_is_run_again():
    scenario = paper(9000, policy=fresh(COUNTING))
    first, second = Simulation(scenario), Simulation(scenario)
    assert (first.is_compiled, second.is_compiled) == (False, True)
    plain = underlay.simulate(scenario, compile=False).summary
    for simulation in (first, second):
        simulation.run()
        assert figures(simulation.ongoing.summary()) == figures(plain)


@pytest.mark.slow
def test_a_policy_that_is_compiled_on_the_way_and_stops_later_is_still_pythons(monkeypatch, caplog):
    monkeypatch.setattr("underlay.simulator.simulation._POLICY_COMPILES_IN", 0)
    scenario = paper(20_000, policy=fresh(COUNTING), user__traffic__rate=0.3)
    plain = underlay.simulate(scenario, compile=False, record=True)
    assert_same_run(underlay.simulate(scenario, record=True), plain)
    assert "from slot 16,384" in caplog.text


def test_a_policy_in_python_fails_inside_the_compiled_slot_as_it_does_outside():
    scenario = paper(
        policy=fresh("def choose(self, slot):\n    return NONCE // (700 - slot.number) % 2")
    )
    runs = []
    for compile in (True, False):
        with pytest.raises(underlay.RunError, match=r"slot 700: .*line 6: ZeroDivisionError"):
            underlay.simulate(scenario, out=str(compile), record=True, compile=compile)
        runs.append(underlay.open_run(str(compile)))
    assert_same_run(*runs)


def test_without_compiling_a_debugger_stops_in_the_policy_and_numba_is_not_loaded(lab):
    policy = own("def choose(self, slot):\n    breakpoint()\n    return 0")
    command = ("-X", "importtime", "-m", "underlay", "sim", "paper", "--slots", 3, "--no-compile")
    done = lab.python(
        *command, "--policy", policy, env={"PYTHONBREAKPOINT": "traceback.print_stack"}
    )
    assert done.finish().stderr.count("line 6, in choose") == 3
    assert "numba" not in done.stderr and "plain Python" not in done.stderr
    plain, compiled = (
        cli.underlay("sim", "paper", "--slots", 999, "--json", *flag).json
        for flag in (["--no-compile"], [])
    )
    assert plain["digest"] == compiled["digest"]


@pytest.mark.slow
def test_ctrl_c_ends_the_compiling_and_leaves_a_sound_cache(lab):
    command, cache = ("sim", "paper", "--slots", 999, "--json"), {"NUMBA_CACHE_DIR": "cache"}
    sim = lab.underlay(*command, env=cache).wait_for("compiling the simulator")
    process = psutil.Process(sim.popen.pid)
    began = process.cpu_times().user
    wait_until(lambda: process.cpu_times().user > began + 1, "the compiler to be at work")
    sim.popen.send_signal(signal.SIGINT)
    sim.finish(130)
    assert not Path("runs").exists() and not list(Path("cache").rglob("*.nbc"))
    again = lab.underlay(*command, env=cache).finish()
    assert underlay.simulate(paper(999)).summary.digest in again.stdout
    assert "plain Python" not in again.stderr


@pytest.mark.slow
def test_a_script_that_catches_that_ctrl_c_goes_on_and_ends_as_usual(lab):
    Path("script.py").write_text(
        "import logging, underlay\nlogging.basicConfig(level='INFO')\nnotes = open('notes', 'w')\n"
        "try:\n    underlay.simulate('paper')\nexcept KeyboardInterrupt:\n    notes.write('caught')"
    )
    script = lab.python("script.py", env={"NUMBA_CACHE_DIR": "cache"}).wait_for("compiling")
    script.popen.send_signal(signal.SIGINT)
    script.finish()
    assert Path("notes").read_text() == "caught"
