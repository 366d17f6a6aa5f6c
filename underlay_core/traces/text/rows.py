"""Tells which rows of a text table are a header, units or totals, and which are data."""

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
    """A row is the cells of one line of a table, with the number of that line."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        """Return a cell without the spaces around it, or "" beyond the row's end."""
        return self.cells[index].strip() if index < len(self.cells) else ""

    def dated(self, index: int) -> str:
        """Return a cell. A time of day is joined to a date before it, and a PM or zone after it."""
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
        """Return the row with NaN in each cell that holds one of these marks."""
        return Row(self.line, ["NaN" if cell.strip() in marks else cell for cell in self.cells])

    @property
    def width(self) -> int:
        """Return the number of cells, less the empty ones at the end."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell.strip()), default=0)

    @property
    def has_numbers(self) -> bool:
        """Say whether the row has a number or a time, or is a lone true or false."""
        is_truth = len(self.cells) == 1 and self.cells[0].strip().lower() in numbers.TRUTHS
        return is_truth or any(numbers.is_number(c) or clocks.is_clock(c) for c in self.cells)

    @property
    def numeric_width(self) -> int:
        """Return the number of cells up to the last one that is a number."""
        return max(
            (at + 1 for at, cell in enumerate(self.cells) if numbers.is_number(cell)), default=0
        )

    @property
    def is_units(self) -> bool:
        """Say whether a row below the header gives units, as `s, dB` or `-, -` do."""
        names_a_unit = any(_UNIT.fullmatch(cell.strip()) for cell in self.cells)
        is_blank = len(self.cells) > 1 and all(map(numbers.is_missing, self.cells))
        return not self.has_numbers and (names_a_unit or is_blank)

    @property
    def is_numbered_header(self) -> bool:
        """Say whether this is `,0,1,2`, the header that pandas gives to unnamed columns."""
        return len(self.cells) > 1 and self.cells == ["", *map(str, range(len(self.cells) - 1))]

    @property
    def is_total(self) -> bool:
        """Say whether the row begins with a word such as "Total" or "Mean"."""
        return bool(_TOTAL.fullmatch(self.cell(0).rstrip(":")))

    def looks_like_data(self, index: int) -> bool:
        """Say whether the row has numbers, or a damaged number in the cell at `index`.

        A damaged number counts, so that it is refused and not skipped as a header.
        """
        return self.has_numbers or bool(_DAMAGED.fullmatch(self.cell(index)))

    def positions(self, name: str) -> list[int]:
        """List the cells that hold a name: exactly if any does, or else in any case and spacing."""
        exact = [at for at, cell in enumerate(self.cells) if cell.strip() == name]
        return exact or [at for at, cell in enumerate(self.cells) if _folded(cell) == _folded(name)]

    def holds(self, index: int, wanted: str | int | float) -> bool:
        """Say whether a cell has the wanted value. Text matches as text, so 0202 is not 202."""
        cell = self.cell(index)
        if isinstance(wanted, str):
            return _folded(cell) == _folded(wanted)
        try:
            return numbers.parse(cell, numbers.decimal_mark([cell]) or ".") == wanted
        except ValueError:
            return False


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold()
