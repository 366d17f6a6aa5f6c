"""The built-in policies, and how a scenario's choice becomes a policy object."""

import numpy as np

from basestation.guard import Guard
from basestation.policies.channel_aware import ChannelAware
from basestation.policies.doic import Doic
from basestation.policies.fixed_priority import FixedPriority
from basestation.policies.max_weight import MaxWeight
from basestation.policies.proportional_fair import ProportionalFair
from basestation.policies.round_robin import RoundRobin
from basestation.policy import Network, Policy
from underlay_core.errors import InputError
from underlay_core.scenario.schema import PolicyChoice, Scenario
from underlay_core.usercode.program import Program
from underlay_core.wording import suggestion

BUILT_IN: dict[str, type[Policy]] = {
    "doic": Doic,
    "channel-aware": ChannelAware,
    "round-robin": RoundRobin,
    "fixed-priority": FixedPriority,
    "max-weight": MaxWeight,
    "proportional-fair": ProportionalFair,
}


def make_policy(choice: PolicyChoice, network: Network) -> Policy:
    """A user's own policy comes inside a Guard."""
    if choice.loaded:
        return Guard(Program(choice.loaded, "policy.files"), choice.name, network)
    if choice.name not in BUILT_IN:
        raise InputError(
            f"'policy.name' is {choice.name!r}. It must be one of {', '.join(BUILT_IN)}, "
            f"or your own as file.py:Name.{suggestion(choice.name, BUILT_IN)}"
        )
    return BUILT_IN[choice.name](network)


def check_policy(scenario: Scenario) -> None:
    """Build the policy and the cost functions, which raises InputError if one is wrong."""
    rates = np.array([user.traffic.mean_rate for user in scenario.users])
    make_policy(scenario.policy, Network(scenario, rates))
