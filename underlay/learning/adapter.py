"""Runs a trained agent as a policy."""

from typing import Any

from basestation.interface import Network, Slot
from underlay.learning.action import Action, ActionMaker
from underlay.learning.number_types import action_fitter, observation_fitter
from underlay.learning.observation import DefaultObservation, Observation, ObservationMaker
from underlay.learning.parts import default_action, made, require_one_action
from underlay.learning.steering import Steered
from underlay_core.arrays import Ints


class AgentPolicy(Steered):
    """This runs a trained agent as a policy. Subclass this and write `act`, and `load` for weights.

    The agent sees and does what it would in the environment, if the attributes `observation`,
    `action` and `power_levels` of the class are those that it was trained with.

    Args:
        network: What holds for the whole run.

    Attributes:
        observation, action, power_levels: Set these on your class as you set the arguments of
            `make_env` in training.
        model: What `load` returned.
        compiled: False, because an agent always runs as Python.

    Raises:
        InputError: If one of those three attributes is wrong.
    """

    # These are outside `vars`, so that no checkpoint holds the weights or a space.
    __slots__ = ("_fit_action", "_fit_observation", "model")

    observation: ObservationMaker = DefaultObservation
    action: ActionMaker | None = None
    power_levels = 1

    compiled = False

    def __init__(self, network: Network) -> None:
        own = type(self).action
        require_one_action(own, self.power_levels)
        self._observation = made(type(self).observation, Observation, network)
        self._action = (
            made(own, Action, network) if own else default_action(network, self.power_levels)
        )
        super().__init__(network, self._action)
        self._early_action: Any = None  # this slot's, if the agent acts before sensing
        self._fit_observation = observation_fitter(self._observation)
        self._fit_action = action_fitter(self._action)
        self.model = self.load()

    def load(self) -> Any:
        """Load and return the agent's model, which becomes `self.model`. By default it is None.

        This is called once, and again when a base station is restarted.
        """

    def act(self, observation: Any, mask: Any) -> Any:
        """Return the agent's action for a slot. It is called once in every slot.

        Args:
            observation: What the environment would return for this slot.
            mask: What it would give as `info["action_mask"]`.

        Returns:
            The action, as `env.step` takes it.
        """
        raise NotImplementedError(
            f"{type(self).__name__} needs a method act(self, observation, mask)"
        )

    def choose(self, slot: Slot) -> int:
        """Ask the agent, and return the index of the user who sends on the one channel, or IDLE."""
        self._before_sending(slot)
        return super().choose(slot)

    def assign(self, slot: Slot) -> Ints:
        """Ask the agent, and return each channel's user as an index, or IDLE."""
        self._before_sending(slot)
        return super().assign(slot)

    def delivered(self, user: int, delay: float) -> None:
        """Tell the observation of a packet of that user, with its delay in slots."""
        self._observation.delivered(user, delay)

    def _before_sensing(self, slot: Slot) -> None:
        self._early_action = self._ask(slot)
        self._take_sensing(self._action, self._early_action, slot)

    def _before_sending(self, slot: Slot) -> None:
        action = self._early_action if self._acts_before_sensing else self._ask(slot)
        self._take_sending(self._action, action, slot)

    def _ask(self, slot: Slot) -> Any:
        observation = self._fit_observation(self._observation.observe(slot))
        return self._fit_action(self.act(observation, self._action.mask(slot)))
