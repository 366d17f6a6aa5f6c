"""Reads numbers as spreadsheets in any country write them."""

import math
import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "-", "--", "–", "—", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none"}
)
TRUTHS = {"true": "1", "false": "0"}

# Spaces and apostrophes between groups of three digits never mean anything but thousands.
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {",": ".", ".": ","}
_MINUS_INFINITY = re.compile(r"-(inf(inity)?|∞|1\.#(INF|J)0*)", re.IGNORECASE)
_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?(?:([+-]?{_UNSIGNED})(?=[+-]))?(?:\+(?=-))?([+-]?{_UNSIGNED})[ij]\)?", re.ASCII
)
# As MATLAB and Julia display them.
SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) +([+-]) +({_UNSIGNED}[ij])m?\b", re.ASCII)


def tidy(cell: str) -> str:
    """Take the spaces and apostrophes out of a number, and make its minus sign a plain one."""
    return _SPACED_THOUSANDS.sub("", cell.strip().replace("−", "-"))


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or has one of the usual words for a missing value."""
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell looks like a real or complex number, with either decimal mark."""
    return any(form.fullmatch(tidy(cell)) for form in (_NUMBER, _COMPLEX, _MINUS_INFINITY))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that shows it. `1,234` and `1.234` do not."""
    for cell in map(tidy, cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or not _NUMBER.fullmatch(cell):
            continue
        mark = cell[last]
        if cell.count(mark) > 1 and _GROUPED[mark].fullmatch(cell):
            return _OTHER[mark]
        if cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell):
            return mark
    return None


def parse(cell: str, decimal: str) -> float | complex:
    """Read a number that is written with this decimal mark. Anything else raises ValueError."""
    text, thousands = tidy(cell), _OTHER[decimal]
    if _NUMBER.fullmatch(text) and (thousands not in text or _GROUPED[thousands].fullmatch(text)):
        return float(text.replace(thousands, "").replace(decimal, "."))
    if _MINUS_INFINITY.fullmatch(text):
        return -math.inf
    if parts := _COMPLEX.fullmatch(text):
        return complex(*(float((part or "0").replace(",", ".")) for part in parts.groups()))
    raise ValueError(cell)
