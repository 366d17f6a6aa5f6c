"""Which seed each episode gets, against what Gymnasium promises."""

import multiprocessing

import gymnasium
import numpy as np
import pytest

import underlay
from tests.support.episodes import plain_env
from tests.support.scenarios import paper

SAME = "all play the same episodes"


def single():
    return plain_env(paper(5, seed=7))


def vector():
    return underlay.make_vector_env(paper(5, seed=7), 2, compile=False)


def seeds(env, *given):
    return [np.asarray(env.reset(seed=seed)[1]["seed"]).tolist() for seed in given]


def test_resets_without_a_seed_give_new_episodes_repeatably():
    unseeded, other = seeds(single(), None, None, None), seeds(single(), 8, None, None)
    assert unseeded == seeds(single(), None, None, None) == seeds(single(), 7, None, None)
    assert unseeded[0] == 7 and len({*unseeded, *other}) == 6


@pytest.mark.parametrize("make", [single, vector])
def test_looking_at_the_generator_changes_no_episode(make):
    env = make()
    assert env.np_random_seed == 7 and env.np_random.random() == np.random.default_rng(7).random()
    assert seeds(env, None, None) == seeds(make(), None, None)


@pytest.mark.parametrize(("make", "seed"), [(single, 5), (vector, 5), (vector, [5, 2])])
def test_a_seed_seeds_the_generator(make, seed):
    env = make()
    env.reset(seed=seed)
    assert env.np_random_seed == 5 and env.np_random.random() == np.random.default_rng(5).random()


@pytest.mark.parametrize("make", [single, vector])
def test_a_generator_that_is_set_gives_the_seeds_until_one_is_given(make):
    env = make()
    env.np_random = np.random.default_rng(3)
    drawn = np.ravel(seeds(env, None, None))
    np.testing.assert_array_equal(drawn, np.random.default_rng(3).integers(2**63, size=len(drawn)))
    assert env.np_random_seed == -1
    assert seeds(env, 4, None) == seeds(make(), 4, None)


@pytest.mark.parametrize("seed", [None, 5])
def test_copies_side_by_side_warn_once_if_they_have_no_seeds(seed, caplog):
    envs = gymnasium.make_vec(
        "Underlay-v0", 3, vectorization_mode="sync", scenario=paper(6), compile=False
    )
    first, _ = seeds(envs, seed, None)
    assert first == ([5, 6, 7] if seed else [1, 1, 1])
    assert caplog.text.count(SAME) == (seed is None)


def test_a_copy_in_a_worker_process_warns_though_it_sees_no_other(monkeypatch, caplog):
    monkeypatch.setattr(multiprocessing, "parent_process", multiprocessing.current_process)
    single().reset(seed=1)
    assert not caplog.text
    single().reset()
    assert SAME in caplog.text


def test_environments_with_seeds_in_their_scenarios_or_one_after_another_do_not_warn(caplog):
    envs = [plain_env(paper(1, seed=seed)) for seed in (11, 12, 11)]
    envs[0].reset(), envs[1].reset()
    envs[0].step(0)
    envs[2].reset()
    assert not caplog.text
