"""The built-in policies, and how a scenario's choice becomes a policy object."""

from basestation.scheduling.external.policy import External
from basestation.scheduling.guard import Guard, policy_class
from basestation.scheduling.policies.channel_aware import ChannelAware
from basestation.scheduling.policies.doic import Doic
from basestation.scheduling.policies.edf import Edf
from basestation.scheduling.policies.fixed_priority import FixedPriority
from basestation.scheduling.policies.largest_debt import LargestDebt
from basestation.scheduling.policies.m_lwdf import MLwdf
from basestation.scheduling.policies.max_age import MaxAge
from basestation.scheduling.policies.max_weight import MaxWeight
from basestation.scheduling.policies.proportional_fair import ProportionalFair
from basestation.scheduling.policies.round_robin import RoundRobin
from basestation.scheduling.policy import Network, Policy
from underlay_core.errors import InputError
from underlay_core.program.wording import suggestion
from underlay_core.scenario.schema import PolicyChoice, Scenario
from underlay_core.usercode.program import Program

BUILT_IN: dict[str, type[Policy]] = {
    "doic": Doic,
    "channel-aware": ChannelAware,
    "round-robin": RoundRobin,
    "fixed-priority": FixedPriority,
    "max-weight": MaxWeight,
    "proportional-fair": ProportionalFair,
    "edf": Edf,
    "m-lwdf": MLwdf,
    "largest-debt": LargestDebt,
    "max-age": MaxAge,
}


def rivals(scenario: Scenario) -> list[str]:
    """Name the built-in policies worth comparing. Some are made for one kind of problem."""
    suits = {
        "doic": not scenario.has_full_buffers,
        "edf": scenario.has_deadlines,
        "m-lwdf": scenario.has_deadlines,
        "largest-debt": scenario.has_deadlines,
        "max-age": any(user.keeps_newest for user in scenario.users),
    }
    return [name for name in BUILT_IN if suits.get(name, True)]


def make_policy(choice: PolicyChoice, network: Network) -> Policy:
    """Make the chosen policy. A user's own comes inside a Guard."""
    if choice.is_external:
        return External(network, choice)
    if choice.loaded:
        return Guard(Program(choice.loaded), choice.name, network)
    return check_policy(choice)(network)


def check_policy(choice: PolicyChoice) -> type[Policy]:
    """Find the chosen policy's class without making a policy, or raise InputError."""
    if choice.is_external:
        return External
    if choice.loaded:
        return policy_class(Program(choice.loaded), choice.name)
    if choice.name not in BUILT_IN:
        raise InputError(
            f"'policy.name' is {choice.name!r}. It must be one of {', '.join(BUILT_IN)}, "
            f"or your own: file.py:Name, function.m or program.{suggestion(choice.name, BUILT_IN)}"
        )
    return BUILT_IN[choice.name]
