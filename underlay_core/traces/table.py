"""Columns of numbers out of delimited text. What cannot be read for certain is refused."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from underlay_core.arrays import Floats, Ints
from underlay_core.errors import InputError
from underlay_core.model.trace import Column, TraceSource
from underlay_core.program import textfile
from underlay_core.program.wording import suggestion
from underlay_core.traces import numbers
from underlay_core.traces.dialect import find_delimiter
from underlay_core.traces.rows import Row

NUMPY_MAGIC = b"\x93NUMPY"
_PREAMBLE_ROWS = 100
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #N/A or #REF!


class Series(NamedTuple):
    """One column, with NaN for a missing cell, and the line that each value is on."""

    values: Floats
    lines: Ints
    file: str
    place: str = "line"

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Stop at the first wrong value; `{}` in the cause stands for it."""
        if wrong.any():
            at = int(np.argmax(wrong))
            cause = cause.replace("{}", f"{self.values[at]:.15g}")
            raise InputError(f"{self.file}, {self.place} {self.lines[at]}: {cause}")


def read_array(content: bytes, file: str) -> Series:
    try:
        values = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{file}: this NumPy file cannot be read: {error}") from None
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not len(values):
        raise InputError(f"{file}: a NumPy trace must be a one-dimensional array of real numbers")
    series = Series(values.astype(np.float64), np.arange(len(values)), file, "index")
    series.refuse(np.isinf(series.values), "{} is not a finite number")
    return series


class Table:
    """A title, comments and a header may stand above the data, and blank rows anywhere."""

    def __init__(self, content: bytes, trace: TraceSource) -> None:
        self._trace = trace
        lines = textfile.decode(content, Path(trace.file), legacy_fallback=True).split("\n")
        self._lines = [
            "" if at < trace.skip_lines or _COMMENT.match(line) else line
            for at, line in enumerate(lines)
        ]
        self._delimiter = find_delimiter(self._lines, trace)
        self._uncomment_header(lines)
        self._top = list(itertools.islice(self._rows(), _PREAMBLE_ROWS))
        if not any(row.has_numbers for row in self._top):
            raise InputError(f"{trace.file}: the file holds no rows of numbers")

    def has_columns(self, *names: str) -> bool:
        return any(all(row.positions(name) for name in names) for row in self._top)

    def read(self, columns: Sequence[Column | None]) -> list[Series]:
        """The given columns, of the rows that pass the filter. None is the only column."""
        filters = self._trace.where or {}
        wanted = [*columns, *(int(key) if key.isdecimal() else key for key in filters)]
        header = self._find_header([column for column in wanted if isinstance(column, str)])
        indexes = [self._index(column, header) for column in wanted]
        first = self._first_data_row(indexes[0], header)
        if header and first.width > len(header.cells):
            raise self._error(
                first.line, f"{first.width} cells under a header of {len(header.cells)}"
            )
        width = max(len(first.cells), len(header.cells) if header else 0)
        least_width = min(max(max(indexes) + 1, *(row.numeric_width for row in self._top)), width)
        tests = list(zip(indexes[len(columns) :], filters.values(), strict=True))

        lines: list[int] = []
        cells: list[list[str]] = [[] for _ in columns]
        for row in self._rows():
            if row.line < first.line or (header and row.cells == header.cells):
                continue
            self._check_width(row, width, least_width)
            if all(row.holds(index, value) for index, value in tests):
                if lines and row.is_total and not first.is_total:
                    raise self._error(
                        row.line, f"{row.cell(0)!r} is not a measurement: delete the row"
                    )
                first = first if lines else row
                lines.append(row.line)
                for kept, index in zip(cells, indexes, strict=False):
                    kept.append(row.cell(index))
        if not lines:
            seen = dict.fromkeys(
                row.cell(tests[0][0]) for row in self._top if row.line >= first.line
            )
            raise InputError(
                f"{self._trace.file}: no row passes where = {filters}. "
                f"That column holds: {', '.join(list(seen)[:12])}."
            )
        return [self._series(column, lines) for column in cells]

    def _rows(self) -> Iterator[Row]:
        spaced = self._delimiter == " "
        lines = (" ".join(line.split()) for line in self._lines) if spaced else self._lines
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=not spaced)
        previous = 0
        try:
            for cells in reader:
                for swallowed in self._lines[previous + 1 : reader.line_num]:
                    if Row(0, swallowed.split(self._delimiter)).has_numbers:
                        raise self._error(
                            previous + 1, "a quotation mark runs on into the next rows"
                        )
                previous = reader.line_num
                # A lone "" is how a table of one column marks a missing cell.
                if any(map(str.strip, cells)) or self._lines[previous - 1].strip() == '""':
                    yield Row(previous, cells)
        except csv.Error as error:
            raise self._error(previous + 1, str(error)) from None

    def _uncomment_header(self, lines: list[str]) -> None:
        """NumPy and gnuplot write the header as a comment."""
        name = self._trace.column
        for at, line in enumerate(lines[:_PREAMBLE_ROWS]):
            if isinstance(name, str) and at >= self._trace.skip_lines and _COMMENT.match(line):
                bare = line.strip().lstrip("#%").strip(" ")
                cells = bare.split(None if self._delimiter == " " else self._delimiter)
                if Row(at, cells).positions(name):
                    self._lines[at] = bare

    def _find_header(self, names: list[str]) -> Row | None:
        if not names:
            return None
        first = next((row for row in self._top if row.has_numbers), self._top[-1])
        above = [row for row in self._top if row.line < first.line] or self._top[:1]
        for row in [*reversed(above), *self._top]:
            if all(row.positions(name) for name in names):
                return row
        known = [cell.strip() for cell in above[-1].cells]
        missing = next(name for name in names if not above[-1].positions(name))
        advice = (
            "The file has no header: give the column's number, from 1."
            if above[-1] is first and first.has_numbers
            else f"The columns are: {', '.join(known)}.{suggestion(missing, known)}"
        )
        raise self._error(above[-1].line, f"there is no column '{missing}'. {advice}")

    def _index(self, column: Column | None, header: Row | None) -> int:
        data = [row for row in self._top if row.has_numbers] or self._top
        width = max(len(row.cells) for row in data)
        if column is None:
            used = {at for row in data for at, cell in enumerate(row.cells) if cell.strip()}
            if len(used) > 1:
                raise self._error(data[0].line, f"there are {width} columns: choose with 'column'")
            return min(used, default=0)
        if isinstance(column, int):
            if not 1 <= column <= width:
                raise self._error(data[0].line, f"there is no column {column}, only 1 to {width}")
            return column - 1
        assert header is not None
        positions = header.positions(column)
        if len(positions) > 1:
            raise self._error(header.line, f"two columns are named '{column}': give a number")
        return positions[0]

    def _first_data_row(self, index: int, header: Row | None) -> Row:
        rows = [row for row in self._top if not header or row.line > header.line]
        if header and rows:
            return rows[1] if len(rows) > 1 and rows[0].is_units else rows[0]
        for row, below in zip(rows, [*rows[1:], *rows[-1:]], strict=True):
            cell, is_full = row.cell(index), len(row.cells) >= len(rows[-1].cells)
            if numbers.is_number(cell) or (is_full and row.looks_like_data(index)):
                return row
            is_above_header = not (below.has_numbers or numbers.is_missing(below.cell(index)))
            if len(rows[-1].cells) == 1 and numbers.is_missing(cell) and not is_above_header:
                return row
        raise self._error(self._top[-1].line, "no row of numbers was found up to here")

    def _check_width(self, row: Row, width: int, least_width: int) -> None:
        """A cell too many or too few may shift the columns. Closing remarks may be left off."""
        if len(row.cells) < least_width or (len(row.cells) > width and row.width > width):
            raise self._error(row.line, f"{len(row.cells)} cells, where the table has {width}")

    def _series(self, cells: list[str], lines: list[int]) -> Series:
        decimal = self._decimal_mark(cells, lines)
        values = np.empty(len(cells))
        for at, cell in enumerate(cells):
            try:
                values[at] = _value(cell, decimal)
            except ValueError:
                mixed = f" with the decimal mark '{decimal}'" if numbers.is_number(cell) else ""
                raise self._error(lines[at], f"{cell!r:.60} is not a number{mixed}") from None
        series = Series(values, np.array(lines), self._trace.file)
        series.refuse(np.isinf(values), "{} is not a finite number")
        return series

    def _decimal_mark(self, cells: list[str], lines: list[int]) -> str:
        neighbours = (cell for row in self._top if row.has_numbers for cell in row.cells)
        mark = self._trace.decimal or numbers.decimal_mark(itertools.chain(cells, neighbours))
        if mark:
            return mark
        for cell, line in zip(cells, lines, strict=True):
            if "," in cell and self._delimiter == ";":
                return ","
            if numbers.is_number(cell) and (
                "," in cell or ("." in cell and self._delimiter == ";")
            ):
                raise self._error(
                    line,
                    f"{cell!r} could have a decimal mark or a thousands separator. "
                    'Add decimal = "," or decimal = "." to say which mark is the decimal one.',
                )
        return "."

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._trace.file}, line {line}: {cause}")


def _value(cell: str, decimal: str) -> float:
    if numbers.is_missing(cell):
        return math.nan
    if numbers.is_date_time(cell):
        return numbers.parse_date_time(cell)
    return numbers.parse(cell, decimal)
