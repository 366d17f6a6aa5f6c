"""What a scenario says about a trace file, and what reading it gave.

Nodes of the first release refuse a key that they do not know. So later keys are UNSET by default,
which keeps them off the wire, and a node is sent a trace `as_played`.
"""

import contextlib
from typing import Annotated, Literal, TypeVar

import numpy as np
from msgspec import UNSET, Meta, UnsetType

from underlay_core.arrays import Floats
from underlay_core.limits import MAX_GAIN, Count
from underlay_core.section import Section

Column = str | Annotated[int, Meta(ge=1, le=100_000)]
Mark = str | float

SHORTEST_CYCLE = 0.001  # slots
NO_FILE = "'values'"  # what stands for the file of a trace that is given as values

_Value = TypeVar("_Value")


def given(value: _Value | UnsetType) -> _Value | None:
    return None if isinstance(value, UnsetType) else value


class Reading(Section, frozen=True, kw_only=True):
    """What came up in reading a file."""

    notes: tuple[str, ...] = ()  # each goes on from "user 1's direct trace"
    skipped: Count = 0  # frames of a capture
    identity: str | None = None  # of converted values, in place of their hash


class Samples(Section, frozen=True, kw_only=True):
    """A trace as read. It travels inside the scenario, so that no other process needs the file."""

    # Little-endian doubles: linear gains, or arrival times in slots.
    packed: Annotated[bytes, Meta(min_length=8)]
    rows: Count
    gaps: Count = 0
    span: Annotated[float, Meta(gt=0, le=1e11)] = 1.0  # of a traffic trace, in slots
    reading: Reading | UnsetType = UNSET

    def __post_init__(self) -> None:
        if not np.all((self.values >= 0) & (self.values <= MAX_GAIN)):
            raise ValueError("a trace's values must be finite and not negative")

    @property
    def values(self) -> Floats:
        return np.frombuffer(self.packed, dtype="<f8")

    def as_played(self) -> "Samples":
        return Samples(packed=self.packed, rows=self.rows, gaps=self.gaps, span=max(self.span, 1))

    def __repr__(self) -> str:
        return f"Samples(rows={self.rows}, gaps={self.gaps})"


class Vector(Section, frozen=True, kw_only=True):
    """An array that a trace is given in place of a file, before it is read."""

    npy: bytes
    rows: Count
    digest: str

    def __repr__(self) -> str:
        return f"<{self.rows:,} values, {self.digest}>"


class TraceSource(Section, frozen=True, kw_only=True, tag_field="model"):
    """The keys that channel traces and traffic traces share."""

    file: str = NO_FILE
    column: Column | None = None
    where: dict[str, str | int | float] | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    skip_lines: Count = 0
    loaded: Samples | None = None
    sheet: Column | UnsetType = UNSET
    variable: str | UnsetType = UNSET
    transpose: bool | UnsetType = UNSET
    missing: Mark | tuple[Mark, ...] | UnsetType = UNSET
    day_first: bool | UnsetType = UNSET
    values: Vector | UnsetType | None = UNSET

    @property
    def filters(self) -> dict[Column, str | int | float]:
        return {int(key) if key.isdecimal() else key: v for key, v in (self.where or {}).items()}

    @property
    def missing_marks(self) -> tuple[Mark, ...]:
        marks = given(self.missing)
        return () if marks is None else marks if isinstance(marks, tuple) else (marks,)

    @property
    def missing_numbers(self) -> list[float]:
        """The marks that are numbers, in quotes or not."""
        found = []
        for mark in self.missing_marks:
            with contextlib.suppress(ValueError):
                found.append(float(mark))
        return found

    @property
    def reading(self) -> Reading:
        return given(self.samples.reading) or Reading()

    @property
    def is_loaded(self) -> bool:
        return self.loaded is not None

    @property
    def samples(self) -> Samples:
        if self.loaded is None:
            raise ValueError(f"the trace {self.file} has not been read")
        return self.loaded
