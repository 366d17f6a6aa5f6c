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
    elif np.isin(levels, (0, 1)).all() and not 0 <= trace.threshold < 1:
        raise InputError(
            f"{trace.file} holds only 0 and 1, as a run folder's copy does. "
            "For another 'threshold', name the file with the levels."
        )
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
    told = "looks like a sweep, whose rows are hops and not times. Give 'frequency_mhz'."
    return series, columns.notes + [told] * sweeps.is_sweep(content)
