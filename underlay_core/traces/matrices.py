"""Takes columns out of a file of arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay_core.arrays import Ints
from underlay_core.errors import InputError
from underlay_core.limits import MAX_TRACE_SAMPLES
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.trace import Column, TraceSource, given
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.program.wording import suggestion
from underlay_core.traces.array_files import NUMBERS_AND_TIMES, UNREAD, Arrays
from underlay_core.traces.idle_keys import OF_TEXT, notes_on_idle
from underlay_core.traces.series import Series, note_if_wide
from underlay_core.traces.text import packed
from underlay_core.traces.text.cells import as_series
from underlay_core.traces.text.rows import Row


class Matrices:
    """This offers a file's arrays as columns.

    A column's name is the name of an array. A column's number counts within one array.
    """

    def __init__(self, arrays: Arrays, trace: TraceSource) -> None:
        self.notes = notes_on_idle(trace, OF_TEXT, "is a file of arrays")
        self._arrays = arrays
        self._trace = trace

    def has_columns(self, *names: str) -> bool:
        """Say whether the file has an array of each of these names."""
        return all(name in self._arrays for name in names)

    def read(self, columns: Sequence[Column | None]) -> list[Series]:
        """Return these columns, with the rows that pass the trace's `where`."""
        filters = self._trace.filters
        self._check_names([*columns, *filters])
        found = [self._column(column) for column in (*columns, *filters)]
        if len(lengths := {len(values) for values in found}) > 1:
            raise self._error(f"the arrays differ in length: {sorted(lengths)}")
        kept = np.ones(len(found[0]), dtype=bool)
        for values, wanted in zip(found[len(columns) :], filters.values(), strict=True):
            if values.dtype.kind in "SU":
                kept &= values.astype(str) == str(wanted)
            else:
                kept &= values == wanted
        if not kept.any():
            raise self._error(f"no row passes where = {self._trace.where}")
        rows = np.flatnonzero(kept)
        return [series_of(values[rows], rows, self._trace) for values in found[: len(columns)]]

    def _check_names(self, columns: list[Column | None]) -> None:
        """Make sure that no name is passed over without a word."""
        names = [column for column in columns if isinstance(column, str)]
        if names and "" in self._arrays:
            if len(columns) > 1:  # each name would stand for the same numbers
                raise self._error(f"the array has no names, such as '{names[0]}'. Give a number.")
            self._note(notes_on_idle(self._trace, ("column",), "is an array without names"))
        elif len(names) == len(columns):
            self._note(
                notes_on_idle(self._trace, ("variable",), "has its arrays named by 'column'")
            )

    def _note(self, notes: list[str]) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def _column(self, column: Column | None) -> NDArray[Any]:
        name = column if isinstance(column, str) and "" not in self._arrays else None
        whole = self._array(name or given(self._trace.variable))
        array = np.atleast_1d(whole.squeeze())
        if array.ndim == 1:
            self._note(notes_on_idle(self._trace, ("transpose",), "is a vector"))
        if given(self._trace.transpose):
            array = array.T
        shape = " × ".join(map(str, whole.shape))
        if array.ndim > 2:
            raise self._error(f"the array is {shape}. Save one or two of its dimensions.")
        if len(array) > MAX_TRACE_SAMPLES:
            raise self._error(f"the array is {shape}. The limit is {MAX_TRACE_SAMPLES:,} rows.")

        table = array.reshape(len(array), -1)
        width = table.shape[1]
        if width > 1 and not isinstance(column, int):
            variable = f'variable = "{name}" and ' if name else ""
            raise self._error(f"the array is {shape}: choose with {variable}column = 1 to {width}")
        number = column if isinstance(column, int) else 1
        if not 1 <= number <= width:
            raise self._error(
                f"the array is {shape}: there is no column {number}, only 1 to {width}"
            )
        self._note(note_if_wide(*table.shape))
        return table[:, number - 1]

    def _array(self, name: str | None) -> NDArray[Any]:
        """Find an array by its name, or by the last part of its dotted name.

        Without a name, the file must have only one. Single numbers beside it are taken for
        settings.
        """
        names = list(self._arrays)
        if name is None:
            names = [one for one in names if self._arrays[one].dtype.kind not in "SU"]
            fitting = [one for one in names if self._arrays[one].size > 1] or names
        else:
            for known in (names, [one.rpartition(".")[2] for one in names]):
                if fitting := [names[at] for at in Row(0, known).positions(name)]:
                    break
        if len(fitting) != 1:
            problem = "there are several arrays" if fitting else f"there is no array '{name}'"
            hint = suggestion(name or "", names)
            raise self._error(f"{problem}. Choose with 'variable': {', '.join(names[:20])}.{hint}")
        if self._arrays[fitting[0]] is UNREAD:
            raise self._error(
                f"'{fitting[0]}' holds cells, objects or a sparse matrix. Save it as a plain array."
            )
        return self._arrays[fitting[0]]

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._trace.file}: {cause}")


def series_of(values: NDArray[Any], rows: Ints, trace: TraceSource) -> Series:
    """Make a series of a vector of numbers or times. `rows` says where each value stood."""
    file, kind = trace.file, values.dtype.kind
    if kind not in NUMBERS_AND_TIMES:
        raise InputError(f"{file}: the array holds text, not numbers")
    if kind in "mM":
        seconds = (values - values[0]) / np.timedelta64(1, "s")
        origin = (values[0] - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
        return Series(seconds, rows, file, "index", float(origin))
    if packed.is_meant_as_date(str(values[0]), trace):
        return as_series(list(map(str, values)), rows.tolist(), trace, [], ",", place="index")
    if kind == "f":  # -99.9 is another number in single precision
        with np.errstate(over="ignore"):
            marks = np.array(trace.missing_numbers).astype(values.dtype)
        values = np.where(np.isin(values, marks[np.isfinite(marks)]), np.nan, values)
        if isinstance(trace, ArrivalTrace | ActivityTrace) and values.itemsize < 8:
            values = values.astype(str)  # so that 0.03 stays on a slot's edge, or on a threshold
    return Series(values.astype(np.complex128 if kind == "c" else np.float64), rows, file, "index")
