"""The CSV files of rtl_power and hackrf_sweep.

A row is one hop of the receiver: date, time, lowest and highest Hz, Hz in a bin, samples, and a
level in dB for each bin. The hops of a sweep come in any order, and then come again.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.primary import ActivityTrace
from underlay_core.program import textfile
from underlay_core.traces.series import Series
from underlay_core.traces.text import numbers

_START = re.compile(r'"?\d{4}-\d\d-\d\d"?\s*,\s*"?\d\d:\d\d:\d\d[\d.]*"?\s*,')
_LEVELS_FROM = 6


class _Hop(NamedTuple):
    line: int
    low: float
    high: float
    step: float
    cells: list[str]


def is_sweep(content: bytes) -> bool:
    lines = content[:4096].decode("utf-8-sig", errors="replace").splitlines()[:3]
    return any(_START.match(line) and line.count(",") >= _LEVELS_FROM for line in lines)


def levels_in(content: bytes, trace: ActivityTrace) -> Series:
    """For each sweep, the level of the strongest bin that reaches into the trace's range."""
    hops = list(_hops(textfile.decode(content, Path(trace.file), legacy_fallback=True), trace.file))
    low, high = _covered_range(hops, trace)
    levels: list[float] = []
    lines: list[int] = []
    seen: set[float] = set()
    for hop in (hop for hop in hops if hop.low < high and hop.high > low):
        if hop.low in seen or not levels:
            seen.clear()
            levels.append(math.nan)
            lines.append(hop.line)
        seen.add(hop.low)
        first = max(math.floor((low - hop.low) / hop.step + 1e-6), 0)
        last = math.ceil((min(high, hop.high) - hop.low) / hop.step - 1e-6)
        known = [_level(cell, hop.line, trace) for cell in hop.cells[first : max(last, first + 1)]]
        levels[-1] = float(np.fmax.reduce([levels[-1], *known]))
    return Series(np.array(levels), np.array(lines), trace.file)


def _hops(text: str, file: str) -> Iterator[_Hop]:
    """A header, and a last line that the recorder did not finish, are passed over."""
    lines = text.rstrip().split("\n")
    has_begun = False
    for number, line in enumerate(lines, start=1):
        cells = line.replace('"', "").split(",")
        try:
            low, high, step = map(float, cells[2:5])
            if not (0 <= low < high < math.inf and step > 0 and len(cells) > _LEVELS_FROM):
                raise ValueError
        except ValueError:
            if has_begun and line.strip(", ") and number < len(lines):
                raise InputError(f"{file}, line {number}: this is no row of a sweep") from None
            continue
        has_begun = True
        is_cut = number == len(lines) and not text.endswith("\n")
        if not is_cut or len(cells) - _LEVELS_FROM >= round((high - low) / step):
            yield _Hop(number, low, high, step, cells[_LEVELS_FROM:])


def _covered_range(hops: list[_Hop], trace: ActivityTrace) -> tuple[float, float]:
    """In Hz."""
    if not hops:
        raise InputError(
            f"{trace.file}: 'frequency_mhz' is for the files of rtl_power and hackrf_sweep, "
            "and this has no row like theirs"
        )
    spans: list[list[float]] = []
    for start, end, step in sorted({(hop.low, hop.high, hop.step) for hop in hops}):
        if spans and start <= spans[-1][1] + step:
            spans[-1][1] = max(end, spans[-1][1])
        else:
            spans.append([start, end])
    recorded = ", ".join(f"{start / 1e6:.10g} to {end / 1e6:.10g}" for start, end in spans[:10])
    if trace.frequency_mhz is None:
        raise InputError(f"{trace.file}: give frequency_mhz = [LOW, HIGH], within {recorded} MHz")
    low, high = (round(1e6 * end) for end in trace.frequency_mhz)
    if low >= high:
        raise InputError(f"{trace.file}: 'frequency_mhz' must be [LOW, HIGH], with LOW below HIGH")
    slack = hops[0].step  # rtl_power rounds the ends that it was given
    if not any(start - slack <= low < end and start < high <= end + slack for start, end in spans):
        raise InputError(
            f"{trace.file}: 'frequency_mhz' is {list(trace.frequency_mhz)}, "
            f"and the recording has only {recorded} MHz"
        )
    return low, high


def _level(cell: str, line: int, trace: ActivityTrace) -> float:
    if numbers.is_missing(cell) or cell.strip() in trace.missing_marks:
        return math.nan
    try:
        level = numbers.parse(cell, ".").real
    except ValueError:
        raise InputError(
            f"{trace.file}, line {line}: {cell.strip()!r:.60} is not a level"
        ) from None
    return math.nan if level in trace.missing_numbers else level
