"""A channel trace as linear power gains."""

from pathlib import Path

import numpy as np

from underlay_core.arrays import Floats
from underlay_core.errors import InputError
from underlay_core.limits import MAX_GAIN, MAX_TRACE_BYTES
from underlay_core.model.fading import GainTrace, from_db
from underlay_core.model.trace import Samples
from underlay_core.program import textfile
from underlay_core.traces.table import NUMPY_MAGIC, Table, read_array

# Half of the gains' range is left for estimation errors.
_MAX_TRACE_GAIN = MAX_GAIN / 2


def read_gains(trace: GainTrace) -> Samples:
    content = textfile.read_bytes(Path(trace.file), MAX_TRACE_BYTES)
    if content.startswith(NUMPY_MAGIC):
        series = read_array(content, trace.file)
    else:
        [series] = Table(content, trace).read([trace.column])

    missing = np.isnan(series.values)
    if missing.all():
        raise InputError(f"{trace.file}: every cell of the column is missing")
    if trace.unit == "db":
        series.refuse(np.abs(series.values) > 300, "{} dB is beyond ±300 dB. Is the unit linear?")
        gains = 10.0 ** (series.values / 10)
    else:
        series.refuse(series.values < 0, 'a linear gain cannot be {}. For dB, set unit = "db".')
        gains = series.values

    # A gap holds the last value; one at the very start takes the first value there is.
    last_known = np.maximum.accumulate(np.where(missing, np.argmin(missing), np.arange(len(gains))))
    gains = gains[last_known]
    gains = gains * _scale(trace, gains)
    series.refuse(gains > _MAX_TRACE_GAIN, f"{{}} gives a gain above {_MAX_TRACE_GAIN:g}")
    return Samples(packed=gains.astype("<f8").tobytes(), rows=len(gains), gaps=int(missing.sum()))


def _scale(trace: GainTrace, gains: Floats) -> float:
    mean = trace.mean if trace.mean_db is None else from_db(trace.mean_db)
    if mean is None:
        return from_db(trace.offset_db or 0.0)
    if not gains.any():
        raise InputError(f"{trace.file}: all gains are 0, so they cannot be scaled to a mean")
    return mean / float(gains.mean())
