"""What a scheduling policy is, and what it may see. docs/policies.md is the guide.

Here users are indexes into arrays, from 0. Scenarios, messages and results number them from 1.
"""

import copy
import math
import statistics
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from underlay_core.arrays import Floats, IntRow, Ints
from underlay_core.model.cost import SLOPE_STEPS, power_target, tabulated_target
from underlay_core.model.link_budget import service_rate
from underlay_core.model.rates import rates_of
from underlay_core.scenario.schema import Scenario, User

IDLE = -1

_Element = TypeVar("_Element", bound=np.generic)


def read_only(array: NDArray[_Element]) -> NDArray[_Element]:
    view = array.view()
    view.flags.writeable = False
    return view


class Network:
    """What holds for the whole run. The arrays have one entry for each user.

    users          how many there are
    channels       how many of those there are
    rate           λ, in packets a slot; kept up to date for real traffic that states none
    delay_bound    d, in slots
    service_rate   μ, in packets a slot
    deadline       in slots, or infinity
    loss_bound     the share of its arrivals that may be dropped
    max_power      Pmax
    V, options     from the scenario's [policy] table
    seed           the run's seed, for a policy that draws random numbers
    """

    def __init__(self, scenario: Scenario, rate: Floats) -> None:
        users = scenario.users
        self.users = len(users)
        self.channels = len(scenario.channels)
        self._margin, self._rates = scenario.csi.applied_margin, rates_of(scenario.radio)
        self._has_deadlines, self._has_spectrum = scenario.has_deadlines, scenario.has_spectrum
        self.max_power = scenario.radio.max_power
        self._buffer = read_only(np.array([user.buffer for user in users]))
        self.deadline = read_only(np.array([user.deadline or np.inf for user in users], float))
        self.loss_bound = read_only(np.array([user.loss_bound for user in users]))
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

    def patience(self, user: int) -> float:
        """Its deadline, or if it has none its delay bound."""
        deadline = self.deadline[user]
        return float(deadline if deadline < math.inf else self.delay_bound[user])

    def target_delay(self, user: int, price: float) -> float:
        """The paper's r: the argmin over [0, d] of V·h(r) - price·r."""
        bound, table = self.delay_bound[user], self._table[user]
        if table >= 0:
            return tabulated_target(price / self.V, self._slopes[table], bound)
        return power_target(price, self.V * self._weight[user], self._exponent[user], bound)


def service_rates(scenario: Scenario) -> Floats:
    """The paper's μ, under the radio's limit. With a model for each channel, their mean."""
    radio, floor = scenario.radio, scenario.policy.gain_floor

    def of(user: User) -> float:
        pairs = map(user.on, range(len(scenario.channels)))
        rates = [service_rate(pair.direct, pair.interference, radio, floor) for pair in pairs]
        return statistics.mean(rates)

    return np.array([user.service_rate or of(user) for user in scenario.users])


class Channels:
    """All channels at the start of a slot. These arrays go by channel, and then by user:

    direct, interference, power, capacity   as in Slot

    These have one entry for each channel:

    sensed        whether its primary user is sensed on, which may be wrong
    chance_on     the probability that it is on, from that reading and its duty cycle
    noise         the noise that a grant assumes
    was_on        the feedback: whether it was on in the slot before
    was_metered   and the interference that it got then
    mean_limit    its mean interference limit, or infinity
    credit        how much of that is unspent
    """

    def __init__(self, by_link: Sequence[NDArray[Any]], by_channel: Sequence[NDArray[Any]]) -> None:
        count = len(by_channel[0])
        tables = (read_only(flat.reshape(count, -1)) for flat in by_link)
        self.direct, self.interference, self.power, self.capacity = tables
        sensed, chance_on, noise, was_on, was_metered, mean_limit, credit = map(
            read_only, by_channel
        )
        self.sensed, self.chance_on, self.noise = sensed, chance_on, noise
        self.was_on, self.was_metered = was_on, was_metered
        self.mean_limit, self.credit = mean_limit, credit


class Slot:
    """The start of one slot. The arrays are read-only, and are overwritten in the next slot.

    number         t, from 0
    channel        the one that the arrays below are for, from 0
    turn           how often `choose` has been called in this slot
    channels       all of them at once
    queue          the packets that each user could send now; 0 once it has a channel, or if away
    direct         γ̂, the estimated gain to the base station
    interference   ĝ, the estimated gain to the primary user
    power          the most power that each user may use
    capacity       the packets that this power carries
    head_age       t - floor(a) of each user's oldest packet, and 0 for an empty queue
    arrived, dropped, expired   each user's packets so far; the dropped include the expired
    """

    def __init__(
        self,
        queue: Ints,
        direct: Floats,
        interference: Floats,
        power: Floats,
        capacity: Ints,
        channels: Channels,
    ) -> None:
        self.number = self.channel = self.turn = 0
        self.channels = channels
        self.queue = read_only(queue)
        self.direct = read_only(direct)
        self.interference = read_only(interference)
        self.power = read_only(power)
        self.capacity = read_only(capacity)

    def _show_history(self, rows: list[Ints], has_ages: bool) -> None:
        """Ages that are not kept must be missing, and not 0."""
        self._head_age, self.arrived, self.dropped, self.expired = map(read_only, rows)
        if has_ages:
            self.head_age = self._head_age


class Policy:
    """Subclass this and write `choose`. The other methods are optional.

    The live page shows the attributes `virtual_queue` and `priority`, if a policy has them.
    """

    # Of a built-in policy: the attributes that a checkpoint stores, under these names.
    _SAVED: tuple[str, ...] = ()
    _READS_AGES = False
    _CLEAR_LEAD = 1.0
    _IS_FOR_PYTHON = False  # the simulator does not try to compile it

    def __init__(self, network: Network) -> None:
        self.network = network

    def choose(self, slot: Slot) -> int:
        """Called in every slot: the index of the user who sends, or IDLE.

        Choosing a user whose queue is empty leaves the slot idle. With several channels, it is
        called for each one that is open.
        """
        raise NotImplementedError

    def assign(self, slot: Slot) -> IntRow:
        """In place of `choose`: for every channel at once, its user or IDLE. No user twice."""
        raise NotImplementedError

    def power(self, slot: Slot, user: int) -> float:
        """The chosen user's power. More than `slot.power[user]` is cut down to that."""
        return float(slot.power[user])

    def delivered(self, user: int, delay: float) -> None:
        """Called for every packet that gets through, with its delay in slots."""

    def frame_ended(self) -> None:
        """Called before `choose` in a slot that finds all queues empty after one that did not."""

    def _priority_ranks(self, network: Network) -> Floats:
        """One who ranks _CLEAR_LEAD times above another would gain nothing more on that one."""
        return np.zeros(network.users)


def assigns(policy: Policy, has_spectrum: bool) -> bool:
    """Whether `assign` is called. A subclass that overrides only `choose` means that one."""
    order = type(policy).__mro__
    assign, choose = (
        next(at for at, kind in enumerate(order) if name in vars(kind))
        for name in ("assign", "choose")
    )
    return (
        order[assign] is not Policy
        and assign <= choose
        and (has_spectrum or order[choose] is Policy)
    )


def is_choice(user: int, users: int) -> bool:
    return IDLE <= user < users


def is_power(power: float) -> bool:
    return power >= 0.0
