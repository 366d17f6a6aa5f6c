"""Reads the rows of a recording, as its tool wrote them or as a spreadsheet saved them again."""

import csv
import functools
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from underlay_core.errors import InputError
from underlay_core.model.trace import TraceSource
from underlay_core.traces.series import OTHER_WAY
from underlay_core.traces.text import numbers
from underlay_core.traces.text.lines import lines_of, without_comments

_DELIMITERS = (",", ";", "\t", "|", ", ", " ")
_STAMP_WIDTHS = (2, 1, 3, 4, 5, 6)  # the cells that the date and time may take
_SETTINGS = 4  # lowest and highest Hz, Hz in a bin, and samples
_SAMPLE = 30  # lines
_MOST_EXTRA_CELLS = 3  # rtl_power repeats one, and its cropping keeps up to two more than it says
_ROUNDED = re.compile(r"\d(?:[.,](\d*))?[eE]\+?(\d+)")


class Hop(NamedTuple):
    """A hop is one row of a recording. Its levels stay text, since few of them are ever needed."""

    line: int
    stamp: str
    low: float
    high: float
    step: float
    samples: float
    cells: list[str]

    @property
    def band(self) -> tuple[float, float, float]:
        """Return the frequencies, which are the same at each return to this hop."""
        return self.low, self.high, self.step

    @property
    def bins(self) -> int:
        """Return how many bins lie between the hop's lowest and highest frequency."""
        return max(round((self.high - self.low) / self.step), 1)

    @property
    def most_cells(self) -> float:
        """Return how many levels the row can have at most, allowing for a rounded step."""
        return 1.01 * self.bins + _MOST_EXTRA_CELLS


class Recording(NamedTuple):
    """A recording holds the hops of a file, in the order of its lines."""

    hops: list[Hop]
    decimal: str
    notes: list[str]


class _Layout(NamedTuple):
    """A layout is one way of splitting a line into its time stamp, settings and levels."""

    delimiter: str
    stamp_width: int
    decimal: str

    def hop(self, line: int, cells: list[str]) -> Hop | None:
        """Read a row's cells, or give None if they are not those of a hop."""
        levels_from = self.stamp_width + _SETTINGS
        if len(cells) <= levels_from:
            return None
        *band, samples = cells[self.stamp_width : levels_from]
        low, high, step = (_number(cell, self.decimal) for cell in band)
        if not (0 <= low < high < 1e15 and 1e-6 < step < 1e15):
            return None
        if samples == "00":  # the decimals of the step, cut off at a decimal comma
            return None
        # An index that pandas wrote before the date is no part of the stamp.
        stamp = " ".join(cell.strip() for cell in cells[: self.stamp_width])
        if self.stamp_width > 1 and cells[0].isdecimal() and re.search(r"\d[-/.]\d+[-/.]", stamp):
            stamp = stamp.partition(" ")[2]
        return Hop(
            line, stamp, low, high, step, _number(samples, self.decimal), cells[levels_from:]
        )


@functools.lru_cache(maxsize=2**16)  # every sweep has the same frequencies
def _number(cell: str, decimal: str) -> float:
    try:
        return numbers.parse(cell, decimal).real
    except ValueError:
        return math.nan


def is_sweep(start: str, trace: TraceSource) -> bool:
    """Tell from the start of a text whether it is a recording of sweeps."""
    sample = _sample(_lines(start, trace))
    hops = _hops_in(sample, _best_layout(sample, trace))
    return any(":" in hop.stamp and hop.high > 1e5 and _fit(hop) > 1 for hop in hops)


def read_recording(text: str, trace: TraceSource) -> Recording:
    """Read the hops. Headers, remarks and rows that end before their levels are passed over."""
    lines = _lines(text, trace)
    sample = _sample(lines)
    layout = _best_layout(sample, trace)
    hops: list[Hop] = []
    stubs: list[int] = []
    notes: list[str] = []
    for number, line in enumerate(lines, start=1):
        cells = _split(line, layout.delimiter)
        if hop := layout.hop(number, cells):
            notes = notes or _note_if_rounded(cells[layout.stamp_width :][:2], hop)
            hops.append(hop)
        elif hops and any(map(numbers.is_number, cells[layout.stamp_width + _SETTINGS :])):
            raise InputError(
                f"{trace.file}, line {number}: this is no row of a sweep. "
                "If a spreadsheet rounded its frequencies, take the recorder's own file."
            )
        elif hops and re.search(r"\d", line):
            stubs.append(number)
    if not hops:
        raise InputError(
            f"{trace.file}: 'frequency_mhz' is for the files of rtl_power, soapy_power and "
            f"hackrf_sweep, and this has no row like theirs. {OTHER_WAY}"
        )
    if stubs:
        notes.append(f"has lines without levels: {len(stubs):,}, from line {stubs[0]} on.")
    if hops[-1].line == len(lines) and _ends_within_a_number(hops, layout.decimal):
        hops[-1].cells[-1] = ""
    return Recording(hops, layout.decimal, notes)


def _lines(text: str, trace: TraceSource) -> list[str]:
    return without_comments(lines_of(text, trace.skip_lines))


def _sample(lines: list[str]) -> list[str]:
    return list(itertools.islice((line for line in lines if re.search(r"\d{4}", line)), _SAMPLE))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if line.count('"') > 2 and len(delimiter) == 1:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return []
    return line.replace('"', "").split(delimiter)


def _best_layout(sample: list[str], trace: TraceSource) -> _Layout:
    """Find the way of reading under which the most lines are hops."""
    return max(_layouts(sample, trace), key=lambda one: sum(map(_fit, _hops_in(sample, one))))


def _layouts(sample: list[str], trace: TraceSource) -> Iterator[_Layout]:
    delimiters = [trace.delimiter] if trace.delimiter else _DELIMITERS
    for delimiter in delimiters:
        rows = [_split(line, delimiter) for line in sample]
        for width in _STAMP_WIDTHS:
            cells = (cell for row in rows for cell in row[width : width + 20])
            yield _Layout(delimiter, width, trace.decimal or numbers.decimal_mark(cells) or ".")


def _hops_in(sample: list[str], layout: _Layout) -> list[Hop]:
    found = (layout.hop(0, _split(line, layout.delimiter)) for line in sample)
    return [hop for hop in found if hop]


def _fit(hop: Hop) -> int:
    """Give 2 to a row with as many levels as its frequencies call for, and 1 to any other."""
    filled = sum(1 for cell in hop.cells if cell.strip())
    is_whole = hop.bins <= filled <= hop.most_cells and hop.step < 1.5 * (hop.high - hop.low)
    return 2 if is_whole else 1


def _note_if_rounded(ends: list[str], hop: Hop) -> list[str]:
    """Point out a rounded frequency. A spreadsheet shows 433920000 as 4.34E+08, and saves that."""
    for cell in ends:
        found = _ROUNDED.fullmatch(cell.strip())
        if found and int(found[2]) - len(found[1] or "") > math.log10(hop.step):
            return [
                f"has the frequency {cell.strip()}. If that is rounded, its bins are misplaced."
            ]
    return []


def _ends_within_a_number(hops: list[Hop], decimal: str) -> bool:
    """Tell whether the last level has fewer decimals than all before it, as -8 of -82.10 has."""
    *before, last = [cell.strip() for hop in hops[-3:] for cell in hop.cells]
    decimals = [len(cell.partition(decimal)[2]) for cell in before if numbers.is_number(cell)]
    return len(last.partition(decimal)[2]) < min(decimals, default=0)
