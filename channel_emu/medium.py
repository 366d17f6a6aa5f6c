"""The true gains of every user's links, drawn when they are first needed."""

from underlay_core.model.fading import GainTrace
from underlay_core.model.links import Gains
from underlay_core.model.streams import BLOCK
from underlay_core.wire.messages import BadMessage, ChannelPart, Pilot

# Pilots run ahead of bursts, so two blocks a user can be in use at once.
_BLOCKS_KEPT = 2


class Medium:
    def __init__(self, part: ChannelPart, seed: int, slot_ms: float) -> None:
        models = [model for links in part.links for model in (links.direct, links.interference)]
        if any(isinstance(model, GainTrace) and not model.is_loaded for model in models):
            raise BadMessage("a welcome with a trace that has no values")
        self._part = part
        self._seed = seed
        self._slot_ms = slot_ms
        self._drawn: list[dict[int, Gains]] = [{} for _ in part.links]

    def true_gains(self, user: int, slot: int) -> tuple[float, float]:
        """γ and g."""
        block, offset = divmod(slot, BLOCK)
        gains = self._gains(user, block)
        return gains.direct.item(offset), gains.interference.item(offset)

    def pilot(self, user: int, first_slot: int, slots: int) -> Pilot:
        direct: list[float] = []
        interference: list[float] = []
        while (missing := slots - len(direct)) > 0:
            block, offset = divmod(first_slot + len(direct), BLOCK)
            gains = self._gains(user, block)
            direct += gains.direct_estimate[offset : offset + missing].tolist()
            interference += gains.interference_estimate[offset : offset + missing].tolist()
        return Pilot(slot=first_slot, user=user, direct=direct, interference=interference)

    def _gains(self, user: int, block: int) -> Gains:
        drawn = self._drawn[user - 1]
        if block not in drawn:
            if len(drawn) == _BLOCKS_KEPT:
                del drawn[next(iter(drawn))]
            links = self._part.links[user - 1]
            drawn[block] = links.draw(self._seed, user, block, self._part.csi, self._slot_ms)
        return drawn[block]
