"""Defines one column of a trace file, whatever the file's format."""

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
    """A series is a column's real or complex values, and where in the file each of them stands.

    A missing value is NaN. `place` is the word for what `lines` counts, such as "line" or "packet".
    """

    values: NDArray[Any]
    lines: Ints
    file: str
    place: str = "line"
    origin: float | None = None  # of dates or times of day: the values are seconds from this
    are_seconds: bool = False  # of durations, which have a unit of their own but no origin

    @property
    def holds_times(self) -> bool:
        """Say whether the values were dates, times of day or durations, and so are in seconds."""
        return self.are_seconds or self.origin is not None

    def refuse(self, wrong: NDArray[Any], cause: str) -> None:
        """Raise InputError at the first value that is `wrong`. `{}` in the cause stands for it."""
        if wrong.any():
            at = int(wrong.argmax())
            cause = cause.replace("{}", f"{self.values[at]:.15g}")
            raise InputError(f"{self.file}, {self.place} {self.lines[at]}: {cause}")

    def with_gaps_held(self) -> tuple["Series", int]:
        """Fill each gap with the value before it, and also return how many gaps there were.

        A gap at the very start takes the first value that there is.
        """
        missing = np.isnan(self.values)
        if missing.all():
            raise InputError(f"{self.file}: every cell of the column is missing")
        known = np.where(missing, np.argmin(missing), np.arange(len(missing)))
        return self.in_order(np.maximum.accumulate(known)), int(missing.sum())

    def in_order(self, order: Ints) -> "Series":
        """Return the rows at these indexes, in that order."""
        return self._replace(values=self.values[order], lines=self.lines[order])


class Columns(Protocol):
    """This is an opened file from which columns can be read: a table, arrays or values."""

    notes: list[str]  # what would surprise someone who had not been told

    def has_columns(self, *names: str) -> bool:
        """Say whether there is a column of each of these names."""

    def read(self, columns: Sequence[Column | None]) -> list[Series]:
        """Return these columns, with the rows that pass `where`. None means the only column."""


def require_small(unpacked_bytes: int, file: str) -> None:
    """Refuse a file that would be too large once it is unpacked."""
    if unpacked_bytes > MAX_TRACE_BYTES:
        raise InputError(
            f"{file}: unpacked, the file is larger than the limit of {MAX_TRACE_BYTES // MIB} MiB"
        )


def note_if_wide(rows: int, columns: int) -> list[str]:
    """Return a note if a table is so wide that it probably lies on its side."""
    if columns > max(4 * rows, 20) or (rows == 1 and columns > 3):
        shape = f"{rows:,} {'rows' if rows > 1 else 'row'} of {columns:,} values"
        return [f"has {shape}. If time runs along a row, set transpose = true."]
    return []
