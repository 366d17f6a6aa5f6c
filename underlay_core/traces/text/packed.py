"""Recognises dates that are packed into a run of digits, such as the 20250506083057 of iperf2."""

import re

from underlay_core.model.trace import TraceSource
from underlay_core.model.traffic import ArrivalTrace

_PACKED = re.compile(
    r"(?:(?P<before>[+-]\d{4}):)?"
    r"(?P<year>19[7-9]\d|20\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])[T_-]?"
    r"(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)"
    r"(?:(?P<second>[0-5]\d|60)(?:(?:[.,_]|(?=(?:\d{3})+$))(?P<fraction>\d{1,12}))?|(?:\.0)?)"
    r"(?P<after>Z|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_DIGITS_TO_THE_SECOND = 14


def is_packed(cell: str) -> bool:
    """Tell whether a cell has the form of a packed date. It may be a plain number all the same."""
    return bool(_PACKED.fullmatch(cell))


def is_meant_as_date(cell: str, trace: TraceSource) -> bool:
    """Tell whether the first time of a trace is a packed date.

    As seconds or milliseconds, such digits would be centuries away. In a finer unit they may well
    be the time since a computer started, and so they stay a number.
    """
    if not (isinstance(trace, ArrivalTrace) and is_packed(cell)):
        return False
    if trace.unit == "ms":
        return len(cell.partition(".")[0]) >= _DIGITS_TO_THE_SECOND
    return trace.unit in (None, "s")


def spelled_out(cell: str) -> str:
    """Write a packed date as ISO 8601 does. Any other cell stays as it is."""
    if not (found := _PACKED.fullmatch(cell)):
        return cell
    date = "-".join(found.group("year", "month", "day"))
    time = f"{found['hour']}:{found['minute']}:{found['second'] or '00'}.{found['fraction'] or 0}"
    return f"{date}T{time}{found['before'] or found['after'] or ''}"
