"""How many slots may be in flight, and the log's word on why it is only one."""

from basestation.protocol.prediction import why_not_ahead
from underlay_core.limits import MOST_IN_FLIGHT
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario

ONE_AT_A_TIME = "each slot waits for its delivery: %s"


def say_if_not_ahead(scenario: Scenario, wanted: int) -> bool:
    """Log why the scenario cannot have the slots in flight that are wanted, and say if it did."""
    reason = why_not_ahead(scenario) if wanted > 1 else None
    if reason:
        log.info(ONE_AT_A_TIME, reason)
    return reason is not None


class Window:
    """The most slots in flight.

    Attributes:
        size: That number, as things stand.
    """

    def __init__(self, scenario: Scenario, wanted: int) -> None:
        self._most = 1 if say_if_not_ahead(scenario, wanted) else min(wanted, MOST_IN_FLIGHT)
        self.size = self._most

    def close(self, reason: str) -> None:
        """Allow only one slot in flight, from now until the base station starts again."""
        if self._most > 1:
            log.warning("from now on, " + ONE_AT_A_TIME, reason)
        self.size = self._most = 1

    def suit_nodes(self, older_nodes: str) -> None:
        """Allow only one slot in flight while there are nodes of an older protocol, named here."""
        if older_nodes and self.size > 1:
            log.warning(ONE_AT_A_TIME, f"not every node speaks the newest protocol ({older_nodes})")
        self.size = 1 if older_nodes else self._most
