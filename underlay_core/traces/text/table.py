"""Takes columns of numbers out of delimited text, and refuses what it cannot read for certain."""

import csv
import itertools
from collections.abc import Iterator, Sequence

from underlay_core.errors import InputError
from underlay_core.limits import MAX_TRACE_SAMPLES
from underlay_core.model.trace import Column, TraceSource, given
from underlay_core.program.wording import suggestion
from underlay_core.traces.idle_keys import notes_on_idle
from underlay_core.traces.series import OTHER_WAY, Series, note_if_wide
from underlay_core.traces.text import clocks, numbers
from underlay_core.traces.text.cells import as_series
from underlay_core.traces.text.dialect import find_delimiter
from underlay_core.traces.text.lines import (
    PREAMBLE_ROWS,
    commented_header,
    lines_of,
    without_comments,
)
from underlay_core.traces.text.rows import Row


class Table:
    """This offers a text table's columns.

    A title, comments and a header may stand above the data, and blank rows anywhere.
    """

    def __init__(self, text: str, trace: TraceSource, delimiter: str | None = None) -> None:
        self.notes: list[str] = []
        self._trace = trace
        self._all_lines = lines_of(text, trace.skip_lines)
        is_long = sum(map(bool, self._all_lines)) > MAX_TRACE_SAMPLES + PREAMBLE_ROWS
        if is_long and not trace.filters:
            raise InputError(f"{trace.file}: too many rows. The limit is {MAX_TRACE_SAMPLES:,}.")
        self._lines = without_comments(self._all_lines)
        self._delimiter = delimiter or find_delimiter(self._lines, trace)
        self._is_transposed = bool(given(trace.transpose))
        self._marks = {mark.strip() for mark in trace.missing_marks if isinstance(mark, str)}
        self._top = self._top_rows()
        if not any(row.has_numbers for row in self._top):
            raise InputError(f"{trace.file}: the file holds no rows of numbers. {OTHER_WAY}")

    def has_columns(self, *names: str) -> bool:
        """Say whether some row near the top has all these names."""
        return any(all(row.positions(name) for name in names) for row in self._top)

    def read(self, columns: Sequence[Column | None]) -> list[Series]:
        """Return these columns, with the rows that pass the trace's `where`."""
        filters = self._trace.filters
        wanted = [*columns, *filters]
        names = [column for column in wanted if isinstance(column, str)]
        self._adapt_to(wanted, names)
        header = self._find_header(names)
        indexes = [self._index(column, header) for column in wanted]
        first = self._first_data_row(indexes[0], header)
        if header and first.width > len(header.cells):
            raise self._error(
                first.line, f"{first.width} cells under a header of {len(header.cells)}"
            )
        width = max(len(first.cells), len(header.cells) if header else 0)
        least_width = min(max(max(indexes) + 1, *(row.numeric_width for row in self._top)), width)
        tests = list(zip(indexes[len(columns) :], filters.values(), strict=True))
        # These columns have times of day that a neighbouring cell completes.
        timed = [index for index in indexes if first.dated(index) != first.cell(index)]

        lines: list[int] = []
        cells: list[list[str]] = [[] for _ in columns]
        for row in self._rows():
            if row.line < first.line or (header and row.cells == header.cells):
                continue
            self._check_width(row, width, least_width)
            if not all(row.holds(index, value) for index, value in tests):
                continue
            if not lines:
                first = row
            elif row.is_total and not first.is_total:
                raise self._error(row.line, f"{row.cell(0)!r} is not a measurement: delete the row")
            lines.append(row.line)
            for kept, index in zip(cells, indexes, strict=False):
                kept.append(row.dated(index) if index in timed else row.cell(index))

        if not lines:
            seen = dict.fromkeys(
                row.cell(tests[0][0]) for row in self._top if row.line >= first.line
            )
            raise InputError(
                f"{self._trace.file}: no row passes where = {self._trace.where}. "
                f"That column holds: {', '.join(list(seen)[:12])}."
            )
        if not (filters or header):
            self.notes += note_if_wide(len(lines), first.numeric_width)
        if not any(clocks.has_day_and_month(column[0]) for column in cells):
            self.notes += notes_on_idle(self._trace, ("day_first",), "has no date like 04/03/2021")
        others = [cell for row in self._top if row.has_numbers for cell in row.cells]
        return [as_series(column, lines, self._trace, others, self._delimiter) for column in cells]

    def _adapt_to(self, wanted: list[Column | None], names: list[str]) -> None:
        """Read a lone row of numbers as a column, or take a missing header from a comment."""
        row = self._top[-1]
        is_vector = all(numbers.is_number(c) or numbers.is_missing(c) for c in row.cells)
        is_alone = not any(
            above.has_numbers or above.width == row.width for above in self._top[:-1]
        )
        if is_vector and is_alone and (wanted == [None] or (wanted == [1] and row.width > 3)):
            self._lines[: row.line - 1] = [""] * (row.line - 1)
            self._is_transposed |= row.width > 1
        elif not self.has_columns(*names):
            header = commented_header(self._all_lines, names, self._delimiter)
            if header:
                at, text = header
                self._lines[at] = text
        self._top = self._top_rows()

    def _top_rows(self) -> list[Row]:
        return list(itertools.islice(self._rows(), PREAMBLE_ROWS))

    def _rows(self) -> Iterator[Row]:
        rows = self._rows_as_written()
        if self._marks:
            rows = (row.with_missing(self._marks) for row in rows)
        if not self._is_transposed:
            return rows
        columns = itertools.zip_longest(*(row.cells[: row.width] for row in rows), fillvalue="")
        return (Row(number, list(cells)) for number, cells in enumerate(columns, start=1))

    def _rows_as_written(self) -> Iterator[Row]:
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

    def _find_header(self, names: list[str]) -> Row | None:
        """Find the row that has these column names. Without names, only pandas's header counts."""
        if not names:
            top, *rest = self._top
            has_index = bool(rest) and rest[0].cell(0) != ""
            return top if top.is_numbered_header and has_index else None
        first = next((row for row in self._top if row.has_numbers), self._top[-1])
        above = [row for row in self._top if row.line < first.line] or self._top[:1]
        for row in [*reversed(above), *self._top]:
            if all(row.positions(name) for name in names):
                return row
        known = [cell.strip() for cell in above[-1].cells]
        missing = next(name for name in names if not above[-1].positions(name))
        if above[-1] is first and first.has_numbers:
            advice = "The file has no header: give the column's number, from 1."
        else:
            advice = f"The columns are: {', '.join(known)}.{suggestion(missing, known)}"
        raise self._error(above[-1].line, f"there is no column '{missing}'. {advice}")

    def _index(self, column: Column | None, header: Row | None) -> int:
        """Turn a column's name or number into an index from 0. None means the only column."""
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
        """Find the row in which the column at `index` begins, below any title, header and units."""
        rows = [row for row in self._top if not header or row.line > header.line]
        if header and rows:
            return rows[1] if len(rows) > 1 and rows[0].is_units else rows[0]
        for row, below in zip(rows, [*rows[1:], *rows[-1:]], strict=True):
            cell, is_full = row.cell(index), len(row.cells) >= len(rows[-1].cells)
            is_value = numbers.is_number(cell) or clocks.is_clock(cell)
            if (
                is_value
                or cell.lower() in numbers.TRUTHS
                or (is_full and row.looks_like_data(index))
            ):
                return row
            # The data may also begin with a missing value.
            is_above_header = not (below.has_numbers or numbers.is_missing(below.cell(index)))
            is_gap = len(rows[-1].cells) == 1 or (
                is_full and all(map(numbers.is_missing, row.cells))
            )
            if is_gap and numbers.is_missing(cell) and not is_above_header:
                return row
        raise self._error(self._top[-1].line, "no row of numbers was found up to here")

    def _check_width(self, row: Row, width: int, least_width: int) -> None:
        """Refuse a row with too many or too few cells, which may have shifted the columns.

        Remarks after the last number may be left off.
        """
        if len(row.cells) < least_width or (len(row.cells) > width and row.width > width):
            raise self._error(row.line, f"{len(row.cells)} cells, where the table has {width}")

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._trace.file}, line {line}: {cause}")
