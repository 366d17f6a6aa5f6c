"""Offers one episode at a time as a Gymnasium environment."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle
from numpy.typing import NDArray

from basestation.interface import Policy
from underlay.learning.action import ActionMaker, as_mask
from underlay.learning.baseline import Baseline
from underlay.learning.episodes import Episodes, Info, Options
from underlay.learning.keywords import naming_unknown_options
from underlay.learning.observation import ObservationMaker
from underlay.learning.reward import RewardMaker
from underlay.learning.seeds import Seeds, warn_of_copies
from underlay_core.errors import RunError
from underlay_core.scenario.loading import change_scenario, load_or_change
from underlay_core.scenario.schema import Scenario


class Environment(gymnasium.Env[Any, Any], EzPickle):
    """This runs a scenario as a Gymnasium environment. `underlay.make_env` describes the arguments.

    A copy or a pickle is a new environment with the same arguments, which has not been reset.

    Attributes:
        scenario: The scenario, with the changes applied.
    """

    metadata: ClassVar[Info] = {"render_modes": []}  # type: ignore[misc]

    @naming_unknown_options
    def __init__(
        self,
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
    ) -> None:
        self.scenario = load_or_change(scenario, changes)
        options = Options(power_levels, observation, action, reward, random_start, compile)
        EzPickle.__init__(self, self.scenario, **options._asdict())
        self._episodes = Episodes(self.scenario, 1, options)
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._seeds = Seeds(self.scenario.seed)
        self._np_random, self._np_random_seed = self._seeds.random, self._seeds.origin
        self._baselines: list[Baseline] = []
        self._mask: Any = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Begin an episode.

        Args:
            seed: The episode's seed, from 0 to 2^63 - 1. Without one, the first episode has the
                scenario's seed, and later ones draw theirs from `np_random`.
            options: Ignored.

        Returns:
            The observation of slot 0, and an info with its `action_mask` and the `seed`.

        Raises:
            InputError: If the seed is wrong, or an observation of your own is outside its space.
        """
        episodes, seeds = self._episodes, self._seeds
        if self.np_random is not seeds.random:  # the user has set another
            seeds.draw_from(self.np_random)
        warn_of_copies(episodes, is_unseeded=seed is None and not seeds.has_begun)
        used = seeds.next(seed)
        if self.np_random is not seeds.random:
            self._np_random, self._np_random_seed = seeds.random, used
        episodes.reset([used])
        for baseline in self._baselines:
            baseline.start()
        return episodes.observation(0), {**self._info(), "seed": used}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        """Run one slot.

        Args:
            action: A member of `action_space`. A power above the limits is cut down to them.

        Returns:
            The next slot's observation, this slot's reward, False (an episode never terminates),
            whether this was the last slot, and an info with the next `action_mask`. The last
            info also has the episode's `digest`, `summary` and `scenario`.

        Raises:
            InputError: If the action is outside the space, in which case the slot is not run, or
                if a part of your own returns something wrong.
            RunError: If no episode is under way.
        """
        episodes = self._episodes
        episodes.require_running()
        if episodes.options.action:
            episodes.take(0, action)
        elif self._is_one_number(action):
            episodes.actions[0, 0] = action
        else:
            episodes.actions[0] = episodes.default_action.checked(action)
        if episodes.acts_before_sensing and self._baselines:
            episodes.sense()
            for baseline in self._baselines:
                baseline.follow()
        episodes.step()
        reward, observation, info = episodes.reward(0), episodes.observation(0), self._info()
        if not episodes.is_running:
            return observation, reward, False, True, info | episodes.ending(0)
        for baseline in self._baselines:
            baseline.think()
        return observation, reward, False, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return this slot's mask as one row of booleans, which is how sb3-contrib asks for it.

        Raises:
            RunError: Before the first reset, or if the action has no mask of that form.
        """
        if self._mask is None or isinstance(self._mask, dict):
            raise RunError("there is no such mask before reset(), or with this kind of action")
        rows = self._mask if isinstance(self._mask, tuple) else [self._mask]
        return np.concatenate(rows).astype(bool)

    def baseline(self, policy: str | type[Policy]) -> Baseline:
        """Make an agent of a policy, to be used as in `env.step(agent())`.

        It follows whole episodes. If this one has had a step already, it begins at the next reset.

        Args:
            policy: A built-in policy's name, "file.py:Name", or a subclass of `Policy`.

        Returns:
            A callable that gives the policy's action for the current slot.

        Raises:
            InputError: If there is no such policy.
        """
        choice = change_scenario(self.scenario, {"policy.name": policy}).policy
        made = Baseline(self._episodes, choice)
        if self._episodes.is_running and self._episodes.slot == 0:
            made.start()
        self._baselines.append(made)
        return made

    def _is_one_number(self, action: Any) -> bool:
        """Recognise the usual action. Checking it as an array would take most of a step's time."""
        episodes = self._episodes
        is_number = type(action) in (int, np.int64) and episodes.actions.size == 1
        return is_number and 0 <= action < episodes.default_action.choices

    def _info(self) -> Info:
        episodes = self._episodes
        if own := episodes.parts[0].action:
            self._mask = own.mask(episodes.shown(0))
        else:
            self._mask = as_mask(episodes.masks[0].copy())
        return {"action_mask": self._mask}
