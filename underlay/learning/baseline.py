"""Lets a policy act in an environment, through the environment's action space."""

from typing import Any, NoReturn

import numpy as np

from basestation.interface import Slot, assigns, has_own, make_policy, unguarded
from underlay.learning.action import Action, allowed_powers, sizes_bursts
from underlay.learning.episodes import Episodes
from underlay_core.arrays import Floats, Ints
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
        self._sizes_bursts = has_own(unguarded(self._policy), "packets")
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
        agent = scheduler.policy, scheduler.assigns, scheduler._sizes_bursts
        scheduler.policy, scheduler.assigns = self._policy, self._assigns
        scheduler._sizes_bursts = self._sizes_bursts
        try:
            scheduler.decide()
        finally:
            scheduler.policy, scheduler.assigns, scheduler._sizes_bursts = agent
            np.asarray(scheduler.queue)[:] = queue
            np.asarray(scheduler.head_age)[:] = head_age
            scheduler.turn_to(0)
        users, powers = np.array(scheduler.user), np.array(scheduler.power)
        part, slot = episodes.parts[0].action or episodes.default_action, episodes.shown(0)
        sizes = np.array(scheduler.packets)
        self._action = part.encode_bursts(users, powers, sizes, slot)

        used_powers = self._powers_of(part, users, slot)
        used_sizes = np.minimum(self._sizes_of(part, scheduler.capacity, slot), queue[users])
        if (used_sizes != sizes)[users >= 0].any():
            self._warn("burst sizes", "BurstAction")
        elif (used_powers != powers)[users >= 0].any():
            self._warn("powers", "BurstAction" if self._sizes_bursts else "PowerAction")

    def _powers_of(self, part: Action, users: Ints, slot: Slot) -> Floats:
        """Return the powers that this slot's action leads to."""
        allowed, given = allowed_powers(users, slot), part.decode(self._action, slot)[1]
        return allowed if given is None else np.minimum(allowed, given)

    def _sizes_of(self, part: Action, capacities: Any, slot: Slot) -> Any:
        """Return the packets that this slot's action asks for, at the policy's powers."""
        if not sizes_bursts(part):
            return capacities
        sizes = np.asarray(part.burst_sizes(self._action, slot), np.int64)
        return np.minimum(sizes, part.network._rates.max_packets)

    def _warn(self, lacking: str, remedy: str) -> None:
        """Say once that the action cannot express the policy's choice."""
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "this action space lacks the %s that %s chooses, so the baseline is not the "
                "policy itself. With action=underlay.%s it is.",
                lacking,
                self._choice.name,
                remedy,
            )
