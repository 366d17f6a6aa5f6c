"""The state of a link that a node has dialled: when to reopen it, and what to say of a silence."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from underlay_core.errors import RunError
from underlay_core.node.core import Seen
from underlay_core.program.logs import Throttle

SILENCE = 2.0  # seconds after which a link is in doubt, unless it has been slow of late
_HALF_LIFE = 60.0  # seconds, of the longer silence that a link is allowed after a reopening


@dataclass
class Watch:
    """When a link last showed life, and what may still be on its way there.

    Attributes:
        name: Who is at the far end, and where.
        beat: The number of the last heartbeat that was sent.
        lags: Whether the last answer came only after a further heartbeat.
        under_way: What was sent, each with the `beat` before it, until a later one is answered.
    """

    name: str
    heard: float
    seen: Seen = Seen.NOTHING
    proven: bool = False
    reopenings: int = 0
    reminder: Throttle = field(default_factory=Throttle)
    beat: int = 0
    lags: bool = False
    under_way: dict[Hashable, int] = field(default_factory=dict)
    _allowed: float = 0.0
    _cut_at: float = -math.inf

    def hear(self, now: float) -> None:
        self.heard = now
        self.reopenings = 0

    def answered(self, beat: int | None) -> None:
        """Note the answer to a heartbeat. All that was sent before it has arrived, or is lost."""
        upto = math.inf if beat is None else beat
        self.lags = upto < self.beat
        self.under_way = {key: sent for key, sent in self.under_way.items() if sent >= upto}

    def must_reopen(self, now: float, patience: float) -> bool:
        """Say whether to reopen the link now.

        A long message on a slow link looks like silence, and a reopening loses it. So the silence
        that is allowed triples each time that a link falls silent, and then slowly shrinks again.
        """
        allowed = max(SILENCE, self._allowed * 0.5 ** ((now - self._cut_at) / _HALF_LIFE))
        if now - self.heard <= allowed * math.pow(self.reopenings + 1, 1.5):
            return False
        if self.reopenings == 0:
            self._allowed, self._cut_at = min(3 * allowed, patience / 2), now
        self.reopenings += 1
        return True

    def mind(self, now: float, patience: float) -> None:
        """Raise RunError if the link has been silent for longer than `patience`."""
        if self.seen is Seen.STARTING:
            self.hear(now)
        if now - self.heard > patience:
            raise RunError(
                f"gave up on {self.name} after {patience:g} s: {self.seen}. "
                "--patience sets the wait."
            )
