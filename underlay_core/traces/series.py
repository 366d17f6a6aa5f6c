"""One column of a trace file, whatever the file's format."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from underlay_core.arrays import Ints
from underlay_core.errors import InputError
from underlay_core.limits import MAX_TRACE_BYTES, MIB
from underlay_core.model.trace import Column

# What a refusal of a whole file ends with.
OTHER_WAY = "You can also read it in Python, and give the trace an array as 'values'."


class Series(NamedTuple):
    """Real or complex values, with NaN for a missing one, and where in the file each is."""

    values: NDArray[Any]
    lines: Ints
    file: str
    place: str = "line"
    origin: float | None = None  # of dates or times of day: the values are seconds from this
    are_seconds: bool = False  # of durations, which have a unit of their own but no origin

    @property
    def holds_times(self) -> bool:
        return self.are_seconds or self.origin is not None

    def refuse(self, wrong: NDArray[Any], cause: str) -> None:
        """Stop at the first wrong value; `{}` in the cause stands for it."""
        if wrong.any():
            at = int(wrong.argmax())
            cause = cause.replace("{}", f"{self.values[at]:.15g}")
            raise InputError(f"{self.file}, {self.place} {self.lines[at]}: {cause}")

    def with_gaps_held(self) -> tuple["Series", int]:
        """A gap holds the last value; one at the very start takes the first value there is."""
        missing = np.isnan(self.values)
        if missing.all():
            raise InputError(f"{self.file}: every cell of the column is missing")
        known = np.where(missing, np.argmin(missing), np.arange(len(missing)))
        return self.in_order(np.maximum.accumulate(known)), int(missing.sum())

    def in_order(self, order: Ints) -> "Series":
        return self._replace(values=self.values[order], lines=self.lines[order])


class Columns(Protocol):
    notes: list[str]  # what would surprise someone who had not been told

    def has_columns(self, *names: str) -> bool: ...

    def read(self, columns: Sequence[Column | None]) -> list[Series]:
        """Of the rows that pass the trace's filter. None is the only column."""


def require_small(unpacked_bytes: int, file: str) -> None:
    if unpacked_bytes > MAX_TRACE_BYTES:
        raise InputError(
            f"{file}: unpacked, the file is larger than the limit of {MAX_TRACE_BYTES // MIB} MiB"
        )


def note_if_wide(rows: int, columns: int) -> list[str]:
    is_wide = columns > max(4 * rows, 20) or (rows == 1 and columns > 3)
    shape = f"{rows:,} row{'s' * (rows > 1)} of {columns:,} values"
    return [f"has {shape}. If time runs along a row, set transpose = true."] if is_wide else []
