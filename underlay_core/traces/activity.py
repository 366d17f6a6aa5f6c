"""A primary user's recorded activity, as 1 for on and 0 for off."""

import numpy as np

from underlay_core.errors import InputError
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.trace import Reading, Samples
from underlay_core.traces import sweeps
from underlay_core.traces.capture import is_capture
from underlay_core.traces.containers import open_columns, read_marked, unpacked
from underlay_core.traces.series import Series


def read_activity(trace: ActivityTrace) -> Samples:
    series, notes = _levels(trace)
    if series.origin is not None or series.values.dtype.kind == "c":
        raise InputError(f"{trace.file}: the column holds no levels. Choose with 'column'.")
    series, gaps = series.with_gaps_held()
    levels = series.values
    if trace.threshold is None:
        span = f"The levels go from {levels.min():g} to {levels.max():g}"
        series.refuse(~np.isin(levels, (0, 1)), f"{{}} is not 0 or 1. {span}: give 'threshold'.")
    states = levels > (trace.threshold or 0)
    if trace.threshold is not None and states.all() == states.any():
        span = f"its levels go from {levels.min():g} to {levels.max():g}"
        notes.append(f"is {'always' if states[0] else 'never'} above 'threshold': {span}.")
    packed = states.astype("<f8").tobytes()
    return Samples(packed=packed, rows=len(states), gaps=gaps, reading=Reading(notes=tuple(notes)))


def _levels(trace: ActivityTrace) -> tuple[Series, list[str]]:
    content = unpacked(trace.file)
    if is_capture(content):
        raise InputError(f"{trace.file}: this is a packet capture, which is for 'traffic' only")
    if trace.frequency_mhz or (trace.column is None and sweeps.is_sweep(content)):
        return sweeps.levels_in(content, trace), []
    columns = open_columns(content, trace)
    [series] = read_marked(columns, [trace.column], trace)
    return series, list(columns.notes)
