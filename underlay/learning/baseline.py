"""A policy that acts in an environment, through its action space."""

from typing import Any

import numpy as np

from basestation.interface import make_policy, way_to_ask
from underlay.learning.episodes import Episodes
from underlay_core.errors import RunError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import PolicyChoice


class Baseline:
    """Call it for the policy's action in this slot. It is asked in every slot, called or not."""

    def __init__(self, episodes: Episodes, choice: PolicyChoice) -> None:
        self._episodes, self._choice = episodes, choice
        self._policy: Any = None
        self._action: Any = None
        self._has_warned = False

    def __call__(self, observation: Any = None, mask: Any = None) -> Any:
        """It sees the slot itself. The arguments let it stand in an agent's place."""
        self._episodes.require_running()
        if self._action is None:
            raise RunError("a baseline follows whole episodes: call reset() first")
        return self._action

    def start(self) -> None:
        run = self._episodes.runs[0]
        self._policy = make_policy(self._choice, run.scheduler.network)
        self._asking = way_to_ask(getattr(self._policy, "policy", self._policy), run.scenario)
        self._episodes.listeners[0].append(self._policy)
        self.think()

    def think(self) -> None:
        """The scheduler's own decision, with this policy in the agent's place for a moment."""
        if self._policy is None:
            return
        episodes, run = self._episodes, self._episodes.fetched(0)
        scheduler, queue = run.scheduler, np.array(run.scheduler.queue)
        if run.cycle.ends_frame():
            self._policy.frame_ended()
        scheduler.policy = self._policy
        try:
            self._asking.ask(scheduler)
        finally:
            scheduler.policy = run.policy
            np.asarray(scheduler.queue)[:] = queue
            scheduler.turn_to(0)
        users, powers = np.array(scheduler.user), np.array(scheduler.power)
        part, slot = episodes.parts[0][1] or episodes.default_action, episodes.shown(0)
        self._action = part.encode(users, powers, slot)
        self._mind_powers(part.decode(self._action, slot)[1], users, powers, slot)

    def _mind_powers(self, given: Any, users: Any, wanted: Any, slot: Any) -> None:
        allowed = slot.channels.power[np.arange(len(users)), users]
        used = allowed if given is None else np.minimum(allowed, given)
        if not self._has_warned and (used != wanted)[users >= 0].any():
            self._has_warned = True
            log.warning(
                "this action space lacks the powers that %s chooses, so the baseline is not the "
                "policy itself. With action=underlay.PowerAction it is.",
                self._choice.name,
            )
