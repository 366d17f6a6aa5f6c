"""Spaces of one's own, and the action for Stable-Baselines3."""

import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.spaces import Box, Discrete, GraphInstance
from gymnasium.utils.env_checker import data_equivalence

import underlay
from tests.support.episodes import by_chance, plain_env, play
from tests.support.scenarios import paper
from tests.support.spectrum import everything

PAIR = Box(0, 99, (2,))
LINKS = np.array([[0, 1]])

# Each space, what a user might return for it, and what the agent must get when the queues are 0.
OBSERVATIONS = {
    "whole numbers as floats": (PAIR, lambda slot: slot.queue, np.zeros(2, np.float32)),
    "float64": (Box(0, 0.1, (1,), np.float64), lambda _: [0.1], np.array([0.1])),
    "float16": (Box(0, 1, (1,), np.float16), lambda _: [0.1], np.array([0.1], np.float16)),
    "uint8": (Box(0, 99, (2,), np.uint8), lambda slot: slot.queue, np.zeros(2, np.uint8)),
    "no axes": (Box(0, 9, ()), lambda slot: slot.number, np.array(0, np.float32)),
    "flags": (spaces.MultiBinary(2), lambda slot: slot.queue > 0, np.zeros(2, np.int8)),
    "text": (spaces.Text(3), lambda slot: str(slot.number), "0"),
    "nested": (
        spaces.Dict(both=spaces.Tuple([Discrete(9), PAIR])),
        lambda slot: {"both": [slot.number, slot.queue]},
        {"both": (np.int64(0), np.zeros(2, np.float32))},
    ),
    "sequence": (spaces.Sequence(PAIR), lambda slot: [slot.queue], (np.zeros(2, np.float32),)),
    "stack": (
        spaces.Sequence(PAIR, stack=True),
        lambda slot: [slot.queue],
        np.zeros((1, 2), np.float32),
    ),
    "one of": (
        spaces.OneOf([Discrete(2), PAIR]),
        lambda slot: (1, slot.queue),
        (np.int64(1), np.zeros(2, np.float32)),
    ),
    "graph": (
        spaces.Graph(Box(0, 99, (1,)), Discrete(2)),
        lambda slot: GraphInstance(slot.queue[:, None], [1], LINKS),
        GraphInstance(np.zeros((2, 1), np.float32), np.array([1]), LINKS),
    ),
}


def observing(own_space, observe):
    class Own(underlay.Observation):
        def space(self):
            return own_space

        def observe(self, slot):
            return observe(slot)

    return Own


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_an_observation_of_any_space_is_a_copy_in_the_types_of_that_space(name):
    space, observe, wanted = OBSERVATIONS[name]
    own = observing(space, observe)
    first = play(plain_env(paper(8), observation=own), lambda *_: 0).observations[0]
    assert data_equivalence(first, wanted, exact=True)
    envs = underlay.make_vector_env(paper(8), 2, observation=own, compile=False)
    assert envs.reset(seed=1)[0] in envs.observation_space


@pytest.mark.parametrize(
    ("space", "value"),
    [
        (Discrete(3), 0.5),
        (Box(0, 255, (1,), np.uint8), [256]),
        (Box(0, 9, (1,), np.int64), [np.nan]),
        (PAIR, [[1], []]),
        (PAIR, ["1", "2"]),
        (spaces.Dict(a=PAIR), {"b": [0, 0]}),
        (spaces.Tuple([Discrete(2)]), (0, 0)),
    ],
)
def test_no_value_is_bent_to_fit(space, value):
    with pytest.raises(underlay.InputError, match="outside its space"):
        plain_env(paper(1), observation=observing(space, lambda _: value)).reset()


class Fine(underlay.Observation):
    def space(self):
        return Box(0, np.inf, (2,), np.float64)

    def observe(self, slot):
        return slot.direct


class Coarse(underlay.Action):
    def space(self):
        return spaces.Dict(power=Box(0, 1, (1,), np.float16))

    def decode(self, action, slot):
        return slot.queue.argmax(), action["power"]


def by_last_digits(observation, mask):
    return {"power": observation[:1] * 1e12 % 1}


class Rounding(underlay.AgentPolicy):
    observation, action = Fine, Coarse

    def act(self, observation, mask):
        return by_last_digits(observation, mask)


def test_an_agent_as_a_policy_rounds_as_it_did_in_training():
    played = play(plain_env(paper(100), observation=Fine, action=Coarse), by_last_digits)
    assert underlay.simulate(paper(100), policy=Rounding).summary.digest == played.info["digest"]


def test_without_gymnasium_it_is_refused_since_it_could_round_otherwise(monkeypatch):
    Path("mine.py").write_text(
        "import underlay\n"
        "class Fine(underlay.DefaultObservation):\n"
        "    def space(self): ...\n"
        "class Mine(underlay.AgentPolicy):\n"
        "    observation = Fine\n"
    )
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(underlay.InputError, match="Fine's space needs Gymnasium"):
        underlay.simulate(paper(9), policy="mine.py:Mine")


def waves(observation, mask):
    return np.sin(np.arange(1, 5) * float(observation.sum()) * 100)


class Waving(underlay.AgentPolicy):
    action = underlay.BoxAction

    def act(self, observation, mask):
        return waves(observation, mask)


class TestBoxAction:
    def test_its_space_is_the_one_that_stable_baselines3_recommends(self):
        made = everything(slots=50)
        env = plain_env(made, action=underlay.BoxAction)
        size = len(made.channels) * (len(made.users) + 2)
        assert env.action_space == Box(-1, 1, (size,), np.float32)
        assert play(env, by_chance(env)).info["summary"].is_protected

    def test_the_highest_score_sends_at_its_share_of_the_allowed_power(self):
        class Share(underlay.Reward):
            allowed = np.ones(2)

            def reward(self, sent, slot):
                before, self.allowed = self.allowed, slot.power.copy()
                return sent.user[0] + sent.power[0] / before[sent.user[0]]

        made = paper(4, user__traffic={"model": "poisson", "rate": 99})
        actions = iter([[0, 0, 0, 0], [0, 0.1, 0, -0.5], [0, 0, 1, 0], [1, 1, 1, 1]])
        env = plain_env(made, action=underlay.BoxAction, reward=Share)
        assert play(env, lambda *_: next(actions)).rewards == [-1, 0.25, 1.5, -1]

    @pytest.mark.parametrize("name", ["paper", "cell"])
    def test_a_baseline_at_full_power_is_the_policy(self, name, caplog):
        env = plain_env(name, changes={"slots": 200}, action=underlay.BoxAction)
        run = underlay.simulate(env.scenario, policy="max-weight", compile=False)
        assert play(env, env.baseline("max-weight")).info["digest"] == run.summary.digest
        assert not caplog.text

    def test_a_baseline_with_its_own_powers_loses_no_packet_to_rounding(self):
        env = plain_env("mean-limit", changes={"slots": 400}, action=underlay.BoxAction)
        ours = play(env, env.baseline("channel-aware")).info["summary"]
        theirs = underlay.simulate(env.scenario, policy="channel-aware", compile=False).summary
        assert [one.mean_delay for one in ours.users] == [one.mean_delay for one in theirs.users]

    def test_an_agent_gives_one_digest_as_a_policy_too(self):
        digest = play(plain_env(paper(200), action=underlay.BoxAction), waves).info["digest"]
        assert underlay.simulate(paper(200), policy=Waving).summary.digest == digest
