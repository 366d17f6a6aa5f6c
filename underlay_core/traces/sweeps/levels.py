"""Finds the level of one channel in each sweep of a recording."""

import math

import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.primary import ActivityTrace
from underlay_core.traces.series import Series
from underlay_core.traces.sweeps.bins import bins_of, width_of
from underlay_core.traces.sweeps.hops import Hop, read_recording
from underlay_core.traces.sweeps.rounds import sweeps_of
from underlay_core.traces.text import numbers


def levels_in(text: str, trace: ActivityTrace) -> tuple[Series, list[str]]:
    """Give, for each sweep, the level of the strongest bin that reaches into the trace's range.

    A sweep without any such bin is a gap, unless the recording begins or ends with that sweep.
    """
    hops, decimal, notes = read_recording(text, trace)
    low, high = _covered_range(hops, trace)
    bins = bins_of(hops, trace.file)
    wanted = {band: one.reaching_into(low, high) for band, one in bins.items()}
    if not any(wanted.values()):  # the last half bin of a recording has no level of its own
        wanted = {band: one.reaching_into(low - one.step, high) for band, one in bins.items()}

    def levels_of(hop: Hop) -> list[float]:
        cells = hop.cells
        if width_of(hop) == len(cells) < bins[hop.band].cells:
            cells = cells[:-1]  # the row was cut short, perhaps within this number
        chosen = [cells[at] for at in wanted[hop.band] if at < len(cells)]
        levels = [_level(cell, hop.line, decimal, trace) for cell in chosen]
        return [level for level in levels if not math.isnan(level)]

    sweeps = sweeps_of(hops)
    found = [[level for hop in sweep for level in levels_of(hop)] for sweep in sweeps]
    lines = [sweep[0].line for sweep in sweeps]
    for end in (0, -1):
        if len(found) > 1 and not found[end]:
            del found[end], lines[end]

    whole = sum(map(len, wanted.values()))
    partial = [line for line, levels in zip(lines, found, strict=True) if 0 < len(levels) < whole]
    if partial:
        notes.append(
            f"lacks some of the channel's bins in {len(partial):,} of its {len(found):,} sweeps, "
            f"first at line {partial[0]}. Those sweeps are judged by the bins that they have."
        )
    strongest = [max(levels, default=math.nan) for levels in found]
    return Series(np.array(strongest), np.array(lines), trace.file), notes


def _covered_range(hops: list[Hop], trace: ActivityTrace) -> tuple[float, float]:
    """Give the trace's range in Hz, if the recording covers it."""
    spans: list[list[float]] = []
    for start, end, step in sorted({hop.band for hop in hops}):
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


def _level(cell: str, line: int, decimal: str, trace: ActivityTrace) -> float:
    if numbers.is_missing(cell) or cell.strip() in trace.missing_marks:
        return math.nan
    try:
        level = numbers.parse(cell, decimal).real
    except ValueError:
        raise InputError(
            f"{trace.file}, line {line}: {cell.strip()!r:.60} is not a level"
        ) from None
    return math.nan if level in trace.missing_numbers else level
