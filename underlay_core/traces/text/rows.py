"""The rows of a text table, and which of them are a header, units or totals, and not data."""

import re
import unicodedata
from typing import NamedTuple

from underlay_core.traces.text import clocks, numbers

_UNIT = re.compile(
    r"[(\[].*[)\]]|db[mwi]?|linear|m?w|[mnuµ]?s|sec(onds)?|slots|bytes?", re.IGNORECASE
)
_TOTAL = re.compile(
    r"(grand |sub)?totals?|summ?e?|gesamt|average|mean|median|min|max|count|std(ev|dev)?",
    re.IGNORECASE,
)
_CLOCK_ENDING = re.compile(r"[ap]m|[+-](0\d|1[0-4]):?(00|30|45)", re.IGNORECASE)
_DAMAGED = re.compile(r"[+−-]?(\d.*|inf(inity)?)|#[A-Z/0]+[!?]|.*\s[+−-]?\d+[.,]\d+", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index].strip() if index < len(self.cells) else ""

    def dated(self, index: int) -> str:
        """The cell; if a time of day, with a date to its left and a PM or offset to its right."""
        cell = self.cell(index)
        if ":" not in cell:
            return cell
        before = self.cell(index - 1).removesuffix(" 00:00:00") if index else ""  # as in workbooks
        if clocks.is_date(before) and clocks.is_clock(f"{before} {cell}"):
            cell = f"{before} {cell}"
        for after in self.cell(index + 1), self.cell(index + 2):
            if not (_CLOCK_ENDING.fullmatch(after) and clocks.is_clock(f"{cell} {after}")):
                break
            cell = f"{cell} {after}"
        return cell

    def with_missing(self, marks: set[str]) -> "Row":
        return Row(self.line, ["NaN" if cell.strip() in marks else cell for cell in self.cells])

    @property
    def width(self) -> int:
        """The number of cells, less empty ones at the end."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell.strip()), default=0)

    @property
    def has_numbers(self) -> bool:
        is_truth = len(self.cells) == 1 and self.cells[0].strip().lower() in numbers.TRUTHS
        return is_truth or any(numbers.is_number(c) or clocks.is_clock(c) for c in self.cells)

    @property
    def numeric_width(self) -> int:
        return max(
            (at + 1 for at, cell in enumerate(self.cells) if numbers.is_number(cell)), default=0
        )

    @property
    def is_units(self) -> bool:
        """Such as `s, dB`, or `-, -` in several columns. Only asked of the row below the header."""
        names_a_unit = any(_UNIT.fullmatch(cell.strip()) for cell in self.cells)
        is_blank = len(self.cells) > 1 and all(map(numbers.is_missing, self.cells))
        return not self.has_numbers and (names_a_unit or is_blank)

    @property
    def is_numbered_header(self) -> bool:
        """What pandas writes above an index and columns without names."""
        return len(self.cells) > 1 and self.cells == ["", *map(str, range(len(self.cells) - 1))]

    @property
    def is_total(self) -> bool:
        return bool(_TOTAL.fullmatch(self.cell(0).rstrip(":")))

    def looks_like_data(self, index: int) -> bool:
        """A damaged number is data too, so that it is refused and not skipped as a header."""
        return self.has_numbers or bool(_DAMAGED.fullmatch(self.cell(index)))

    def positions(self, name: str) -> list[int]:
        """Where a name stands: as written if it does, or else in any case and spacing."""
        exact = [at for at, cell in enumerate(self.cells) if cell.strip() == name]
        return exact or [at for at, cell in enumerate(self.cells) if _folded(cell) == _folded(name)]

    def holds(self, index: int, wanted: str | int | float) -> bool:
        """Text matches as text, so that an id such as 0202 keeps its zeros."""
        cell = self.cell(index)
        if isinstance(wanted, str):
            return _folded(cell) == _folded(wanted)
        try:
            return numbers.parse(cell, numbers.decimal_mark([cell]) or ".") == wanted
        except ValueError:
            return False


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold()
