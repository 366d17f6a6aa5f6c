"""Episodes of the learning environment."""

import functools
from typing import NamedTuple

import numpy as np
import pytest

import underlay

plain_env = functools.partial(underlay.make_env, compile=False)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)  # one case of a parametrized test


class Played(NamedTuple):
    observations: list
    masks: list
    rewards: list
    info: dict

    def assert_equals(self, other):
        for ours, theirs in zip(self[:3], other[:3], strict=True):
            np.testing.assert_array_equal(ours, theirs)
        assert self.info["digest"] == other.info["digest"]


def play(env, agent, seed=None):
    observation, info = env.reset(seed=seed)
    observations, masks, rewards, is_over = [observation], [info["action_mask"]], [], False
    while not is_over:
        observation, reward, _, is_over, info = env.step(agent(observation, info["action_mask"]))
        observations.append(observation)
        masks.append(info["action_mask"])
        rewards.append(reward)
    return Played(observations, masks, rewards, info)


def by_chance(env):
    env.action_space.seed(1)
    return lambda observation, mask: env.action_space.sample(mask)
