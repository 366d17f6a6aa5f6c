"""The built-in policies, and how a scenario's choice becomes a policy object."""

from basestation.policies.channel_aware import ChannelAware
from basestation.policies.doic import Doic
from basestation.policies.fixed_priority import FixedPriority
from basestation.policies.max_weight import MaxWeight
from basestation.policies.proportional_fair import ProportionalFair
from basestation.policies.round_robin import RoundRobin
from basestation.policy import Network, Policy
from underlay_core.errors import InputError
from underlay_core.scenario.schema import PolicyChoice
from underlay_core.usercode import blame
from underlay_core.wording import suggestion

BUILT_IN: dict[str, type[Policy]] = {
    "doic": Doic,
    "channel-aware": ChannelAware,
    "round-robin": RoundRobin,
    "fixed-priority": FixedPriority,
    "max-weight": MaxWeight,
    "proportional-fair": ProportionalFair,
}


def find_policy(choice: PolicyChoice) -> type[Policy]:
    if choice.loaded is None:
        if choice.name not in BUILT_IN:
            raise InputError(
                f"'policy.name' is {choice.name!r}. It must be one of {', '.join(BUILT_IN)}, "
                f"or your own as file.py:Name.{suggestion(choice.name, BUILT_IN)}"
            )
        return BUILT_IN[choice.name]
    found = choice.loaded.find(choice.name)
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"{choice.name} must be a subclass of underlay.Policy")
    if found.choose is Policy.choose:
        raise InputError(f"{choice.name} needs a method choose(self, slot)")
    return found


def make_policy(choice: PolicyChoice, network: Network) -> Policy:
    kind = find_policy(choice)
    if choice.loaded is None:
        return kind(network)
    try:
        return kind(network)
    except (Exception, SystemExit) as error:
        raise InputError(blame(error, choice.loaded.path)) from None
