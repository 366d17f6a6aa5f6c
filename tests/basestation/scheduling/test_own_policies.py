import re
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.memory import MemoryNetwork, Weather
from tests.support.policies import HEADER, LONGEST, own
from tests.support.scenarios import assert_same_run, paper


def test_a_policy_with_a_generator_of_its_own_survives_restarts():
    policy = own("""
        def __init__(self, network):
            self.draw = random.Random(network.seed)
        def choose(self, slot):
            return self.draw.choice([u for u, q in enumerate(slot.queue) if q] or [IDLE])
    """)
    scenario = paper(400, policy=policy)
    simulated = underlay.simulate(scenario)
    assert_same_run(MemoryNetwork(scenario, Weather(restart=0.01)).run().result(), simulated)


def test_a_policy_with_no_pickle_restarts_from_the_beginning():
    policy = own(
        "def __init__(self, network):\n    self.pick = lambda q: q.argmax()\n"
        "def choose(self, slot):\n    return self.pick(slot.queue)"
    )
    network = MemoryNetwork(paper(200, policy=policy))
    network.run(lambda: network.slot > 100).save()
    network.start("station")
    assert network.slot == 0
    assert (
        network.run().result().summary.digest == underlay.simulate(network.scenario).summary.digest
    )


def test_a_run_whose_policy_failed_halfway_resumes_from_the_beginning():
    policy = own("""
        calls = 0
        def choose(self, slot):
            self.calls += 1
            if slot.number == 50:
                open("flaky").close()
            return self.calls % 2
    """)
    network = MemoryNetwork(paper(100, policy=policy)).run()
    assert network.result().summary.status == "failed"
    Path("flaky").touch()
    network.start("station")
    calm = MemoryNetwork(network.scenario).run().result()
    assert network.run().result().summary.digest == calm.summary.digest


def test_power_may_be_lowered_but_never_raised():
    policy = own(LONGEST + "def power(self, slot, user):\n    return (1.0, 1e9)[user]")
    run = MemoryNetwork(paper(policy=policy)).run().result()
    first = run.slots[run.slots["user"] == 1]
    assert first["power"].max() == 1
    assert (
        first["capacity"] == np.floor(10 * np.log(1 + first["power"] * first["direct_1"]))
    ).all()
    assert run.slots["power"].max() == 10
    assert run.summary.interference.violations == 0


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("def choose(self, slot):\n    return 1 // 0", "line 6: ZeroDivisionError"),
        ("def choose(self, slot):\n    raise SystemExit", "line 6: SystemExit"),
        ("def choose(self, slot):\n    slot.power[0] = 99", "line 6: ValueError.*read-only"),
        ("def choose(self, slot):\n    return 2", "line 5: choose returned 2.*0 to 1"),
        ("def choose(self, slot):\n    return 0.0", "line 5: choose returned 0.0"),
        ("def choose(self, slot):\n    pass", "line 5: choose returned None"),
        ("def choose(self):\n    return 0", "line 5: TypeError"),
        (LONGEST + "def power(self, slot, user):\n    return np.nan", "line 7: power returned nan"),
        (LONGEST + "def delivered(self, user, delay):\n    self.x", "line 8: AttributeError"),
    ],
)
def test_a_mistake_stops_the_run_with_its_file_and_line(body, told):
    run = MemoryNetwork(paper(policy=own(body))).run().result()
    assert run.summary.status == "failed"
    assert re.search(rf"mine\.py, {told}", run.summary.error)
    assert len(run.slots) == run.summary.slots
    assert all(user.arrived == user.delivered + user.queued for user in run.summary.users)


def test_a_compiled_policy_fails_at_the_same_line_and_slot_as_on_the_network(lab):
    policy = own(
        "compiled = True\ndef choose(self, slot):\n    wrong = slot.number // 700 * 2\n"
        "    return 0 if slot.queue[wrong] else 1"
    )
    simulated = cli.underlay("sim", "paper", "--policy", policy, "--record", "--out", "sim", code=1)
    networked = lab.underlay("run", "paper", "--policy", policy, "--out", "net").finish(1)
    for output in (simulated, networked):
        assert f"slot 700: {Path('mine.py').absolute()}, line 8: IndexError" in output.stderr
    assert_same_run(underlay.open_run("sim"), underlay.open_run("net"))
    assert len(underlay.open_run("net").slots) == 700


@pytest.mark.parametrize(
    ("source", "told"),
    [
        ("x = 1\ndef broken(:", "line 2: SyntaxError"),
        ("import no_such_module", "line 1: ModuleNotFoundError"),
        ("class Mien: pass", "Did you mean 'Mien'"),
        ("class Mine: pass", "subclass of underlay.Policy"),
        (HEADER + "    pass", "needs a method choose"),
    ],
)
def test_a_wrong_policy_file_exits_2_before_anything_runs(source, told):
    Path("mine.py").write_text(source)
    assert told in cli.underlay("run", "paper", "--policy", "mine.py:Mine", code=2).stderr
    assert not Path("runs").exists()


def with_cost(expression):
    Path("cost.py").write_text(f"import math\ndef h(delay):\n    return {expression}")
    return paper(3000, policy__V=20, user__cost__function=f"{Path('cost.py').absolute()}:h")


def test_a_users_own_cost_steers_doic_as_the_same_built_in_cost_does():
    own_cost = underlay.simulate(with_cost("delay**3 / 3"))
    built_in = underlay.simulate(paper(3000, policy__V=20, user__cost__exponent=3))
    assert own_cost.summary.digest == built_in.summary.digest
    assert own_cost.summary.cost == pytest.approx(built_in.summary.cost)
    assert own_cost.summary.digest != underlay.simulate(paper(3000, policy__V=20)).summary.digest
    assert_same_run(own_cost, MemoryNetwork(own_cost.scenario).run().result())


@pytest.mark.parametrize(
    ("expression", "told"),
    [("math.sqrt(delay)", "convex"), ("-delay", "must not fall"), ("1 / delay", "line 3: Zero")],
)
def test_a_cost_that_cannot_be_minimised_is_refused(expression, told):
    with pytest.raises(underlay.InputError, match=told):
        underlay.simulate(with_cost(expression))


@pytest.mark.parametrize("command", ["sim", "run"])
def test_files_that_a_policy_leaves_open_are_written_to_their_ends(lab, command):
    logs = [str(lab.folder / name) for name in ("of-the-class.txt", "of-the-policy.txt")]
    policy = own(f"""
        shared = open({logs[0]!r}, "w")
        def __init__(self, network):
            self.log = open({logs[1]!r}, "w")
        def choose(self, slot):
            print(slot.number, file=self.shared)
            print(slot.number, file=self.log)
            return 0
    """)
    lab.underlay(command, "paper", "--slots", 100, "--policy", policy).finish()
    for log in logs:
        assert Path(log).read_text().split() == [str(slot) for slot in range(100)]
