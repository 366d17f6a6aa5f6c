"""One user's two links: their true gains, and the estimates that the user gets of them."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from underlay_core.arrays import Floats
from underlay_core.model.fading import Fading
from underlay_core.model.streams import BLOCK, Purpose, Stream
from underlay_core.section import Section


class Csi(Section, frozen=True, kw_only=True):
    """The `[csi]` table: how wrong the channel estimates are, and the margin m kept against it."""

    error: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    model: Literal["log-uniform", "uniform"] = "log-uniform"
    margin: Annotated[float, Meta(ge=1, le=1000)] | None = None

    @property
    def safe_margin(self) -> float:
        """The least margin with which no error can cause a violation or an outage."""
        return 1 + self.error if self.model == "log-uniform" else 1 / (1 - self.error)

    @property
    def applied_margin(self) -> float:
        return self.safe_margin if self.margin is None else self.margin

    def estimates(self, gains: Floats, stream: Stream, block: int) -> Floats:
        if self.error == 0:
            return gains
        spread = stream.block(block).uniform(-1, 1, BLOCK)
        if self.model == "uniform":
            return gains * (1 + self.error * spread)
        return gains * np.exp(math.log(1 + self.error) * spread)


class Gains(NamedTuple):
    """One block of γ, g, γ̂ and ĝ."""

    direct: Floats
    interference: Floats
    direct_estimate: Floats
    interference_estimate: Floats


class Links(Section, frozen=True, kw_only=True):
    """From a user to the base station (`direct`) and to the primary user (`interference`)."""

    direct: Fading
    interference: Fading

    def draw(self, seed: int, user: int, block: int, csi: Csi, slot_ms: float) -> Gains:
        direct = self.direct.gains(Stream(seed, user, Purpose.DIRECT), block, slot_ms)
        leak = self.interference.gains(Stream(seed, user, Purpose.INTERFERENCE), block, slot_ms)
        return Gains(
            direct,
            leak,
            csi.estimates(direct, Stream(seed, user, Purpose.DIRECT_ERROR), block),
            csi.estimates(leak, Stream(seed, user, Purpose.INTERFERENCE_ERROR), block),
        )
