"""Reads a traffic trace as the arrival time, in slots, of each packet."""

import math

import numpy as np

from underlay_core.arrays import Floats, Ints
from underlay_core.errors import InputError
from underlay_core.limits import MAX_SLOTS, MAX_TRACE_SAMPLES
from underlay_core.model.radio import Radio
from underlay_core.model.rounding import RESOLUTION
from underlay_core.model.trace import SHORTEST_CYCLE, Reading, Samples, given
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.traces.capture import is_capture, read_capture
from underlay_core.traces.containers import open_columns, read_marked
from underlay_core.traces.copies import is_copy
from underlay_core.traces.excerpts import Excerpt, excerpt_of
from underlay_core.traces.idle_keys import OF_TEXT, notes_on_idle
from underlay_core.traces.series import Series
from underlay_core.traces.text import clocks, packed

_MS_PER_UNIT = {"s": 1000.0, "ms": 1.0, "us": 1e-3, "ns": 1e-6}

# A first time beyond this many milliseconds (three years) is a date, not a time into the run.
_DATE_MS = 1e11
# A row may be so late, or a twentieth of the trace, and still be taken for the same recording.
_DISORDER_MS = 100.0
_WELL_FILLED = 0.8
_NOT_OF_CAPTURES = (*OF_TEXT, "missing", "unit", "size_unit", "sort")


def read_arrivals(trace: ArrivalTrace, radio: Radio, in_units: bool) -> Samples:
    """Read a traffic trace. A row that is larger than a packet becomes several packets.

    `in_units` says that results are given in Mbit/s, which half-empty packets would distort.
    """
    if given(trace.sizes) and not given(trace.values):
        raise InputError(f"{trace.file}: 'sizes' goes with 'values'. A file has a 'size_column'.")
    excerpt, stored = excerpt_of(trace, _of_file)
    times, sizes, notes = _times_and_sizes(excerpt, trace)
    unit = "s" if times.holds_times or times.place == "packet" else trace.unit or excerpt.unit
    if unit is None:
        units = '"s", "ms", "us", "ns" or "slots"'
        raise InputError(f"{trace.file}: give the times' unit: unit = {units}")
    ms_per_unit = _MS_PER_UNIT.get(unit, radio.slot_ms)

    if (late := _lateness(times, ms_per_unit, trace)).any():
        order = np.argsort(times.values, kind="stable")
        times = times.in_order(order)
        sizes = sizes.in_order(order) if sizes else None
        told = f"had {np.count_nonzero(late):,} of its rows out of order"
        notes.append(f"{told}, by up to {late.max():g} ms. They are sorted.")
    packets = slots = _in_slots(times, unit, ms_per_unit, trace.start, radio)
    if sizes:
        packets = np.repeat(slots, _packet_counts(sizes, radio))
        fill = float(sizes.values.sum()) / (len(packets) * radio.packet_bytes)
        if in_units and fill < _WELL_FILLED:
            told = (
                f"fills only {100 * fill:.2g}% of its packets, and the figures in Mbit/s count "
                "each packet as full."
            )
            notes.append(f"{told} Lower 'radio.packet_bytes'.")

    played = packets.astype("<f8").tobytes()
    # Run folders of formats 1 and 2 always wrote 'period'.
    if trace.period and not trace.repeat and not is_copy(trace.file):
        notes.append(
            "is played once, so 'period' has no effect. To repeat the trace, set repeat = true."
        )
    reading = Reading(notes=tuple(notes), skipped=excerpt.skipped, excerpt=stored)
    return Samples(packed=played, rows=len(slots), span=_span(slots, trace), reading=reading)


def _span(slots: Floats, trace: ArrivalTrace) -> float:
    """Return how long a trace lasts: from its first row to its last, and one mean gap more.

    With that gap, a repeated trace keeps its rhythm.
    """
    recorded = float(slots[-1] - slots[0])
    span = recorded * len(slots) / (len(slots) - 1) if recorded else float(slots[0]) + 1
    if trace.repeat and not trace.period and span < SHORTEST_CYCLE:
        raise InputError(
            f"{trace.file}: it lasts {span:g} slots, too short to repeat. Give 'period'."
        )
    if span >= 1:
        return span
    return max(round(span, 9), SHORTEST_CYCLE) if trace.repeat else 1.0


def _of_file(content: bytes, trace: ArrivalTrace) -> Excerpt:
    return _of_capture(content, trace) if is_capture(content) else _of_columns(content, trace)


def _of_capture(content: bytes, trace: ArrivalTrace) -> Excerpt:
    for key in ("column", "size_column", "where", "sheet", "variable", "transpose"):
        if given(getattr(trace, key)) is not None:
            raise InputError(f"{trace.file}: a capture has no '{key}'. Choose with 'flow'.")
    times, sizes, reading = read_capture(content, trace.file, trace.flow)
    return Excerpt([times, sizes], list(reading.notes), "s", reading.skipped)


def _of_columns(content: bytes, trace: ArrivalTrace) -> Excerpt:
    if trace.flow is not None:
        raise InputError(f"{trace.file}: only a capture has a 'flow'. Choose rows with 'where'.")
    columns = open_columns(content, trace)
    column, size_column, unit = trace.column, trace.size_column, None
    if columns.has_columns("No.", "Time", "Length"):  # as Wireshark exports its packet list
        column, size_column, unit = column or "Time", size_column or "Length", "s"
    found = read_marked(columns, [column, size_column] if size_column else [column], trace)
    return Excerpt(found, columns.notes, unit)


def _times_and_sizes(
    excerpt: Excerpt, trace: ArrivalTrace
) -> tuple[Series, Series | None, list[str]]:
    """Check an excerpt, and return its times, any sizes in bytes, and the notes on it."""
    found, notes = excerpt.columns, list(excerpt.notes)
    if found[0].place == "packet":
        return found[0], found[1], notes + notes_on_idle(trace, _NOT_OF_CAPTURES, "is a capture")
    for series in found:
        series.refuse(np.iscomplex(series.values), "{} is a complex number, not a time or a size")
        series.refuse(np.isinf(series.values), "{} is not a finite number")
    times, *sizes = (series._replace(values=series.values.real) for series in found)
    if sizes and sizes[0].holds_times:
        raise InputError(f"{trace.file}: the 'size_column' holds times")
    times.refuse(np.isnan(times.values), "the time is missing")
    if times.holds_times:
        notes += notes_on_idle(trace, ("unit",), "has times that say their own unit")
    else:
        notes += _check_for_packed_dates(times, trace.unit or excerpt.unit)
    if not sizes:
        notes += notes_on_idle(trace, ("size_unit",), "has no sizes")
        return times, None, notes
    return times, _in_bytes(sizes[0], trace), notes


def _check_for_packed_dates(times: Series, unit: str | None) -> list[str]:
    """Look for dates like 20250506083057 that were read as numbers, whose minutes last 100 s."""
    if unit == "s":
        times.refuse(
            (times.values >= 1.9e13) & (times.values < 2.1e13),
            "{} looks like a date, YYYYMMDDhhmmss, that a spreadsheet has rounded or formatted",
        )
    ends = (*times.values[:50], *times.values[-50:])
    if times.values[0] > 1e13 and all(packed.is_packed(f"{time:.0f}") for time in ends):
        return ["has times that look like dates, YYYYMMDDhhmmss. If they are, leave out 'unit'."]
    return []


def _in_bytes(sizes: Series, trace: ArrivalTrace) -> Series:
    unit = given(trace.size_unit) or "bytes"
    sizes.refuse(np.isnan(sizes.values), "the size is missing")
    whole = (sizes.values >= 0) & (sizes.values == np.round(sizes.values))
    sizes.refuse(~whole, f"a size must be a whole number of {unit}, not {{}}")
    return sizes._replace(values=sizes.values / 8) if unit == "bits" else sizes


def _lateness(times: Series, ms_per_unit: float, trace: ArrivalTrace) -> Floats:
    """Return by how many ms each row is before the latest one above it, and refuse too many."""
    late: Floats = np.round((np.maximum.accumulate(times.values) - times.values) * ms_per_unit, 6)
    if not given(trace.sort):
        allowed = max(_DISORDER_MS, float(np.ptp(times.values)) * ms_per_unit / 20)
        subject = "the time {}" if times.origin is None else "the time"
        times.refuse(
            late > allowed,
            f"{subject} is before that of a row above, by more than a little. If recordings are "
            "mixed, choose one with 'where'; to merge them, add sort = true.",
        )
    return late


def _in_slots(
    times: Series, unit: str, ms_per_unit: float, start: float | None, radio: Radio
) -> Floats:
    """Turn times into slots from `start`. Without one, dates count from the first row."""
    if times.origin is not None and packed.is_packed(str(start)):
        try:
            _, start = clocks.seconds_of([str(start)], day_first=None)
        except clocks.BadClock as bad:
            raise InputError(f"'start': {bad}") from None
    first = float(times.values[0])
    is_date = times.origin is not None or (unit != "slots" and first * ms_per_unit > _DATE_MS)
    zero = first if is_date else 0.0
    if start is not None:
        zero = start - (times.origin or 0.0)

    slots: Floats = times.values - zero
    if is_date:  # a double holds a Unix time to a quarter of a microsecond
        slots = np.round(slots * ms_per_unit, 3) / ms_per_unit
    times.refuse(slots < 0, f"the time {{}} is before 'start', which is {start or 0:.15g}")
    if unit != "slots":
        # Taking off a large 'start' leaves fewer digits that mean anything.
        noise = 0.0 if is_date else 2 * math.ulp(zero) * ms_per_unit / radio.slot_ms
        digits = math.floor(round(-math.log10(max(noise, RESOLUTION)), 6))
        slots = np.round(slots * ms_per_unit / radio.slot_ms, digits)

    if times.place == "packet":
        cause = "it comes {} s after the first, beyond any run. Choose one host's with 'flow'."
    elif times.origin is not None:
        cause = "the time is {} s after the first, beyond any run. Choose rows with 'where'."
    else:
        cause = "the time {} is beyond any run. Check 'unit' and 'start'."
    times.refuse(slots > MAX_SLOTS, cause)
    return slots


def _packet_counts(sizes: Series, radio: Radio) -> Ints:
    counts: Floats = np.maximum(np.ceil(sizes.values / radio.packet_bytes), 1)
    sizes.refuse(
        np.cumsum(counts) > MAX_TRACE_SAMPLES,
        f"the sizes up to here make more than {MAX_TRACE_SAMPLES:,} packets",
    )
    return counts.astype(np.int64)
