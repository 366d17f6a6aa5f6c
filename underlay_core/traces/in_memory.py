"""Reads a trace that is given as an array, a list or a pandas column, in place of a file."""

import datetime
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay_core.errors import InputError
from underlay_core.limits import MAX_TRACE_SAMPLES
from underlay_core.model.trace import Column, TraceSource, Vector, given
from underlay_core.traces.array_files import NUMBERS_AND_TIMES
from underlay_core.traces.copies import short_hash
from underlay_core.traces.idle_keys import notes_on_idle
from underlay_core.traces.matrices import series_of
from underlay_core.traces.series import Series
from underlay_core.traces.text.cells import as_series

_OF_FILES = ("column", "size_column", "sheet", "variable", "transpose", "delimiter", "skip_lines")
_GAPS_OF_PANDAS = ("<NA>", "NaT")


def as_vector(values: Any, key: str) -> Vector:
    """Copy the values, so that a later change to the caller's array changes no scenario."""
    try:
        array = _as_array(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"'{key}' cannot be made an array: {error}") from None
    if array.ndim == 0:
        raise InputError(
            f"'{key}' is {values!r:.60}. It must be an array, a list or a pandas column."
        )
    if not 0 < array.size <= MAX_TRACE_SAMPLES:
        raise InputError(f"'{key}' has {array.size:,} values, not 1 to {MAX_TRACE_SAMPLES:,}")
    if array.size not in array.shape:
        shape = " × ".join(map(str, array.shape))
        raise InputError(f"'{key}' is {shape}. Give one column, as in table[\"snr\"] or a[:, 0].")
    array = array.ravel()
    if array.dtype.kind not in NUMBERS_AND_TIMES:
        array = _of_objects(array)
    content = io.BytesIO()
    np.save(content, array)
    return Vector(npy=content.getvalue(), rows=len(array), digest=short_hash(content.getvalue()))


def _as_array(values: Any) -> NDArray[Any]:
    if getattr(getattr(values, "dtype", None), "tz", None):  # pandas gives these in UTC
        return np.asarray(values, dtype="datetime64[ns]")
    if np.ma.is_masked(values):
        return np.array(values.tolist())
    return np.asarray(values)


def _of_objects(array: NDArray[Any]) -> NDArray[Any]:
    """Turn Python's objects into the text of a table's cells, which has a reader already."""
    if all(isinstance(one, datetime.timedelta) for one in array):
        return array.astype("timedelta64[us]")
    cells = array.astype(str)
    return np.where(np.isin(cells, _GAPS_OF_PANDAS), "", cells)


class InMemory:
    """This offers a trace's `values`, and its `sizes` if it has any, as if they were columns."""

    def __init__(self, values: Vector, trace: TraceSource) -> None:
        self.notes = notes_on_idle(trace, _OF_FILES, "is given as values")
        self._trace = trace
        self._vectors = {"'values'": values}
        if trace.where:
            raise InputError("'where' is for files. Choose the rows of 'values' in Python.")
        if sizes := given(getattr(trace, "sizes", None)):
            self._vectors["'sizes'"] = sizes
            if sizes.rows != values.rows:
                raise InputError(f"there are {values.rows:,} 'values', but {sizes.rows:,} 'sizes'")
        elif getattr(trace, "size_column", None):
            raise InputError("'size_column' is for files. With 'values', give 'sizes'.")

    def has_columns(self, *names: str) -> bool:
        """Say no, since values have no named columns."""
        return False

    def read(self, columns: Sequence[Column | None]) -> list[Series]:
        """Return the values and then any sizes, whichever columns are asked for."""
        arrays = {name: np.load(io.BytesIO(one.npy)) for name, one in self._vectors.items()}
        if not any(array.dtype.kind == "U" for array in arrays.values()):
            self.notes += notes_on_idle(self._trace, ("decimal", "day_first"), "holds no text")
        return [self._series(name, array) for name, array in arrays.items()]

    def _series(self, name: str, array: NDArray[Any]) -> Series:
        rows = np.arange(len(array))
        if array.dtype.kind == "m":  # durations count from 0, and not from the first as dates do
            return Series(array / np.timedelta64(1, "s"), rows, name, "index", are_seconds=True)
        if array.dtype.kind == "U":
            is_marked = np.isin(array, [str(mark) for mark in self._trace.missing_marks])
            cells = np.where(is_marked, "", np.strings.strip(array)).tolist()
            series = as_series(cells, rows.tolist(), self._trace, [], ",", place="index")
        else:
            series = series_of(array, rows, self._trace)
        return series._replace(file=name)
