"""Reads dates and times of day, as loggers, spreadsheets and Wireshark write them."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from underlay_core.arrays import Floats
from underlay_core.traces.text import numbers, packed

_DAY = 86_400
_STRAGGLER = 60  # seconds by which a row from before midnight may come after one from beyond it
_DAY_OR_MONTH = (
    "could begin with the day or with the month. Add day_first = true or day_first = false."
)

_NUMERIC_DATE = r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:\d{4}|\d\d)"
_NAMED_DATE = r"(?:[a-z]{3,9},? )?(?:[a-z]{3,9}\.? +\d\d?,?|\d\d?\.?[ -][a-z]{3,9}\.?)[ -]\d{4}"
_DATE = re.compile(f"{_NUMERIC_DATE}|{_NAMED_DATE}", re.IGNORECASE | re.ASCII)
_CLOCK = re.compile(
    rf"(?:(?P<date>{_DATE.pattern})(?:,? +|[T_:-]))?"
    r"(?P<hour>\d{1,4})(?(date)[:.-]|:)(?P<minute>[0-5]\d)"
    r"(?:(?(date)[:.-]|:)(?P<second>[0-5]\d|60)(?:[.,:_](?P<fraction>\d{1,12}))?)?"
    r"(?:\s?(?P<half>[ap]m))?"
    r"(?:(?: (?=...[:\d])|(?<=\d{9}) )?(?P<offset>[+-][01]\d(?::?\d\d)?)"
    r"| ?(?:z|utc|gmt|(?P<zone>[a-z]{2,4}t|msk|[a-z. ]{4,40} time)))?",
    re.IGNORECASE,
)


class BadClock(ValueError):
    """This is raised for a time that cannot be read. `row` is the index of its cell."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_clock(cell: str) -> bool:
    """Say whether a cell is a time of day, with or without a date, and could not be a number."""
    cell = cell.strip()
    return bool(_CLOCK.fullmatch(cell)) or (packed.is_packed(cell) and not numbers.is_number(cell))


def has_day_and_month(cell: str) -> bool:
    """Tell whether a cell begins with two numbers of which either could be the day."""
    return bool(re.match(r"\d\d?[-./]\d\d?[-./]\d", cell))


def is_date(cell: str) -> bool:
    """Say whether a cell is a date without a time."""
    return bool(_DATE.fullmatch(cell.strip()))


def seconds_of(cells: Sequence[str], day_first: bool | None) -> tuple[Floats, float]:
    """Return each cell's seconds since the first cell, and the first cell's own time.

    That is its Unix time, or without a date its seconds since midnight. A time without an offset
    counts as UTC. Whole seconds are kept apart from their fractions, so nothing is rounded.
    """
    found = [_matched(row, cell) for row, cell in enumerate(cells)]
    for row, match in enumerate(found):
        if (match["date"] is None, match["zone"]) != (found[0]["date"] is None, found[0]["zone"]):
            raise BadClock(row, f"{cells[row]!r} is of another kind or zone than {cells[0]!r}")
    whole = np.array([_whole_seconds(match) for match in found])
    if found[0]["date"]:
        whole += _DAY * _days([match["date"] for match in found], day_first)
    elif whole.max() <= _DAY:
        steps = np.diff(whole, prepend=whole[0])
        is_next_day, is_day_before = steps < -_DAY // 2, steps > _DAY - _STRAGGLER
        whole += _DAY * (np.cumsum(is_next_day) - np.cumsum(is_day_before))
    fractions = np.array([float(f".{match['fraction'] or 0}") for match in found])
    seconds: Floats = (whole - whole[0]) + (fractions - fractions[0])
    return seconds, float(whole[0] + fractions[0])


def _matched(row: int, cell: str) -> re.Match[str]:
    match = _CLOCK.fullmatch(packed.spelled_out(cell))
    if not match or ((match["date"] or match["half"]) and int(match["hour"]) > 24):
        raise BadClock(row, f"{cell!r:.60} is not a date or a time of day, as the first row's is")
    return match


def _whole_seconds(match: re.Match[str]) -> int:
    hour, minute = int(match["hour"]), int(match["minute"])
    if half := match["half"]:
        hour = hour % 12 + {"am": 0, "pm": 12}[half.lower()]
    if offset := match["offset"]:
        ahead = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
        minute -= ahead if offset[0] == "+" else -ahead
    return 3600 * hour + 60 * minute + int(match["second"] or 0)


def _days(dates: list[str], day_first: bool | None) -> np.ndarray:
    """Turn dates into days since 1970.

    Without `day_first`, 04/03 is read in both orders. It is refused only if both are possible, and
    give different gaps between the rows. Dates with dots begin with the day.
    """
    if day_first is not None:
        orders = [day_first]
    else:
        orders = [True] if dates[0].count(".") == 2 else [True, False]
    readings, failures = [], []
    for order in orders:
        days = {}
        try:
            for text in dict.fromkeys(dates):
                days[text] = _day(text, order)
            readings.append(np.array([days[text] for text in dates]))
        except (ValueError, OverflowError):
            failures.append(dates.index(text))
    if not readings:
        raise BadClock(max(failures), f"there is no such date as {dates[max(failures)]!r}")
    if (differs := np.diff(readings[0]) != np.diff(readings[-1])).any():
        row = int(differs.argmax()) + 1
        raise BadClock(row, f"{dates[row]!r} {_DAY_OR_MONTH}")
    _refuse_if_leaping(readings[0], dates, day_first)
    return readings[0]


def _refuse_if_leaping(days: np.ndarray, dates: list[str], day_first: bool | None) -> None:
    """Refuse a leap of a month or a year that would be one day in a rarer order of the date."""
    for row in np.flatnonzero(np.abs(np.diff(days)) > 27) + 1:
        before, after = (re.split(r"[-./]", dates[at]) for at in (row - 1, row))
        if day_first is None and after[0].isdecimal() and len(after[0]) < 4 and len(after) == 3:
            changed = [at for at in range(3) if before[at] != after[at]]
            if changed == [2] and len(after[2]) == 2:
                told = "could begin with the year. Write it with four digits, or give 'day_first'."
                raise BadClock(int(row), f"{dates[row]!r} {told}")
            if changed == [1] and "." in dates[row] and after[1].isdecimal():
                raise BadClock(int(row), f"{dates[row]!r} {_DAY_OR_MONTH}")


def _day(text: str, day_first: bool) -> int:
    parts = re.split(r"[-./]", text)
    if not all(map(str.isdecimal, parts)):
        from dateutil import parser  # few files need it

        found = parser.parse(text).date()
    elif len(parts[0]) == 4:
        found = date(*map(int, parts))
    else:
        first, second, year = map(int, parts)
        day, month = (first, second) if day_first else (second, first)
        found = date(year + 2000 if year < 100 else year, month, day)
    return int((found - date(1970, 1, 1)).days)
