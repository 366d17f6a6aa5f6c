"""A run as it stands between two steps: enough to resume it, report on it and export it."""

import numpy as np
from msgspec import Struct

from basestation.backlog import Runs
from basestation.ledger import Ledger
from basestation.state import State, restore
from basestation.summary import Summary
from underlay_core.limits import Floats, Ints
from underlay_core.scenario.schema import Scenario
from underlay_core.traffic import Live, recall_arrivals


class Waiting(Struct, frozen=True, kw_only=True):
    """One user's queue at the start of `slot`."""

    slot: int
    arrived: int
    runs: Runs
    # Little-endian doubles, filled in when the run stops: a later NumPy might draw other times.
    arrivals: bytes | None = None

    @property
    def seqs(self) -> Ints:
        return np.array([seq for run in self.runs for seq in range(*run)], dtype=np.int64)

    def arrival_times(self, scenario: Scenario, user: int) -> Floats:
        """NaN for real packets, whose times only the SU ever knew."""
        if self.arrivals is not None:
            return np.frombuffer(self.arrivals, dtype="<f8")
        traffic = scenario.users[user - 1].traffic
        if isinstance(traffic, Live):
            return np.full(len(self.seqs), np.nan)
        return recall_arrivals(traffic, scenario.seed, user, self.slot, self.arrived, self.seqs)


class Extent(Struct, frozen=True, kw_only=True):
    """Where the record ends. Anything beyond is torn, or was written after this checkpoint."""

    segment: int = 0
    slots: int = 0
    packets: int = 0


class Checkpoint(Struct, frozen=True, kw_only=True):
    summary: Summary
    waiting: list[Waiting]
    scheduler: State
    # A built-in policy's state; the pickle of a user's policy; or None, to begin at slot 0.
    policy: State | bytes | None
    record: Extent | None = None

    def ledger(self, scenario: Scenario) -> Ledger:
        ledger = Ledger(scenario)
        restore(ledger, self.scheduler, "ledger.")
        return ledger
