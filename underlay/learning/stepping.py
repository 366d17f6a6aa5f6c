"""Runs the simulator's slot in two halves, around the agent's decision. It can all be compiled."""

from typing import Any, NamedTuple

from basestation.interface import Network, SlotCycle
from underlay.learning.observation import DefaultObservation
from underlay.learning.parts import default_action
from underlay.learning.reward import DefaultReward
from underlay.learning.steering import Steered
from underlay.simulator.world import World


class OwnParts(NamedTuple):
    """These are one episode's parts that the user wrote. None stands for the default part."""

    observation: Any
    action: Any
    reward: Any


class EnvironmentPolicy(Steered):
    """Stands in for the agent, and holds the default parts and the user's `own`.

    The reward reads the observation's running means, so only the observation hears of deliveries.
    """

    def __init__(self, network: Network, levels: int, own: OwnParts) -> None:
        self.action = default_action(network, levels)
        super().__init__(network, own.action or self.action)
        self.own = own
        self.observation = DefaultObservation(network)
        self.reward = DefaultReward(network)
        self.action.users, self.action.powers = self._users, self._powers

    def delivered(self, user: int, delay: float) -> None:
        self.observation.delivered(user, delay)


class Episode:
    """An episode is one run, whose slot is split in two at the agent's decision.

    That comes before sensing if the action names the channels to sense, and otherwise after it.
    """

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
        if not policy._acts_before_sensing:
            self.world.sense(self.cycle)
        scheduler.turn_to(0)
        policy.observation.observe(scheduler.shown)
        self.reward[0] = policy.reward.earned(policy.observation.means, self.cycle.slot)
        policy.action.find_allowed(scheduler.shown)

    def sense_as_told(self, unpacks: bool) -> None:
        """Sense the channels that the agent named. With `unpacks`, they are the default action."""
        policy: EnvironmentPolicy = self.cycle.scheduler.policy  # type: ignore[assignment]
        if unpacks:
            policy._name_channels(self.action)
        self.world.sense(self.cycle)
        self.cycle.scheduler.turn_to(0)

    def finish_slot(self, unpacks: bool) -> None:
        """Run the rest of the slot. With `unpacks`, first decode the default action."""
        policy: EnvironmentPolicy = self.cycle.scheduler.policy  # type: ignore[assignment]
        if unpacks:
            policy.action.unpack(self.action, self.cycle.scheduler.shown)
        self.world.finish(self.cycle)


def advance(
    episodes: Any, count: int, unpacks: bool, senses: bool, finishes: bool, begins: bool
) -> None:
    """Take each episode through these of its steps: sense as told, finish, begin the next slot.

    `unpacks` says that the default action is in use. `begins` is False at the end of a block.
    """
    for at in range(count):
        episode = episodes[at]
        if senses:
            episode.sense_as_told(unpacks)
        if finishes:
            episode.finish_slot(unpacks)
        if begins:
            episode.begin_slot()
        elif finishes:
            episode.world.catch_up(episode.cycle)
