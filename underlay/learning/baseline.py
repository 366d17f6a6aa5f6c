"""Lets a policy act in an environment, through the environment's action space."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from basestation.interface import IDLE, Scheduler, Slot, make_policy
from underlay.learning.action import Action, allowed_powers, writes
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
        self._scheduler: Scheduler
        self._part: Action
        self._action: Any = None
        self._has_started = self._has_warned = False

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
        """Make the policy anew. The environment calls this when an episode begins.

        It gets a scheduler of its own, which shares all arrays with the episode's.
        """
        run = self._episodes.runs[0]
        self._scheduler = copy.copy(run.scheduler)
        self._scheduler.use(make_policy(self._choice, run.scheduler.network), run.scenario)
        self._part = self._episodes.parts[0].action or self._episodes.default_action
        self._episodes.listeners[0].append(self._scheduler.policy)
        self._has_started = True
        self.think()

    def think(self) -> None:
        """Work out this slot's action. The environment calls this when the agent is to act."""
        if not self._has_started:
            return
        if self._episodes.acts_before_sensing:
            self._choose_sensing()
            return
        if self._scheduler.names_channels and self._part.network._chooses_sensing:
            self._ask_for_channels()  # the policy may count on that call
            self._warn(
                "channels to sense", "With action=underlay.SensingAction the space has them."
            )
        users, powers, sizes = self._ask_for_grants()
        self._action = self._part.encode_bursts(users, powers, sizes, self._episodes.shown(0))
        self._compare_bursts(users, powers, sizes)

    def follow(self) -> None:
        """Let the policy see the readings. The environment calls this after an agent's sensing."""
        if not self._has_started:
            return
        users, powers, sizes = self._ask_for_grants()
        slot = self._episodes.shown(0)
        named = np.ravel(self._part.decode(self._action, slot)[0])
        can_send = (slot.queue[named] > 0) & (allowed_powers(named, slot) > 0)
        if (np.where(can_send, named, IDLE) != users).any():
            self._warn("senders", self._remedy("DefaultAction"))
        self._compare_bursts(users, powers, sizes)

    def _choose_sensing(self) -> None:
        channels, slot = self._ask_for_channels(), self._episodes.shown(0)
        self._action = self._part.encode_sensing(channels, slot)
        if set(np.ravel(self._part.sense(self._action, slot))) != set(channels):
            self._warn("channels to sense", "An action of your own can have them.")

    def _ask_for_channels(self) -> Ints:
        """Return the channels that the policy would sense, without sensing them."""
        self._episodes.fetched(0)
        sensor = self._scheduler.sensor
        with _put_back(sensor.scanned, sensor.last_scanned):
            self._scheduler.choose_sensing()
            return np.flatnonzero(sensor.scanned)

    def _ask_for_grants(self) -> tuple[Ints, Floats, Ints]:
        """Return each channel's user, power and packets, as the policy would grant them."""
        scheduler = self._scheduler
        if self._episodes.fetched(0).cycle.ends_frame():
            scheduler.policy.frame_ended()
        # Deciding hides those who get a channel, and cuts their capacities to their powers.
        with _put_back(scheduler.queue, scheduler.head_age, scheduler.budgets.capacity):
            scheduler.decide()
        scheduler.turn_to(0)
        return np.array(scheduler.user), np.array(scheduler.power), np.array(scheduler.packets)

    def _compare_bursts(self, users: Ints, powers: Floats, sizes: Ints) -> None:
        """Warn if this slot's action leads to other powers or sizes than the policy's."""
        slot = self._episodes.shown(0)
        used_powers = self._powers_of(users, slot)
        used_sizes = np.minimum(self._sizes_of(slot), slot.queue[users])
        if (used_sizes != sizes)[users >= 0].any():
            self._warn("burst sizes", self._remedy("BurstAction"))
        elif (used_powers != powers)[users >= 0].any():
            self._warn("powers", self._remedy("PowerAction"))

    def _powers_of(self, users: Ints, slot: Slot) -> Floats:
        """Return the powers that this slot's action leads to."""
        allowed, given = allowed_powers(users, slot), self._part.decode(self._action, slot)[1]
        return allowed if given is None else np.minimum(allowed, given)

    def _sizes_of(self, slot: Slot) -> Any:
        """Return the packets that this slot's action asks for, at the policy's powers."""
        if not writes(self._part, "burst_sizes"):
            return self._scheduler.capacity
        sizes = np.asarray(self._part.burst_sizes(self._action, slot), np.int64)
        return np.minimum(sizes, self._part.network._rates.max_packets)

    def _remedy(self, action: str) -> str:
        """Say how to get what is lacking. `action` has it, if the policy chooses nothing more."""
        if self._episodes.acts_before_sensing and self._scheduler.names_channels:
            return "A subclass of underlay.SensingAction can have them."
        if self._scheduler.sizes_bursts:
            action = "BurstAction"
        return f"With action=underlay.{action} the space has them."

    def _warn(self, lacking: str, remedy: str) -> None:
        """Say once that the action cannot express the policy's choice."""
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "this action space lacks the %s that %s chooses, so the baseline is not the "
                "policy itself. %s",
                lacking,
                self._choice.name,
                remedy,
            )


@contextlib.contextmanager
def _put_back(*rows: Any) -> Iterator[None]:
    """Undo afterwards whatever is written to these arrays."""
    saved = list(map(np.array, rows))
    try:
        yield
    finally:
        for row, values in zip(rows, saved, strict=True):
            np.asarray(row)[:] = values
