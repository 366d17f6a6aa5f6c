"""What a scheduling policy is, and what it may see. docs/policies.md is the guide.

Here users are indexes into arrays, from 0. Scenarios, messages and results number them from 1.
"""

import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from underlay_core.arrays import Floats, Ints
from underlay_core.model.cost import SLOPE_STEPS, power_target, tabulated_target
from underlay_core.model.link_budget import service_rate
from underlay_core.scenario.schema import Scenario

IDLE = -1

_Element = TypeVar("_Element", bound=np.generic)


def read_only(array: NDArray[_Element]) -> NDArray[_Element]:
    view = array.view()
    view.flags.writeable = False
    return view


class Network:
    """What holds for the whole run. The arrays have one entry for each user.

    users          how many there are
    rate           λ, in packets a slot; kept up to date for real traffic that states none
    delay_bound    d, in slots
    service_rate   μ, in packets a slot
    V, options     from the scenario's [policy] table
    seed           the run's seed, for a policy that draws random numbers
    """

    def __init__(self, scenario: Scenario, rate: Floats) -> None:
        users = scenario.users
        self.users = len(users)
        self.rate = read_only(rate)
        self.delay_bound = read_only(np.array([user.delay_bound for user in users]))
        self.service_rate = read_only(service_rates(scenario))
        self.V = scenario.policy.V
        self.options: dict[str, Any] = copy.deepcopy(scenario.policy.options)
        self.seed = scenario.seed

        self._weight = read_only(np.array([user.cost.weight for user in users]))
        self._exponent = read_only(np.array([user.cost.exponent for user in users]))
        # A cost function of the user's own is tabulated, so any Python runs at compiled speed.
        keys = [(user.cost, user.delay_bound) if user.cost.function else None for user in users]
        tabled = list(dict.fromkeys(key for key in keys if key))
        slopes = np.array([cost.slopes(bound) for cost, bound in tabled])
        self._slopes = read_only(slopes.reshape(len(tabled), SLOPE_STEPS))
        self._table = read_only(np.array([tabled.index(key) if key else -1 for key in keys]))

    def target_delay(self, user: int, price: float) -> float:
        """The paper's r: the argmin over [0, d] of V·h(r) - price·r."""
        bound, table = self.delay_bound[user], self._table[user]
        if table >= 0:
            return tabulated_target(price / self.V, self._slopes[table], bound)
        return power_target(price, self.V * self._weight[user], self._exponent[user], bound)


def service_rates(scenario: Scenario) -> Floats:
    radio, floor = scenario.radio, scenario.policy.gain_floor
    return np.array(
        [
            user.service_rate or service_rate(user.direct, user.interference, radio, floor)
            for user in scenario.users
        ]
    )


class Slot:
    """The start of one slot. The arrays are read-only, and are overwritten in the next slot.

    number         t, from 0
    queue          the packets that each user could send now
    direct         γ̂, the estimated gain to the base station
    interference   ĝ, the estimated gain to the primary user
    power          the most power that each user may use
    capacity       the packets that this power carries
    """

    def __init__(
        self, queue: Ints, direct: Floats, interference: Floats, power: Floats, capacity: Ints
    ) -> None:
        self.number = 0
        self.queue = read_only(queue)
        self.direct = read_only(direct)
        self.interference = read_only(interference)
        self.power = read_only(power)
        self.capacity = read_only(capacity)


class Policy:
    """Subclass this and write `choose`. The other methods are optional.

    The live page shows the attributes `virtual_queue` and `priority`, if a policy has them.
    """

    # Of a built-in policy: the attributes that a checkpoint stores, under these names.
    _SAVED: tuple[str, ...] = ()

    def __init__(self, network: Network) -> None:
        self.network = network

    def choose(self, slot: Slot) -> int:
        """Called in every slot: the index of the user who sends, or IDLE.

        Choosing a user whose queue is empty leaves the slot idle.
        """
        raise NotImplementedError

    def power(self, slot: Slot, user: int) -> float:
        """The chosen user's power. More than `slot.power[user]` is cut down to that."""
        return float(slot.power[user])

    def delivered(self, user: int, delay: float) -> None:
        """Called for every packet that gets through, with its delay in slots."""

    def frame_ended(self) -> None:
        """Called before `choose` in a slot that finds all queues empty after one that did not."""

    def _clearly_leads(self, others: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which users would gain nothing on these others, however long they stayed behind."""
        return np.ones_like(others)


def is_choice(user: int, users: int) -> bool:
    return IDLE <= user < users


def is_power(power: float) -> bool:
    return power >= 0.0
