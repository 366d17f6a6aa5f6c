"""Runs the simulator's slot in two halves, around the agent's decision. It can all be compiled."""

from typing import Any

from basestation.interface import Network, Slot, SlotCycle
from underlay.learning.action import DefaultAction
from underlay.learning.adapter import Steered
from underlay.learning.observation import DefaultObservation
from underlay.learning.reward import DefaultReward
from underlay.simulator.world import World


class EnvironmentPolicy(Steered):
    """Stands in for the agent, and holds the default parts.

    The reward reads the observation's running means, so only the observation hears of deliveries.
    """

    def __init__(self, network: Network, levels: int) -> None:
        super().__init__(network)
        self.observation = DefaultObservation(network)
        self.action = DefaultAction(network, levels)
        self.reward = DefaultReward(network)
        self.action.users, self.action.powers = self._users, self._powers

    def delivered(self, user: int, delay: float) -> None:
        self.observation.delivered(user, delay)


class SizingPolicy(EnvironmentPolicy):
    """Stands in for an agent whose action also says how many packets are sent."""

    def packets(self, slot: Slot, user: int) -> int:
        return self._bursts.packets(slot, user)


class Episode:
    """An episode is one run, whose slot is split in two at the agent's decision."""

    def __init__(self, world: World, cycle: SlotCycle, rows: tuple[Any, Any, Any, Any]) -> None:
        """Take `rows` as the places for this episode's action, observation, reward and mask."""
        self.world, self.cycle = world, cycle
        policy: EnvironmentPolicy = cycle.scheduler.policy  # type: ignore[assignment]
        self.action, policy.observation.values, self.reward, policy.action.allowed = rows

    def begin_slot(self) -> None:
        """Run the slot up to the decision, and fill in the observation, reward and mask."""
        scheduler = self.cycle.scheduler
        policy: EnvironmentPolicy = scheduler.policy  # type: ignore[assignment]
        self.world.begin(self.cycle)
        self.world.sense(self.cycle)
        scheduler.turn_to(0)
        policy.observation.observe(scheduler.shown)
        self.reward[0] = policy.reward.earned(policy.observation.means, self.cycle.slot)
        policy.action.find_allowed(scheduler.shown)

    def finish_slot(self, unpacks: bool) -> None:
        """Run the rest of the slot. With `unpacks`, first decode the default action."""
        policy: EnvironmentPolicy = self.cycle.scheduler.policy  # type: ignore[assignment]
        if unpacks:
            policy.action.unpack(self.action, self.cycle.scheduler.shown)
        self.world.finish(self.cycle)


def advance(episodes: Any, count: int, unpacks: bool, finishes: bool, begins: bool) -> None:
    """Finish the slot of each episode, and begin its next one.

    `unpacks` says that the default action is in use. `begins` is False at the end of a block.
    """
    for at in range(count):
        episode = episodes[at]
        if finishes:
            episode.finish_slot(unpacks)
        if begins:
            episode.begin_slot()
        else:
            episode.world.catch_up(episode.cycle)
