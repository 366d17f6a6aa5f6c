"""Reads the cells of a column as numbers or as times."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource
from underlay_core.traces.series import Series

MISSING = {"", "-", "--", "–", "—", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none"}
MISSING |= {"<na>", "nat"}  # of pandas
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(MISSING, math.nan)
_MINUS_INFINITY = re.compile(r"-(∞|1\.#(inf|j)0*)")
# A damaged number counts too, so that it is refused and not passed over as a header.
_NUMBER = r"\(?[+−－-]?([.,]?\d.*|∞|inf(inity)?)|true|false|#[A-Z/0]+[!?]|.*\s[+−-]?\d+[.,]\d+"
_GROUPED = r"[+−-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*$"
_FRACTION = r"[+−-]?[\d\xa0\u202f]*(?:([.,])\d{3})*(?!\2)([.,])\d+(?:[eE+-].*)?$"
_THOUSANDS = re.compile(r"^[+-]?[1-9]\d{0,2}([, \xa0\u202f'’]\d{3})+(?=\.|$)", re.MULTILINE)

# These are the forms of a time that go to pandas, which would make a date of almost anything.
_DATE = (
    r"(?:\d{8}(?=T)|\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d\d(?:\d\d)?"
    r"|(?:[a-z]{3,9},? )?(?:[a-z]{3,9}\.? +\d\d?,?|\d\d?\.?[ -][a-z]{3,9}\.?)[ -]\d{4})(?:,? +|T)"
)
_OFFSET = r"(?: ?[+-](?:0\d|1[0-4]):?(?:00|30|45)|(?:(?<=\d{9}) )?[+-][01]\d(?!\d)|z)"
_CLOCK = rf"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s?[ap]m)?{_OFFSET}?"
_ZONE = r" (?:utc|msk|[a-z]{2,4}t|[a-z. ]{4,40} time)\b"
MOMENT = rf"\b(?:{_DATE})?{_CLOCK}(?:{_ZONE})?"
_ANY_TIME = rf"(?:{_DATE})?\d+:\d\d.*|\d{{4}}\D\d\d\D\d\d[_-]\d\d\D\d\d.*|\d{{8}}[T_]\d.*"
_DATUM = re.compile(f"{_NUMBER}|{_ANY_TIME}", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"^(\d\d?)([-./])(\d\d?)\2(\d\d(?:\d\d)?)\b", re.MULTILINE)
PACKED = re.compile(  # as iperf2 writes a date
    r"(?m)^(?:([+-]\d{4}):)?((?:19[7-9]|20\d)\d(?:0[1-9]|1[0-2])[0-3]\d)[T_-]?"
    r"([0-2]\d)([0-5]\d)([0-5]\d)?[.,_]?((?<=[.,_])\d+|(?:\d{3})*)(?!\d)"
)
_DAY = 86_400
_STRAGGLER = 60  # seconds by which a row from before midnight may come after one from beyond it


def is_datum(cell: str) -> bool:
    """Say whether a cell is meant as a number, a truth value or a time."""
    return bool(_DATUM.fullmatch(cell.strip()))


def positions(cells: Sequence[str], name: str) -> list[int]:
    """List the cells that hold a name: exactly if any does, or else in any case and spacing."""
    exact = [at for at, cell in enumerate(cells) if cell.strip() == name]
    return exact or [at for at, cell in enumerate(cells) if _folded(cell) == _folded(name)]


def passing(columns: list[list[str]], trace: TraceSource, rows: int) -> np.ndarray:
    """Mark the rows that pass `where`, given its columns. Text matches as text: 0202 is not 202."""
    passes = np.ones(rows, bool)
    for cells, wanted in zip(columns, trace.filters.values(), strict=True):
        fitting = {cell for cell in set(cells) if _holds(cell, wanted)}
        passes &= [cell in fitting for cell in cells]
        if not passes.any():
            seen = ", ".join(list(dict.fromkeys(cells))[:12])
            raise InputError(f"no row passes where = {trace.where}. That column holds: {seen}.")
    return passes


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that shows it. `1,234` and `1.234` do not."""
    found = re.search(f"^(?!{_GROUPED}){_FRACTION}", "\n".join(cells), re.MULTILINE)
    return found[3] if found else None


def number(cell: str, decimal: str) -> float:
    """Read one real number. Anything else gives NaN."""
    try:
        return _value(_plain(cell.strip(), decimal)).real
    except ValueError:
        return math.nan


def is_packed_date(cell: str, trace: TraceSource) -> bool:
    """Tell whether digits such as 20250506083057 are meant as a date.

    As seconds or milliseconds they would be centuries away. In a finer unit they may well be the
    time since a computer started.
    """
    unit = getattr(trace, "time_unit" if trace.has("time_column") else "unit", "none")
    found = PACKED.match(cell)
    return found is not None and (unit in (None, "s") or (unit == "ms" and bool(found[5])))


def filled(column: Series, cells: list[str], trace: TraceSource, hint: str | None = ".") -> Series:
    """Give a column the values of its cells: times if the first is one, and else numbers.

    `hint` is the decimal mark to assume if no cell shows it.
    """
    marks = {str(mark).strip() for mark in trace.missing_marks}
    cells = ["" if cell in marks else cell.replace("\n", " ") for cell in map(str.strip, cells)]
    first = next((cell for cell in cells if cell.lower() not in MISSING), "")
    if re.fullmatch(_ANY_TIME, first, re.IGNORECASE) or is_packed_date(first, trace):
        return as_times(column, cells, trace.day_first)

    decimal = trace.decimal or decimal_mark(cells) or hint
    for row in (at for at, cell in enumerate([] if decimal else cells) if re.match(_GROUPED, cell)):
        told = 'could have a decimal mark or a thousands separator. Add decimal = "," or ".".'
        raise column.error(row, f"{cells[row]!r} {told}")
    values: list[complex] = []
    try:
        for cell in _plain("\n".join(cells), decimal or ".").split("\n"):
            values.append(_value(cell))
    except ValueError:
        raise column.error(len(values), _why_not(cells[len(values)], decimal or ".")) from None
    return column._replace(values=np.array(values))


def as_times(column: Series, cells: list[str], day_first: bool | None) -> Series:
    """Read dates or times of day as seconds since the first, whose own time is the origin.

    A time without an offset counts as UTC, and a time of day as one of 1 January 1970.
    """
    import pandas as pd

    text = _year_first(_spelled_out("\n".join(cells)), day_first)
    is_there = np.array([cell.lower() not in MISSING for cell in cells])
    stamps, first = text.split("\n"), int(is_there.argmax())
    has_dates = bool(re.match(_DATE, stamps[first], re.IGNORECASE))
    zone = re.search(f"{_ZONE}$|$", stamps[first], re.IGNORECASE)
    form = re.compile(f"({_DATE * has_dates}{_CLOCK}){re.escape(zone[0] if zone else '')}", re.I)
    day = "" if has_dates else "1970-01-01 "
    stamps = [day + found[1] if found else "" for found in map(form.fullmatch, stamps)]
    moments = pd.to_datetime(stamps, format="mixed", utc=True, errors="coerce")
    if (unread := moments.isna() & is_there).any():
        row = int(unread.argmax())
        told = "is no date or time in a form that is read, or its zone is not the first row's"
        raise column.error(row, f"{cells[row]!r:.80} {told}. Write Unix times or ISO 8601.")

    seconds = np.array((moments - moments[first]) / pd.Timedelta(seconds=1))
    if not has_dates:
        steps = np.diff(seconds[is_there], prepend=0)
        seconds[is_there] += _DAY * np.cumsum(1 * (steps < -_DAY / 2) - (steps > _DAY - _STRAGGLER))
    return column._replace(values=seconds, origin=moments[first].timestamp())


def _spelled_out(text: str) -> str:
    """Write packed dates and 2021.03.04_09.00.00 with colons, and 00,25 seconds with a point."""
    text = PACKED.sub(lambda date: date.expand(rf"\2T\3:\4:{date[5] or '00'}.\g<6>0\1"), text)
    text = re.sub(r"(?m)(?<=^.{10})[_-](..)\D(..)\D(\d\d)[._]?(\d*)", r" \1:\2:\3.\g<4>0", text)
    return re.sub(r"(?<=:\d\d),(?=\d)", ".", text)


def _year_first(text: str, day_first: bool | None) -> str:
    """Write dates such as 04/03/21 with the year first, if their order is known or does not matter.

    pandas would choose the order row by row. Dates with dots begin with the day, unless only their
    second number changes.
    """
    if not (dates := set(_DAY_AND_MONTH.findall(text))):
        return text
    firsts, marks, seconds, _ = map(set, zip(*dates, strict=True))
    may_be = {True: max(map(int, seconds)) <= 12, False: max(map(int, firsts)) <= 12}
    if day_first is None:
        is_open = all(may_be.values()) and (marks != {"."} or len(firsts) == 1)
        if len(dates) > 1 and (is_open or len(firsts) == len(seconds) == 1):
            raise InputError("the dates could be read in several orders. Give 'day_first'.")
        day_first = may_be[True]
    if not may_be[day_first]:
        raise InputError("a date has a month above 12. Check 'day_first'.")
    month, day = (3, 1) if day_first else (1, 3)
    return _DAY_AND_MONTH.sub(lambda one: f"{('20' + one[4])[-4:]}-{one[month]}-{one[day]}", text)


def _plain(text: str, decimal: str) -> str:
    """Write numbers as Python reads them. A mark that is out of place becomes a comma."""
    text = text.replace("−", "-")
    if decimal == ",":
        text = text.translate(str.maketrans(",.", ".,"))
    return _THOUSANDS.sub(lambda found: re.sub(r"[^\d+-]", "", found[0]), text)


def _value(cell: str) -> complex:
    try:
        return float(cell)
    except ValueError:
        cell = cell.lower()
    if re.search(r"\d[ij]\)?$", cell):
        return complex(cell.replace("i", "j").replace(" ", "").replace("+-", "-"))
    if _MINUS_INFINITY.fullmatch(cell):
        return -math.inf
    return _WORDS[cell] if cell in _WORDS else float(cell)


def _holds(cell: str, wanted: str | float) -> bool:
    if isinstance(wanted, str):
        return _folded(cell) == _folded(wanted)
    return number(cell, decimal_mark([cell]) or ".") == wanted


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold()


def _why_not(cell: str, decimal: str) -> str:
    if re.search(r"\d", cell):
        return f"{cell!r:.60} is not a number with the decimal mark '{decimal}', or a full date."
    return f'{cell!r:.60} is not a number. If it marks a gap, add missing = "{cell:.60}".'
