"""Numbers as spreadsheets in any country write them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

MISSING = frozenset({"", "-", "--", "–", "—", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})

# Spaces and apostrophes between groups of three digits never mean anything but thousands.
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {",": ".", ".": ","}
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d")


def tidy(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.strip().replace("−", "-"))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def is_date_time(cell: str) -> bool:
    return bool(_DATE_TIME.match(cell.strip()))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first telling cell uses. `1,234` and `1.234` tell nothing."""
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


def parse(cell: str, decimal: str) -> float:
    """Raises ValueError for anything but a number that is written with this decimal mark."""
    text, thousands = tidy(cell), _OTHER[decimal]
    if not _NUMBER.fullmatch(text) or (
        thousands in text and not _GROUPED[thousands].fullmatch(text)
    ):
        raise ValueError(cell)
    return float(text.replace(thousands, "").replace(decimal, "."))


def parse_date_time(cell: str) -> float:
    """Unix seconds of an ISO 8601 time. One without a zone counts as UTC."""
    moment = datetime.fromisoformat(cell.strip())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
