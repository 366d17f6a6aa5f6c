"""Who gets which channel."""

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import linear_sum_assignment

import underlay
from basestation.scheduling.matching import Matching
from basestation.scheduling.policies import BUILT_IN
from tests.support.scenarios import ROOT, paper, scenario
from tests.support.spectrum import backlogged, everything

WEIGHTS = st.one_of(st.integers(0, 3).map(float), st.floats(0, 1e6))


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=WEIGHTS))
def test_the_matching_weighs_what_scipys_does(weights):
    matching = Matching(*weights.shape)
    matching.weights[:] = weights.ravel()
    pairs = [(at, user) for at, user in enumerate(matching.best()) if user != underlay.IDLE]
    assert len({user for _, user in pairs}) == len(pairs)
    best = weights[linear_sum_assignment(weights, maximize=True)].sum()
    assert sum(weights[pair] for pair in pairs) == pytest.approx(best, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "packets"),
    [("channel-aware", 81.0), (f"{ROOT}/examples/drain_most.py:DrainMost", 73.5)],
    ids=["the best matching", "one channel after the other"],
)
@pytest.mark.slow
def test_four_full_queues_on_four_channels(name, packets):
    second = msgspec.to_builtins(paper().users[1])
    links = {key: second[key] for key in ("direct", "interference")}
    users = [backlogged(delay_bound=0.1, **links)] * 4
    made = scenario(*users, slots=6000, channel=[{"count": 4}], policy={"name": name})
    summary = underlay.simulate(made, compile=False).summary
    carried = sum(user.delivered for user in summary.users) / summary.slots
    assert carried == pytest.approx(packets, rel=0.01)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.slow
def test_every_built_in_serves_all_users_on_all_channels(name):
    run = underlay.simulate(everything(policy__name=name), record=True, compile=False)
    used = run.slots[run.slots["sent"] > 0]
    assert set(used["channel"]) == {1, 2, 3} and set(used["user"]) == {1, 2, 3, 4}
    assert np.bincount(used["slot"]).max() == 3 and run.summary.is_protected


def test_doic_goes_down_its_list_and_each_takes_its_best_free_channel():
    def steady(*gains):
        silent, *direct = ({"model": "constant", "mean": gain} for gain in (0, *gains))
        return backlogged(direct=direct, interference=silent)

    users = steady(1, 9, 2), steady(5, 99, 1)
    made = scenario(*users, slots=2, channel=[{"count": 3}])
    assert underlay.simulate(made, record=True, compile=False).slots["user"][3:].tolist() == [
        2,
        1,
        0,
    ]
