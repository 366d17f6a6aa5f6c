"""Compiled, a policy draws NumPy's numbers and leaves NumPy's state, or it stops."""

import itertools
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support.memory import MemoryNetwork
from tests.support.policies import own
from tests.support.scenarios import assert_same_run, paper
from underlay.simulator.jit import Kernel, draws
from underlay.simulator.jit.checked import Stopped
from underlay.simulator.simulation import Simulation
from underlay.simulator.translation.generators import addresses_of

BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
FLOATS = (0.3, 0.0, -0.0, -1.5, 5e-324, 9.999, 10.0, 1e308, -1e308, math.inf, -math.inf, math.nan)
INTS = (0, 1, 7, -3, 3 * 2**30, 2**32 - 1, 2**32, 2**32 + 1, 3 * 2**61, 2**63 - 1, -(2**63))
CHANCES = (
    *([0.2, 0.1, 0.7], [0.0, 1.0, 0.0], [0.5, 0.5, -0.0], [0.5, 0.5, 9e-9], [0.5, 0.5, 2e-8]),
    *([1.0], [], [0.5, 0.6, -0.1], [0.5, 0.5, math.nan], [0.5, 0.5, math.inf], [0.0, 0.0, 0.0]),
)
SIZES = (1, 0, -1, 20_001)

# The values of each parameter, and when the compiled draw may stop although NumPy does not.
METHODS = {
    "random": ({"size": SIZES}, lambda size: False),
    "standard_normal": ({"size": SIZES}, lambda size: False),
    "uniform": ({"low": FLOATS, "high": FLOATS, "size": SIZES}, lambda low, high, size: False),
    "normal": (
        {"loc": FLOATS, "scale": FLOATS, "size": SIZES},
        lambda loc, scale, size: not math.isfinite(scale),
    ),
    "exponential": ({"scale": FLOATS, "size": SIZES}, lambda scale, size: not math.isfinite(scale)),
    "poisson": ({"lam": FLOATS, "size": SIZES}, lambda lam, size: lam >= 10),
    "integers": (
        {"low": INTS, "high": INTS, "size": SIZES},
        lambda low, high, size: high - low > 2**32 or (size == 0 and high <= low),
    ),
    "choice": (
        {"a": (3, 1, 0, -1), "p": [np.array(one, float) for one in CHANCES], "size": SIZES},
        lambda a, p, size: False,
    ),
    "permutation": ({"x": (5, 0, 1, 2, -1, 70_000)}, lambda x: False),
}


@pytest.mark.parametrize("name", METHODS)
def test_a_draw_gives_numpys_bits_and_state_or_stops(name):
    parameters, may_stop = METHODS[name]
    cases = list(itertools.product(*parameters.values()))
    example = addresses_of(np.random.PCG64())
    compiled = Kernel(getattr(draws, name), example, *cases[0], 0).compile()
    for kind, (seed, case) in itertools.product(BIT_GENERATORS, enumerate(cases)):
        ours, theirs = (np.random.Generator(getattr(np.random, kind)(seed)) for _ in range(2))
        for generator in (ours, theirs):
            generator.integers(9)  # which keeps half of 64 bits for the next draw
        arguments = (addresses_of(ours.bit_generator), *case, 0)
        try:
            expected = getattr(theirs, name)(**dict(zip(parameters, case, strict=True)))
        except (ValueError, OverflowError):
            with pytest.raises((Stopped, ValueError)):
                compiled(*arguments)
            continue
        try:
            drawn = compiled(*arguments)
        except Stopped:
            assert may_stop(*case), case
            continue
        assert (drawn.dtype, drawn.tobytes()) == (expected.dtype, expected.tobytes()), (kind, case)
        np.testing.assert_equal(ours.bit_generator.state, theirs.bit_generator.state)
    assert draws.agrees_with_numpy(name)


def drawing(body, generator="np.random.default_rng(network.seed)"):
    """The body starts on line 10."""
    lines = "".join(f"\n    {line}" for line in body.strip().splitlines())
    return own(
        f"def __init__(self, network):\n    self.rng = self.same = {generator}\n"
        "    self.wrapped = np.random.Generator(self.rng.bit_generator)\n"
        "    self.sums, self.order, self.count = np.zeros(3), np.arange(6), 0\n"
        f"def choose(self, slot):{lines}"
    )


def finished(scenario, compile):
    simulation = Simulation(scenario, compile=compile)
    assert simulation.compile_policy() == compile
    simulation.run()
    return simulation


def state_of(simulation):
    policy = simulation.ongoing.policy
    numbers = policy.sums.tolist(), policy.order.tolist(), policy.count
    return simulation.ongoing.summary().digest, policy.rng.bit_generator.state, numbers


EVERY_FORM = """
rng = self.rng
sums = self.sums
sums[0] += rng.random() + self.same.uniform() - self.wrapped.uniform(-2) + rng.uniform(1, 2.5)
sums[1] += rng.normal() + rng.normal(1, scale=2) + rng.standard_normal() + rng.exponential()
sums += rng.random(3) + rng.uniform(high=3, size=3) + rng.normal(size=3) + rng.standard_normal(3)
sums += rng.exponential(2, 3) + rng.poisson(2.5, 3) + rng.integers(4, size=3) + rng.random(None)
sums[2] += rng.normal(scale=rng.random(), loc=rng.random()) + (rng.poisson() < 1)
self.count += rng.integers(5) + rng.integers(-3, 9) + rng.integers(2, endpoint=True)
self.count += rng.choice(7) + rng.choice([3, 5, 9]) + rng.choice(2, p=(0.25, 0.75))
sums += rng.choice(sums, 3, p=[0.2, 0.3, 0.5]) * 1e-9 + rng.choice(4, size=3)
sums += rng.permutation(3) + rng.permutation([0.5, 1.5, 4.0]) + rng.permutation(slot.queue)[0]
sums[rng.integers(3)] += rng.choice([True, False]) + len(rng.normal(size=slot.number % 2))
rng.shuffle(self.order)
rng.shuffle(self.order[1:4])
waiting = np.flatnonzero(slot.queue)
return rng.choice(waiting) if len(waiting) else IDLE
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", BIT_GENERATORS)
def test_every_form_of_draw_is_compiled_and_gives_pythons_run(kind, caplog):
    policy = drawing(EVERY_FORM, f"np.random.Generator(np.random.{kind}(network.seed))")
    scenario = paper(3000, policy=policy)
    np.testing.assert_equal(*(state_of(finished(scenario, way)) for way in (True, False)))
    assert "plain Python" not in caplog.text


COIN = "return self.rng.integers(2)"


def test_a_random_policy_gives_the_networks_run_and_pythons_checkpoint():
    scenario = paper(500, policy=drawing(COIN))
    compiled, plain = finished(scenario, True), finished(scenario, False)
    assert compiled.is_compiled
    digest = MemoryNetwork(scenario).run().result().summary.digest
    assert compiled.ongoing.summary().digest == digest
    assert compiled.checkpoint().policy == plain.checkpoint().policy
    assert pickle.loads(pickle.dumps(compiled.ongoing.policy.rng)).random() == (
        plain.ongoing.policy.rng.random()
    )


@pytest.mark.slow
def test_cached_code_draws_from_the_generator_of_the_process_that_loads_it(lab):
    scenario = paper(500, policy=drawing(COIN))
    finished(scenario, True)
    command = ("sim", "paper", "--slots", 500, "--policy", "mine.py:Mine", "--seed", 77, "--json")
    compiled, plain = (lab.underlay(*command, *flag).finish() for flag in ([], ["--no-compile"]))
    assert "plain Python" not in compiled.stderr
    assert json.loads(compiled.stdout)["digest"] == json.loads(plain.stdout)["digest"]


LATE_STOP = "user = (self.rng.integers(2) + self.same.poisson(10 * (slot.number == 9000))) % 2\n"


@pytest.mark.slow
def test_a_stretch_that_python_takes_over_starts_from_the_same_state(caplog):
    scenario = paper(20_000, policy=drawing(LATE_STOP + "return user"))
    compiled = finished(scenario, True)
    assert compiled.is_compiled and "from slot 8,192" in caplog.text
    assert state_of(compiled) == state_of(finished(scenario, False))


@pytest.mark.slow
def test_numbers_are_recalled_with_the_same_draws_even_without_a_seed():
    body = LATE_STOP + "self.count += user\nreturn user"
    scenario = paper(17_000, policy=drawing(body, "np.random.default_rng()"))
    compiled, plain = Simulation(scenario), Simulation(scenario, compile=False)
    plain.ongoing.policy.rng.bit_generator.state = compiled.ongoing.policy.rng.bit_generator.state
    assert compiled.compile_policy()
    compiled.run()
    plain.run()
    assert state_of(compiled) == state_of(plain)


@pytest.mark.slow
def test_a_bad_argument_fails_as_on_the_network():
    scenario = paper(500, policy=drawing("return int(self.rng.normal(0, 300 - slot.number) > 0)"))
    assert Simulation(scenario).compile_policy()
    with pytest.raises(underlay.RunError, match=r"slot 301.*scale < 0") as raised:
        underlay.simulate(scenario)
    assert str(raised.value) == MemoryNetwork(scenario).run().result().summary.error


@pytest.mark.parametrize(
    ("draw", "advice"),
    [
        ("binomial(1, 0.5)", "lists what is compiled"),
        ("integers(2, dtype=np.int8)", "lists what is compiled"),
        ("choice(2, 2, False)[0]", "lists what is compiled"),
        ("choice(2, 2, replace=False)[0]", "lists what is compiled"),
        ("integers(2.0)", "a whole number"),
        ("integers(2, size=(1, 1))[0, 0]", "a whole number"),
        ("choice(2, p=[0, 1])", "as floats"),
        ("poisson(slot.direct)[0] % 2", "single numbers"),
    ],
)
def test_another_draw_runs_as_python_with_its_line_and_a_remedy(draw, advice, caplog):
    scenario = paper(100, policy=drawing(f"return self.rng.{draw}"))
    assert_same_run(underlay.simulate(scenario), MemoryNetwork(scenario).run().result())
    assert "mine.py, line 10" in caplog.text
    assert advice in caplog.text.partition("To get the speed back")[2]


def test_a_generator_with_methods_of_its_own_runs_as_python(caplog):
    Path("loaded.py").write_text(
        "import numpy as np\nclass Loaded(np.random.Generator):\n"
        "    def integers(self, high):\n        return 1"
    )
    policy = drawing(COIN, "__import__('loaded').Loaded(np.random.PCG64(1))")
    assert not Simulation(paper(100, policy=policy)).compile_policy()
    assert "np.random.default_rng" in caplog.text


def test_a_numpy_that_draws_other_numbers_than_numba_leaves_the_policy_to_python(
    monkeypatch, caplog
):
    class Changed(np.random.Generator):
        def integers(self, low, high, size):
            return super().integers(low, high, size)[::-1]

    policy = drawing(COIN, "np.random.Generator(np.random.PCG64(1))")
    monkeypatch.setattr(np.random, "default_rng", lambda seed: Changed(np.random.PCG64(seed)))
    monkeypatch.setattr(draws, "agrees_with_numpy", draws.agrees_with_numpy.__wrapped__)
    assert not Simulation(paper(100, policy=policy)).compile_policy()
    assert "line 10: `self.rng.integers(2)`" in caplog.text and "disagree" in caplog.text
