"""A sheet of an Excel workbook as comma-separated text, a line for each row."""

import csv
import io
import itertools
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource, given
from underlay_core.traces.rows import Row
from underlay_core.traces.series import require_small

MARK = "xl/workbook.xml"  # in the zip archive that a workbook is
_TOP_ROWS = 100


def as_text(content: bytes, trace: TraceSource) -> str:
    import openpyxl  # slow to import, and few scenarios need it

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows, width = [], 0
            for row in _rows(_chosen(book.worksheets, trace)):
                rows.append(row)
                width = max(width, len(row))
                require_small(width * len(rows), trace.file)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one exception for a damaged file
        raise InputError(f"{trace.file}: the workbook is damaged: {error}") from None
    text = io.StringIO()
    padded = (row + [""] * (width - len(row)) if row else [] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue()


def _chosen(sheets: list[Any], trace: TraceSource) -> Any:
    """The one that is named; or the only one with numbers, or with the column."""
    wanted, titles = given(trace.sheet), [sheet.title for sheet in sheets]
    if isinstance(wanted, int):
        fitting = sheets[wanted - 1 : wanted]
    elif wanted is not None:
        fitting = [sheets[at] for at in Row(0, titles).positions(wanted)]
    else:
        tops = {s: [Row(0, row) for row in itertools.islice(_rows(s), _TOP_ROWS)] for s in sheets}
        fitting = [sheet for sheet in sheets if any(row.has_numbers for row in tops[sheet])]
        named = [s for s in fitting if any(row.positions(str(trace.column)) for row in tops[s])]
        fitting = (named if isinstance(trace.column, str) else []) or fitting or sheets[:1]
    if len(fitting) != 1:
        problem = "several sheets have numbers" if fitting else f"there is no sheet {wanted!r}"
        raise InputError(f"{trace.file}: {problem}. Choose with 'sheet': {', '.join(titles)}.")
    return fitting[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write wrong ones
    for values in sheet.iter_rows(values_only=True):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).splitlines())
