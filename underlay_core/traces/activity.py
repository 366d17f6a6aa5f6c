"""Reads a primary user's recorded activity, as 1 for on and 0 for off."""

import numpy as np
from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.trace import Reading, Samples, given
from underlay_core.traces import sweeps
from underlay_core.traces.containers import is_workbook, open_columns, read_marked, text_of
from underlay_core.traces.excerpts import Excerpt, excerpt_of
from underlay_core.traces.idle_keys import notes_on_idle

_START = 2**18  # bytes, which hold a few rows of a sweep
_NOT_OF_SWEEPS = ("column", "where", "variable", "transpose", "day_first")


def read_activity(trace: ActivityTrace) -> Samples:
    """Read a trace of levels or of states, and return for each row whether the user is on."""
    excerpt, stored = excerpt_of(trace, _levels)
    [series], notes = excerpt.columns, list(excerpt.notes)
    if series.holds_times or series.values.dtype.kind == "c":
        raise InputError(f"{trace.file}: the column holds no levels. Choose with 'column'.")
    series, gaps = series.with_gaps_held()
    levels = series.values
    is_a_state = np.isin(levels, (0, 1))
    span = f"levels go from {levels.min():g} to {levels.max():g}"
    if trace.threshold is None:
        series.refuse(~is_a_state, f"{{}} is not 0 or 1. The {span}: give 'threshold'.")
    elif is_a_state.all() and not 0 <= trace.threshold < 1:
        raise InputError(
            f"{trace.file} holds only 0 and 1, as an older run folder's copy does. "
            "For another 'threshold', name the file with the levels."
        )
    elif is_a_state.all():
        notes += notes_on_idle(trace, ("threshold",), "holds only 0 and 1")

    states = levels > (trace.threshold or 0)
    if trace.threshold is not None and (states.all() or not states.any()):
        notes.append(f"is {'always' if states[0] else 'never'} above 'threshold': its {span}.")
    if given(trace.invert):
        states = ~states
    packed = states.astype("<f8").tobytes()
    reading = Reading(notes=tuple(notes), excerpt=stored)
    return Samples(packed=packed, rows=len(states), gaps=gaps, reading=reading)


def _levels(content: bytes, trace: ActivityTrace) -> Excerpt:
    """Read the levels from a recording of sweeps, or else from a column, and add any notes."""
    if trace.frequency_mhz and given(trace.values) is None:
        return _levels_of_sweeps(content, trace)
    start = content[:_START].decode("utf-8-sig", errors="ignore").replace("\0", "")
    is_sweep = sweeps.is_sweep(start.replace("\r", "\n"), trace)
    if is_sweep and trace.column is None:
        return _levels_of_sweeps(content, trace)
    columns = open_columns(content, trace)
    [series] = read_marked(columns, [trace.column], trace)
    notes = columns.notes + notes_on_idle(trace, ("frequency_mhz",), "is given as values")
    if is_sweep:
        notes.append("looks like a sweep, whose rows are hops and not times. Give 'frequency_mhz'.")
    return Excerpt([series], notes)


def _levels_of_sweeps(content: bytes, trace: ActivityTrace) -> Excerpt:
    notes = notes_on_idle(trace, _NOT_OF_SWEEPS, "is a recording of sweeps")
    if is_workbook(content):
        notes += notes_on_idle(trace, ("delimiter",), "is a workbook")
        trace = replace(trace, delimiter=",")
    else:
        notes += notes_on_idle(trace, ("sheet",), "is no workbook")
    series, more = sweeps.levels_in(text_of(content, trace), trace)
    return Excerpt([series], notes + more)
