"""Lets a policy act in an environment, through the environment's action space."""

from typing import Any, NoReturn

import numpy as np

from basestation.interface import assigns, make_policy, unguarded
from underlay.learning.action import allowed_powers
from underlay.learning.episodes import Episodes
from underlay_core.errors import RunError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import PolicyChoice


class Baseline:
    """A baseline is a policy that acts as an agent. An environment's `baseline` method makes it.

    The policy is asked in every slot and told of every delivery, whether or not its action is used.
    """

    def __init__(self, episodes: Episodes, choice: PolicyChoice) -> None:
        self._episodes, self._choice = episodes, choice
        self._policy: Any = None
        self._action: Any = None
        self._has_warned = False

    def __call__(self, observation: Any = None, mask: Any = None) -> Any:
        """Return the policy's action for the current slot, as a member of the action space.

        Args:
            observation, mask: Ignored, since the policy sees the slot itself. They let a baseline
                stand in an agent's place.

        Raises:
            RunError: If no episode is under way, or if this one began before the baseline did.
        """
        self._episodes.require_running()
        if self._action is None:
            raise RunError("a baseline follows whole episodes: call reset() first")
        return self._action

    def __reduce__(self) -> NoReturn:
        raise RunError(
            "a baseline cannot be copied, since it follows one environment. "
            "Copy the environment, and call baseline() on the copy."
        )

    def start(self) -> None:
        """Make the policy anew. The environment calls this when an episode begins."""
        run = self._episodes.runs[0]
        self._policy = make_policy(self._choice, run.scheduler.network)
        self._assigns = assigns(unguarded(self._policy), run.scenario)
        self._episodes.listeners[0].append(self._policy)
        self.think()

    def think(self) -> None:
        """Work out this slot's action. The environment calls this when a slot begins.

        The scheduler decides as usual, with this policy in the agent's place for a moment.
        """
        if self._policy is None:
            return
        episodes, run = self._episodes, self._episodes.fetched(0)
        scheduler = run.scheduler
        # Asking hides those who get a channel, and the agent must still see them.
        queue, head_age = np.array(scheduler.queue), np.array(scheduler.head_age)
        if run.cycle.ends_frame():
            self._policy.frame_ended()
        agent = scheduler.policy, scheduler.assigns
        scheduler.policy, scheduler.assigns = self._policy, self._assigns
        try:
            scheduler.decide()
        finally:
            scheduler.policy, scheduler.assigns = agent
            np.asarray(scheduler.queue)[:] = queue
            np.asarray(scheduler.head_age)[:] = head_age
            scheduler.turn_to(0)
        users, powers = np.array(scheduler.user), np.array(scheduler.power)
        part, slot = episodes.parts[0].action or episodes.default_action, episodes.shown(0)
        self._action = part.encode(users, powers, slot)
        self._mind_powers(part.decode(self._action, slot)[1], users, powers, slot)

    def _mind_powers(self, given: Any, users: Any, wanted: Any, slot: Any) -> None:
        """Warn once if the action's powers, `given`, are not those that the policy `wanted`."""
        allowed = allowed_powers(users, slot)
        used = allowed if given is None else np.minimum(allowed, given)
        if not self._has_warned and (used != wanted)[users >= 0].any():
            self._has_warned = True
            log.warning(
                "this action space lacks the powers that %s chooses, so the baseline is not the "
                "policy itself. With action=underlay.PowerAction it is.",
                self._choice.name,
            )
