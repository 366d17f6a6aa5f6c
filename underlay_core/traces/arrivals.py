"""A traffic trace as the arrival time, in slots, of each packet."""

from pathlib import Path

import numpy as np

from underlay_core.arrays import Floats, Ints
from underlay_core.errors import InputError
from underlay_core.limits import MAX_SLOTS, MAX_TRACE_BYTES, MAX_TRACE_SAMPLES
from underlay_core.model.radio import Radio
from underlay_core.model.trace import Samples
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.program import textfile
from underlay_core.traces.capture import is_capture, read_capture
from underlay_core.traces.table import NUMPY_MAGIC, Series, Table, read_array

_MS_PER_UNIT = {"s": 1000.0, "ms": 1.0}

# A first time beyond this many milliseconds (three years) is a date, not a time into the run.
_DATE_MS = 1e11


def read_arrivals(trace: ArrivalTrace, radio: Radio) -> Samples:
    times, sizes, unit = _read_columns(trace)
    if unit is None:
        raise InputError(f'{trace.file}: give the times\' unit: unit = "s", "ms" or "slots"')
    times.refuse(np.isnan(times.values), "the time is missing")
    times.refuse(
        np.diff(times.values, prepend=-np.inf) < 0,
        "the time {} is before that of the row above. Sort the rows, or choose one flow.",
    )
    slots = _in_slots(times, unit, trace.start, radio)
    packets = np.repeat(slots, _packet_counts(sizes, radio)) if sizes else slots

    # A cycle is the recorded stretch and one mean gap, so that repeats keep the rhythm.
    recorded = float(slots[-1] - slots[0])
    span = max(recorded * len(slots) / (len(slots) - 1) if recorded else float(slots[0]) + 1, 1.0)
    return Samples(packed=packets.astype("<f8").tobytes(), rows=len(slots), span=span)


def _read_columns(trace: ArrivalTrace) -> tuple[Series, Series | None, str | None]:
    content = textfile.read_bytes(Path(trace.file), MAX_TRACE_BYTES)
    if is_capture(content):
        for key in ("column", "size_column", "where"):
            if getattr(trace, key) is not None:
                raise InputError(f"{trace.file}: a capture has no '{key}'. Choose with 'flow'.")
        return *read_capture(content, trace.file, trace.flow), "s"
    if trace.flow is not None:
        raise InputError(f"{trace.file}: only a capture has a 'flow'. Choose rows with 'where'.")
    if content.startswith(NUMPY_MAGIC):
        return read_array(content, trace.file), None, trace.unit

    table = Table(content, trace)
    column, size_column, unit = trace.column, trace.size_column, trace.unit
    if table.has_columns("No.", "Time", "Length"):  # as Wireshark exports its packet list
        column, size_column, unit = column or "Time", size_column or "Length", unit or "s"
    if size_column is None:
        return table.read([column])[0], None, unit
    times, sizes = table.read([column, size_column])
    return times, sizes, unit


def _in_slots(times: Series, unit: str, start: float | None, radio: Radio) -> Floats:
    ms_per_unit = _MS_PER_UNIT.get(unit, radio.slot_ms)
    if start is None:
        is_date = unit != "slots" and times.values[0] * ms_per_unit > _DATE_MS
        start = float(times.values[0]) if is_date else 0.0
    times.refuse(times.values < start, f"the time {{}} is before 'start', which is {start:.15g}")
    slots = times.values - start
    if unit != "slots":
        # 0.03 s must be slot 3.0, not 2.9999999999999996.
        slots = np.round(slots * ms_per_unit / radio.slot_ms, 9)
    times.refuse(slots > MAX_SLOTS, "the time {} is beyond any run. Check 'unit' and 'start'.")
    return slots


def _packet_counts(sizes: Series, radio: Radio) -> Ints:
    sizes.refuse(np.isnan(sizes.values), "the size is missing")
    whole = (sizes.values >= 0) & (sizes.values == np.round(sizes.values))
    sizes.refuse(~whole, "a size must be a whole number of bytes, not {}")
    counts = np.maximum(np.ceil(sizes.values / radio.packet_bytes), 1)
    sizes.refuse(
        np.cumsum(counts) > MAX_TRACE_SAMPLES,
        f"the sizes up to here make more than {MAX_TRACE_SAMPLES:,} packets",
    )
    return counts.astype(np.int64)
