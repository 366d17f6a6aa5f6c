"""The keys in engineers' units. A table keeps them as written, beside what follows from them."""

import math
from typing import Annotated

from msgspec import Meta

from underlay_core.limits import Decibels
from underlay_core.model.path_loss import PathLoss
from underlay_core.section import Section

THERMAL_NOISE_DBM = -174  # in one hertz

_Metres = Annotated[float, Meta(ge=-1e7, le=1e7)]
Position = tuple[_Metres, _Metres]
Height = Annotated[float, Meta(ge=0, le=1e7)]
Milliseconds = Annotated[float, Meta(gt=0, le=1e9)]


def to_db(ratio: float) -> float | None:
    """Also from mW to dBm. JSON has no word for the decibels of nothing."""
    return 10 * math.log10(ratio) if ratio > 0 else None


class PhysicalRadio(Section, frozen=True, kw_only=True):
    bandwidth_mhz: Annotated[float, Meta(ge=1e-6, le=1e5)]
    carrier_ghz: Annotated[float, Meta(ge=1e-4, le=1000)] | None = None
    noise_figure_db: Annotated[float, Meta(ge=0, le=60)] = 0.0
    max_power_dbm: Decibels | None = None
    interference_limit_dbm: Decibels | None = None
    path_loss: PathLoss | None = None
    height: Height | None = None

    @property
    def noise_dbm(self) -> float:
        in_band = THERMAL_NOISE_DBM + 10 * math.log10(self.bandwidth_mhz * 1e6)
        return round(in_band + self.noise_figure_db, 9)  # so that adding it can be undone


class PhysicalTraffic(Section, frozen=True, kw_only=True):
    kbps: Annotated[float, Meta(ge=0, le=1e9)]


class PhysicalUser(Section, frozen=True, kw_only=True):
    position: Position | None = None
    height: Height | None = None
    delay_bound_ms: Milliseconds | None = None
    deadline_ms: Milliseconds | None = None
    traffic: PhysicalTraffic | None = None
    implied: tuple[str, ...] = ()  # keys that were not written, and follow from others


class PhysicalChannel(Section, frozen=True, kw_only=True):
    position: Position | None = None
    height: Height | None = None
    interference_limit_dbm: Decibels | None = None
    mean_interference_limit_dbm: Decibels | None = None
    primary_noise_dbm: Decibels | None = None


class Physical(Section, frozen=True, kw_only=True):
    radio: PhysicalRadio
    implied: tuple[str, ...] = ()  # keys of the radio that were not written
