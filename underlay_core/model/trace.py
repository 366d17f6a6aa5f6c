"""What a scenario says about a trace file, and what reading it gave."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from underlay_core.arrays import Floats
from underlay_core.limits import MAX_GAIN, Count
from underlay_core.section import Section

Column = str | Annotated[int, Meta(ge=1, le=100_000)]


class Samples(Section, frozen=True, kw_only=True):
    """A trace as read. It travels inside the scenario, so that no other process needs the file."""

    packed: Annotated[
        bytes, Meta(min_length=8)
    ]  # little-endian doubles: linear gains, or arrival times in slots
    rows: Count
    gaps: Count = 0
    span: Annotated[float, Meta(ge=1, le=1e11)] = 1.0  # of a traffic trace, in slots

    def __post_init__(self) -> None:
        if not np.all((self.values >= 0) & (self.values <= MAX_GAIN)):
            raise ValueError("a trace's values must be finite and not negative")

    @property
    def values(self) -> Floats:
        return np.frombuffer(self.packed, dtype="<f8")

    def __repr__(self) -> str:
        return f"Samples(rows={self.rows}, gaps={self.gaps})"


class TraceSource(Section, frozen=True, kw_only=True, tag_field="model"):
    """The keys that channel traces and traffic traces share."""

    file: str
    column: Column | None = None
    where: dict[str, str | int | float] | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    skip_lines: Count = 0
    loaded: Samples | None = None

    @property
    def is_loaded(self) -> bool:
        return self.loaded is not None

    @property
    def samples(self) -> Samples:
        if self.loaded is None:
            raise ValueError(f"the trace {self.file} has not been read")
        return self.loaded
