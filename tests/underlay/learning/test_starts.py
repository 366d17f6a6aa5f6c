"""Episodes on traces."""

from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box

import underlay
from tests.support.episodes import plain_env, play
from tests.support.scenarios import STEADY, paper, scenario, user

ROWS = 60
REPLAYS = "every episode replays"


def trace(name, values, **keys):
    Path(name).write_text("\n".join(map(str, values)))
    return {"model": "trace", "file": Path(name).absolute(), **keys}


def recorded(slots=20, **traffic):
    """In slot t of the recording the gain is t + 1, a packet comes if 7 divides t, and the primary
    user is on if 3 divides t // 2."""
    times = np.arange(0, ROWS, 7) * traffic.get("speed", 1)
    only = user(
        traffic=trace("times.txt", times, unit="slots", **traffic),
        direct=trace("gains.txt", range(1, ROWS + 1), unit="linear"),
        interference=STEADY,
    )
    states = [int(row % 3 == 0) for row in range(ROWS // 2)]
    return scenario(only, slots=slots, channel=[{"primary": trace("on.txt", states, hold=2)}])


class Recording(underlay.Observation):
    def space(self):
        return Box(0, 99, (3,), np.int64)

    def observe(self, slot):
        return [slot.direct[0] - 1, slot.arrived[0], slot.channels.sensed[0]]


def episode(env, seed):
    return np.array(play(env, lambda *_: 0, seed).observations).T


@pytest.mark.parametrize("random_start", [None, False])
def test_episodes_start_at_the_first_row_with_a_warning_unless_that_was_asked_for(
    random_start, caplog
):
    env = plain_env(recorded(), observation=Recording, random_start=random_start)
    assert [episode(env, seed)[0, 0] for seed in (1, None, 9)] == [0, 0, 0]
    assert caplog.text.count(REPLAYS) == (random_start is None)


@pytest.mark.parametrize(
    "traffic",
    [{"repeat": True, "period": ROWS}, {"repeat": True, "period": ROWS / 10, "speed": 0.1}],
)
def test_a_random_start_moves_all_traces_together(traffic, caplog):
    env = plain_env(recorded(**traffic), observation=Recording, random_start=True)
    starts = set()
    for seed in range(20):
        rows, arrived, is_on = episode(env, seed)
        np.testing.assert_array_equal(rows, (rows[0] + np.arange(21)) % ROWS)
        np.testing.assert_array_equal(np.diff(arrived), rows[:-1] % 7 == 0)
        np.testing.assert_array_equal(is_on, rows // 2 % 3 == 0)
        starts.add(rows[0])
    assert len(starts) > 10 and not caplog.text


def test_traffic_without_repeat_is_still_played_once():
    env = plain_env(recorded(slots=200), observation=Recording, random_start=True)
    assert [episode(env, seed)[1, -1] for seed in range(3)] == [9, 9, 9]


def test_the_start_follows_from_the_seed_in_a_vector_too():
    options = {"observation": Recording, "random_start": True, "compile": False}
    envs, env = underlay.make_vector_env(recorded(), 4, **options), plain_env(recorded(), **options)
    for seed in (3, None):
        observations, info = envs.reset(seed=seed)
        alone = [env.reset(seed=one)[0] for one in info["seed"]]
        np.testing.assert_array_equal(observations, alone)


def in_units():
    gains = trace("path.txt", np.linspace(-125, -95, ROWS), unit="db")
    return underlay.load_scenario("cell", {"slots": 40, "user.1.direct": gains})


@pytest.mark.parametrize("make", [recorded, lambda: recorded(repeat=True, speed=0.7), in_units])
def test_the_episodes_scenario_gives_its_digest_in_a_simulation_and_from_a_run_folder(make):
    env = plain_env(make(), random_start=True, action=underlay.PowerAction)
    agent = env.baseline("max-weight")
    first, info = (play(env, agent, seed).info for seed in (1, 3))
    run = underlay.simulate(info["scenario"], policy="max-weight", out="run", compile=False)
    assert first["digest"] != info["digest"] == run.summary.digest
    assert underlay.simulate("run", compile=False).summary.digest == info["digest"]


def test_without_traces_a_random_start_changes_nothing(caplog):
    usual, moved = (plain_env(paper(30), random_start=one) for one in (None, True))
    play(usual, lambda *_: 1, 1).assert_equals(play(moved, lambda *_: 1, 1))
    assert not caplog.text
