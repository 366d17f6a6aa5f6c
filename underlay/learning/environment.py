"""Episodes behind Gymnasium's two interfaces."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle, seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector import utils as batches

from basestation.interface import Policy, Summary, needs_ages
from underlay.learning.action import as_mask
from underlay.learning.adapter import ActionMaker, ObservationMaker
from underlay.learning.baseline import Baseline
from underlay.learning.episodes import Episodes, RewardMaker, fitted
from underlay.simulator.simulation import require_generated_traffic
from underlay_core.errors import InputError, RunError
from underlay_core.scenario.loading import as_scenario, change_scenario
from underlay_core.scenario.schema import Scenario

_SEEDS = 2**63

Info = dict[str, Any]


def _episodes(
    count: int,
    scenario: Scenario | str | Path,
    *,
    changes: Mapping[str, Any] | None = None,
    observation: ObservationMaker | None = None,
    action: ActionMaker | None = None,
    reward: RewardMaker | None = None,
    power_levels: int = 1,
    compile: bool = True,
    render_mode: str | None = None,  # Stable-Baselines3 asks for one, and there is nothing to draw
) -> Episodes:
    if not (isinstance(count, int | np.integer) and count >= 1):
        raise InputError(f"the number of environments is {count!r}. It must be 1 or more.")
    loaded = as_scenario(scenario, changes)
    parts = observation, action, reward
    require_generated_traffic(loaded)
    return Episodes(loaded, int(count), *parts, power_levels, compile)


class _Seeds:
    """The first is the scenario's, and the later ones follow from the last that was given."""

    def __init__(self, first: int) -> None:
        self._first = first % _SEEDS
        self.random: np.random.Generator | None = None

    def next(self, given: int | None) -> int:
        if given is None and self.random is not None:
            return int(self.random.integers(_SEEDS))
        seed = self._first if given is None else given
        if not (isinstance(seed, int | np.integer) and 0 <= seed < _SEEDS):
            raise InputError(f"the seed is {seed!r}. It must be a whole number from 0 to 2^63 - 1.")
        self.random = seeding.np_random(int(seed))[0]
        return int(seed)


class Environment(gymnasium.Env[Any, Any], EzPickle):
    metadata: ClassVar[Info] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, scenario: Scenario | str | Path = "paper", **options: Any) -> None:
        self._episodes = episodes = _episodes(1, scenario, **options)
        self.scenario = episodes.scenario
        self.observation_space = episodes.observation_space
        self.action_space = episodes.action_space
        EzPickle.__init__(self, self.scenario, **options | {"changes": None})
        self._seeds = _Seeds(self.scenario.seed)
        self._baselines: list[Baseline] = []
        self._mask: Any = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        self._seeds.random = self._np_random  # which a user may have set
        used = self._seeds.next(seed)
        if self._seeds.random is not self._np_random:
            self._np_random, self._np_random_seed = self._seeds.random, used
        return self._begin(used)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        episodes = self._episodes
        episodes.require_running()
        if episodes.parts[0][1]:
            episodes.take(0, action)
        elif self._is_one_number(action):
            episodes.actions[0, 0] = action
        else:
            episodes.actions[0] = episodes.default_action.checked(action)
        episodes.step()
        reward, observation, info = episodes.reward(0), episodes.observation(0), self._info()
        if not episodes.is_running:
            summary = episodes.summaries[0]
            return observation, reward, False, True, info | _ending(summary)
        for baseline in self._baselines:
            baseline.think()
        return observation, reward, False, False, info

    def action_masks(self) -> Any:
        """The mask as one row of booleans, which is how sb3-contrib asks for it."""
        if self._mask is None or isinstance(self._mask, dict):
            raise RunError("there is no such mask before reset(), or with this kind of action")
        rows = self._mask if isinstance(self._mask, tuple) else [self._mask]
        return np.concatenate(rows).astype(bool)

    def baseline(self, policy: str | type[Policy]) -> Baseline:
        """A built-in policy, or any other, as an agent: `env.step(agent())`."""
        choice = change_scenario(self.scenario, {"policy.name": policy}).policy
        episodes, made = self._episodes, Baseline(self._episodes, choice)
        is_fresh = episodes.is_running and episodes.slot == 0
        if needs_ages(choice):
            episodes.keep_ages()
        self._baselines.append(made)
        if is_fresh:
            self._begin(episodes.runs[0].scenario.seed)
        return made

    def _begin(self, seed: int) -> tuple[Any, Info]:
        self._episodes.reset([seed])
        for baseline in self._baselines:
            baseline.start()
        return self._episodes.observation(0), {**self._info(), "seed": seed}

    def _is_one_number(self, action: Any) -> bool:
        """The usual action, without the cost of making an array of it."""
        episodes = self._episodes
        is_number = type(action) in (int, np.int64) and episodes.actions.size == 1
        return is_number and 0 <= action < episodes.default_action.choices

    def _info(self) -> Info:
        episodes = self._episodes
        own = episodes.parts[0][1]
        self._mask = own.mask(episodes.shown(0)) if own else as_mask(episodes.masks[0].copy())
        return {"action_mask": self._mask}


class VectorEnvironment(VectorEnv[Any, Any, Any]):
    """All episodes end in the same step, and the step after that begins the next ones."""

    metadata: ClassVar[Info] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(
        self, num_envs: int, scenario: Scenario | str | Path = "paper", **options: Any
    ) -> None:
        self._episodes = episodes = _episodes(num_envs, scenario, **options)
        self.scenario, self.num_envs = episodes.scenario, episodes.count
        self.single_observation_space = episodes.observation_space
        self.single_action_space = episodes.action_space
        self.observation_space = batches.batch_space(episodes.observation_space, self.num_envs)
        self.action_space = batches.batch_space(episodes.action_space, self.num_envs)
        self._seeds = [_Seeds(self.scenario.seed + at) for at in range(self.num_envs)]
        self._masks = episodes.masks[:, 0] if episodes.masks.shape[1] == 1 else episodes.masks
        self._none, self._all = np.zeros(self.num_envs, bool), np.ones(self.num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        """One seed s gives s, s + 1 and so on."""
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("these environments keep in step, and can only be reset together")
        count = self.num_envs
        if isinstance(seed, int | np.integer):
            seed = [int(seed) + at for at in range(count)]
        if seed is not None and not (hasattr(seed, "__len__") and len(seed) == count):
            raise InputError(f"the seed is {seed!r:.80}. Give one, or a list of {count}.")
        given = [None] * count if seed is None else seed
        seeds = [ours.next(one) for ours, one in zip(self._seeds, given, strict=True)]
        self._episodes.reset(seeds)
        return self._observations(), self._info(seed=np.array(seeds))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        episodes, count = self._episodes, self.num_envs
        if episodes.summaries:
            observations, info = self.reset()
            return observations, np.zeros(count), self._none.copy(), self._none.copy(), info
        episodes.require_running()
        if not episodes.parts[0][1]:
            episodes.actions[:] = episodes.default_action.checked(actions, count)
        elif self.action_space.contains(actions := fitted(actions, self.action_space)):
            for at, action in enumerate(batches.iterate(self.action_space, actions)):
                episodes.take(at, action)
        else:
            raise InputError(
                f"the actions {actions!r:.80} are outside the space {self.action_space}"
            )
        episodes.step()
        is_own = episodes.parts[0][2]
        rewards = np.array(list(map(episodes.reward, range(count))) if is_own else episodes.rewards)
        ended = (self._none if episodes.is_running else self._all).copy()
        return self._observations(), rewards, self._none.copy(), ended, self._info()

    def _observations(self) -> Any:
        episodes, space = self._episodes, self.single_observation_space
        if not episodes.parts[0][0]:
            return episodes.observations.copy()
        each = list(map(episodes.observation, range(self.num_envs)))
        room: Any = batches.create_empty_array(space, self.num_envs)
        return batches.concatenate(space, each, room)

    def _info(self, **columns: Any) -> Info:
        episodes = self._episodes
        info: Info = {}
        if episodes.parts[0][1]:
            for at, (_, own, _) in enumerate(episodes.parts):
                info = self._add_info(info, {"action_mask": own.mask(episodes.shown(at))}, at)
        else:
            columns["action_mask"] = self._masks.copy()
        for key, column in columns.items():
            info[key], info["_" + key] = column, self._all.copy()
        for at, summary in enumerate(episodes.summaries):
            info = self._add_info(info, _ending(summary), at)
        return info


def _ending(summary: Summary) -> Info:
    return {"digest": summary.digest, "summary": summary}
