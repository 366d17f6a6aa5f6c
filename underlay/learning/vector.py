"""Offers several episodes at once as a Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from gymnasium.utils import EzPickle
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector import utils as batches

from underlay.learning.action import ActionMaker
from underlay.learning.episodes import Episodes, Info, Options
from underlay.learning.keywords import naming_unknown_options
from underlay.learning.observation import ObservationMaker
from underlay.learning.reward import RewardMaker
from underlay.learning.seeds import Seeds, generator, warn_of_copies
from underlay.learning.spaces import fitted
from underlay_core.errors import InputError
from underlay_core.scenario.loading import load_or_change
from underlay_core.scenario.schema import Scenario

_NO_LIMIT = -1  # as `gymnasium.make` takes it for `max_episode_steps`


class VectorEnvironment(VectorEnv[Any, Any, Any], EzPickle):
    """This runs several environments in step. `underlay.make_env` describes the arguments.

    All episodes end in the same step, and the step after that begins the next ones.
    `max_episode_steps` cuts them short as Gymnasium's `TimeLimit` does, without a summary.
    A copy or a pickle is a new environment with the same arguments, which has not been reset.

    Attributes:
        scenario: The scenario, with the changes applied.
    """

    metadata: ClassVar[Info] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    @naming_unknown_options
    def __init__(
        self,
        num_envs: int,
        scenario: Scenario | str | Path = "paper",
        *,
        changes: Mapping[str, Any] | None = None,
        power_levels: int = 1,
        observation: ObservationMaker | None = None,
        action: ActionMaker | None = None,
        reward: RewardMaker | None = None,
        random_start: bool | None = None,
        compile: bool = True,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        _require_count(num_envs, "the number of environments")
        if max_episode_steps not in (None, _NO_LIMIT):
            _require_count(max_episode_steps, "max_episode_steps")
        self.scenario, self.num_envs = load_or_change(scenario, changes), int(num_envs)
        options = Options(power_levels, observation, action, reward, random_start, compile)
        EzPickle.__init__(
            self, num_envs, self.scenario, max_episode_steps=max_episode_steps, **options._asdict()
        )
        self._episodes = episodes = Episodes(self.scenario, self.num_envs, options)
        self.single_observation_space = episodes.observation_space
        self.single_action_space = episodes.action_space
        self.observation_space = batches.batch_space(episodes.observation_space, self.num_envs)
        self.action_space = batches.batch_space(episodes.action_space, self.num_envs)
        self._max_episode_steps = max_episode_steps
        self._seeds = [Seeds(self.scenario.seed + at) for at in range(self.num_envs)]
        self._known_random: np.random.Generator
        self._seed_np_random()
        self._masks = episodes.masks[:, 0] if episodes.masks.shape[1] == 1 else episodes.masks
        self._none, self._all = np.zeros(self.num_envs, bool), np.ones(self.num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        """Begin an episode in every environment.

        Args:
            seed: A list with each environment's seed or None, or one seed s, which stands for
                s, s + 1 and so on. The first environment's seed also seeds `np_random`.
            options: Ignored, except that a `reset_mask` must name all the environments.

        Returns:
            The observations of slot 0, and an info with each one's `action_mask` and `seed`.

        Raises:
            InputError: If a seed is wrong, or if only some environments are to be reset.
        """
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("these environments keep in step, and can only be reset together")
        given = self._one_each(seed)
        if self.np_random is not self._known_random:  # the user has set another
            self._known_random = self.np_random
            for series in self._seeds:
                series.draw_from(self.np_random)
        warn_of_copies(self._episodes, is_unseeded=seed is None and not self._seeds[0].has_begun)
        seeds = [series.next(one) for series, one in zip(self._seeds, given, strict=True)]
        if given[0] is not None:
            self._seed_np_random()
        self._episodes.reset(seeds)
        return self._observations(), self._info(seed=np.array(seeds))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Run one slot in every environment, or reset them all if their episodes are over.

        Args:
            actions: A member of `action_space`, which holds one action for each environment.

        Returns:
            What `Environment.step` returns, with an entry for each environment.

        Raises:
            InputError: If an action is outside the space, or if a part of your own returns
                something wrong.
            RunError: Before the first reset.
        """
        episodes, count = self._episodes, self.num_envs
        if self._is_over():
            observations, info = self.reset()
            return observations, np.zeros(count), self._none.copy(), self._none.copy(), info
        episodes.require_running()
        if episodes.options.action:
            self._take_own(actions)
        else:
            episodes.actions[:] = episodes.default_action.checked(actions, count)
        episodes.step()
        if episodes.options.reward:
            rewards = np.array([episodes.reward(at) for at in range(count)])
        else:
            rewards = episodes.rewards.copy()
        truncated = self._all if self._is_over() else self._none
        return self._observations(), rewards, self._none.copy(), truncated.copy(), self._info()

    def _one_each(self, seed: Any) -> list[int | None]:
        count = self.num_envs
        if seed is None:
            return [None] * count
        if isinstance(seed, int | np.integer):
            return [int(seed) + at for at in range(count)]
        if not (np.iterable(seed) and len(seeds := list(seed)) == count):
            raise InputError(f"the seed is {seed!r:.80}. Give one, or a list of {count}.")
        return seeds

    def _seed_np_random(self) -> None:
        """Give the vector a generator of its own, so that a draw from it changes no episode."""
        self._np_random_seed = self._seeds[0].origin
        self._np_random = self._known_random = generator(self._np_random_seed)

    def _is_over(self) -> bool:
        episodes = self._episodes
        return bool(episodes.summaries) or episodes.slot == self._max_episode_steps

    def _take_own(self, actions: Any) -> None:
        space = self.action_space
        batch = fitted(actions, space)
        if not space.contains(batch):
            raise InputError(f"the actions {actions!r:.80} are outside the space {space}")
        for at, action in enumerate(batches.iterate(space, batch)):
            self._episodes.take(at, action)

    def _observations(self) -> Any:
        episodes, space = self._episodes, self.single_observation_space
        if not episodes.options.observation:
            return episodes.observations.copy()
        each = list(map(episodes.observation, range(self.num_envs)))
        room: Any = batches.create_empty_array(space, self.num_envs)
        return batches.concatenate(space, each, room)

    def _info(self, **columns: Any) -> Info:
        episodes = self._episodes
        info: Info = {}
        if episodes.options.action:
            for at, parts in enumerate(episodes.parts):
                mask = parts.action.mask(episodes.shown(at))
                info = self._add_info(info, {"action_mask": mask}, at)
        else:
            columns["action_mask"] = self._masks.copy()
        for key, column in columns.items():
            info[key], info["_" + key] = column, self._all.copy()
        for at in range(len(episodes.summaries)):
            info = self._add_info(info, episodes.ending(at), at)
        return info


def _require_count(number: Any, name: str) -> None:
    if not (isinstance(number, int | np.integer) and number >= 1):
        raise InputError(f"{name} is {number!r}. It must be 1 or more.")
