"""Reads the cells of one column of a table as numbers or times."""

import math

import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource, given
from underlay_core.traces.series import Series
from underlay_core.traces.text import clocks, numbers, packed


def as_series(
    cells: list[str],
    lines: list[int],
    trace: TraceSource,
    neighbours: list[str],
    delimiter: str,
    place: str = "line",
) -> Series:
    """Read a column's cells as times if the first is one, and else as numbers.

    `lines` says where each cell stands. `neighbours` are other cells of the table, which may show
    its decimal mark.
    """

    def error(row: int, cause: str) -> InputError:
        return InputError(f"{trace.file}, {place} {lines[row]}: {cause}")

    if clocks.is_clock(cells[0]) or packed.is_meant_as_date(cells[0], trace):
        try:
            seconds, origin = clocks.seconds_of(cells, given(trace.day_first))
        except clocks.BadClock as bad:
            raise error(bad.row, str(bad)) from None
        return Series(seconds, np.array(lines), trace.file, place, origin)

    if all(cell.lower() in numbers.TRUTHS or numbers.is_missing(cell) for cell in cells):
        cells = [numbers.TRUTHS.get(cell.lower(), cell) for cell in cells]
    decimal = trace.decimal or numbers.decimal_mark(cells) or numbers.decimal_mark(neighbours)
    if not decimal:
        decimal = "."
        for row, cell in enumerate(cells):
            if "," in cell and delimiter == ";":
                decimal = ","
                break
            if ("," in cell or ("." in cell and delimiter == ";")) and _is_real(cell):
                raise error(
                    row,
                    f"{cell!r} could have a decimal mark or a thousands separator. "
                    'Add decimal = "," or decimal = "." to say which mark is the decimal one.',
                )

    values: list[float | complex] = []
    for row, cell in enumerate(cells):
        try:
            values.append(math.nan if numbers.is_missing(cell) else numbers.parse(cell, decimal))
        except ValueError:
            raise error(row, _why_not(cell, decimal)) from None
    return Series(np.array(values), np.array(lines), trace.file, place)


def _is_real(cell: str) -> bool:
    return numbers.is_number(cell) and cell[-1].isdecimal()


def _why_not(cell: str, decimal: str) -> str:
    """Say why a cell is not a number, and what may help."""
    shown = f"{cell!r:.60}"
    if clocks.is_date(cell):
        return f"{shown} is a date without a time. Choose the column that has the time of day."
    if numbers.is_number(cell):
        return f"{shown} is not a number with the decimal mark '{decimal}'. 'decimal' sets it."
    parts = cell.strip("[]()").replace(";", " ").replace(", ", " ").split()
    if len(parts) > 1 and all(map(numbers.is_number, parts)):
        told = f"the cell {shown} holds several numbers."
        if parts == cell.split():
            told += ' With delimiter = " ", each is a column that goes by its number.'
        return told
    if numbers.is_number(cell.rstrip("smnuµdBbMW ")):
        return f"{shown} is not a number: it has a unit. Take that off, and give it as 'unit'."
    if len(cell) < 20 and '"' not in cell:
        return f'{shown} is not a number. If it marks a missing value, add missing = "{cell}".'
    return f"{shown} is not a number."
