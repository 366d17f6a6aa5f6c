"""Reads a sheet of an Excel workbook."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource, given
from underlay_core.traces.series import require_small
from underlay_core.traces.text.rows import Row

MARK = "xl/workbook.xml"  # in the zip archive that a workbook is
_TOP_ROWS = 100
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def as_text(content: bytes, trace: TraceSource) -> str:
    """Return the trace's sheet as comma-separated text, with a line for each row."""
    import openpyxl  # slow to import, and few scenarios need it

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _chosen(book.worksheets, trace)
            rows, width = [], 0
            for row in _rows(sheet):
                rows.append(row)
                width = max(width, len(row))
                require_small(width * len(rows), trace.file)
            if trace.filters:
                _fill_merged(rows, sheet, width)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one exception for a damaged file
        raise InputError(f"{trace.file}: the workbook is damaged: {error}") from None
    while rows and not any(rows[-1]):
        rows.pop()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        is_blank = not row or (width > 1 and not any(row))
        writer.writerow([] if is_blank else row + [""] * (width - len(row)))
    return text.getvalue()


def _chosen(sheets: list[Any], trace: TraceSource) -> Any:
    """Find the sheet that is named, or else the only one that has the column, or has numbers."""
    wanted, titles = given(trace.sheet), [sheet.title for sheet in sheets]
    if isinstance(wanted, int):
        fitting = sheets[wanted - 1 : wanted]
    elif wanted is not None:
        fitting = [sheets[at] for at in Row(0, titles).positions(wanted)]
    else:
        tops = {s: [Row(0, row) for row in itertools.islice(_rows(s), _TOP_ROWS)] for s in sheets}
        fitting = [sheet for sheet in sheets if any(row.has_numbers for row in tops[sheet])]
        if isinstance(column := trace.column, str):
            named = [
                sheet for sheet in fitting if any(row.positions(column) for row in tops[sheet])
            ]
            fitting = named or fitting
        fitting = fitting or sheets[:1]
    if len(fitting) != 1:
        problem = "several sheets have numbers" if fitting else f"there is no sheet {wanted!r}"
        raise InputError(f"{trace.file}: {problem}. Choose with 'sheet': {', '.join(titles)}.")
    return fitting[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write wrong ones
    for values in sheet.iter_rows(values_only=True):
        cells = list(map(_text, values))
        while len(cells) > 1 and not cells[-1]:  # an empty cell is a gap; no cell, a blank row
            cells.pop()
        yield cells


def _fill_merged(rows: list[list[str]], sheet: Any, width: int) -> None:
    """Copy the label of merged cells into each of the rows that they span.

    A workbook stores it only in the first row, and read-only openpyxl does not tell of the merge.
    """
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        for span in _MERGED.findall(source.read()):
            column, first, _, last = range_boundaries(span.decode())
            label = Row(0, rows[first - 1]).cell(column - 1) if first <= len(rows) else ""
            for row in rows[first:last]:
                if label and any(row):
                    row += [""] * (width - len(row))
                    row[column - 1] = label


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).splitlines())
