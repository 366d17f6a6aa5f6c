"""Says what was understood of a scenario, for `underlay check`: as JSON, or for a person."""

from underlay.terminal.check.description import describe_scenario
from underlay.terminal.check.printing import print_description

__all__ = ["describe_scenario", "print_description"]
