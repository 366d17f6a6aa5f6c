"""Finds what separates the cells of a text table."""

import re
from collections.abc import Sequence

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource
from underlay_core.traces.text import clocks, numbers

ONE_COLUMN = "\x1f"  # a delimiter that no file has
_SAMPLE = 200
_LOG_LINE = re.compile(r"[^,]*:\d\d,\d{3} ")  # as of Python's logging
_QUOTED = re.compile(r'"[^"]*"')
_WHOLE_OR_DECIMAL_COMMA = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?|[+−-]?\d+[eE][+-]?\d+")


def find_delimiter(lines: Sequence[str], trace: TraceSource) -> str:
    """Return the trace's own delimiter, or else the one that the lines show.

    Only the lines that look like data count, so that a title cannot mislead.
    """
    if trace.delimiter:
        return trace.delimiter
    sample = [line.strip(" ") for line in [*lines[:_SAMPLE], *lines[_SAMPLE:][-_SAMPLE:]]]
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?', sample[0])):
        return declared[1]

    data = [line for line in sample if any(map(_is_datum, re.split(r'[\s,;|"]', line)))]
    bare = [_QUOTED.sub("0", line).strip() for line in data]
    # 09:00:00,100 may be a time and a size, but no size is written 010.
    has_fractions = trace.decimal == "," or any(re.search(r":\d\d,0\d", line) for line in bare)
    times = [
        clocks.is_clock(line) and (has_fractions or not re.search(r":\d\d,", line)) for line in bare
    ]
    if _most(times) or _most([_is_complex(line) for line in bare]):
        return ONE_COLUMN

    for delimiter in ";\t|":
        if _most([delimiter in _QUOTED.sub("0", line) for line in data]):
            return delimiter
    if _most([bool(_LOG_LINE.match(line)) for line in bare]):
        return " "
    if _most([len(line.split()) > 1 and all(map(_is_value, line.split())) for line in bare]):
        return " "

    number_with_comma = any("," in line and _is_value(line) for line in bare)
    if not number_with_comma and not _most(["," in line for line in bare]):
        spaced = _most([" " in line and not clocks.is_clock(line) for line in bare])
        return " " if spaced else ONE_COLUMN
    if _most([bool(_WHOLE_OR_DECIMAL_COMMA.fullmatch(line)) for line in bare]):
        return _comma_or_decimal_comma(sample, bare, trace)
    return ","


def _comma_or_decimal_comma(sample: list[str], data: list[str], trace: TraceSource) -> str:
    """Decide whether `3,5` is one number or two, by the scenario, the header or the other rows."""
    if trace.decimal:
        return ONE_COLUMN if trace.decimal == "," else ","
    data = [line for line in data if _WHOLE_OR_DECIMAL_COMMA.fullmatch(line)]
    names = [line for line in sample if line and not _is_value(line)]
    wanted = str(trace.column).strip().casefold()
    for line in names:
        cells = [cell.strip(' "').casefold() for cell in line.split(",")]
        if wanted in cells:
            return "," if len(cells) > 1 else ONE_COLUMN
    if trace.column == 2 or trace.where or (names and names[-1].count(",") == 1):
        return ","
    if not all("," in line for line in data):
        return ONE_COLUMN
    line_number = 1 + next(at for at, line in enumerate(sample) if "," in line and _is_value(line))
    raise InputError(
        f"{trace.file}, line {line_number}: {data[0]!r} could be one number or two. "
        'Add decimal = "," if it is one, or delimiter = "," if it is two.'
    )


def _is_datum(cell: str) -> bool:
    return numbers.is_number(cell) or clocks.is_clock(cell)


def _is_complex(line: str) -> bool:
    """Say whether a line is one complex number whose two commas must be decimal marks."""
    return (
        line.count(",") == 2 and "." not in line and line[-1:] in "ij" and numbers.is_number(line)
    )


def _is_value(cell: str) -> bool:
    return not cell.endswith(",") and (numbers.is_number(cell) or numbers.is_missing(cell))


def _most(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 2
