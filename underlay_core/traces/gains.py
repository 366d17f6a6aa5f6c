"""Reads a channel trace as linear power gains."""

import math
from fractions import Fraction

import numpy as np

from underlay_core.arrays import Floats
from underlay_core.errors import InputError
from underlay_core.limits import MAX_GAIN, MAX_TRACE_SAMPLES
from underlay_core.model.fading import GainTrace, from_db
from underlay_core.model.radio import Radio
from underlay_core.model.rates import CQI_SNRS, HAIR, Shannon, Steps, rates_of
from underlay_core.model.rounding import as_fraction, snap_all
from underlay_core.model.trace import Reading, Samples
from underlay_core.traces.containers import open_columns, read_marked
from underlay_core.traces.excerpts import Excerpt, excerpt_of
from underlay_core.traces.series import Series

# Half of the gains' range is left for estimation errors.
_MAX_TRACE_GAIN = MAX_GAIN / 2
_MAX_DB = 300
_MARK_ADVICE = "If it marks a missing value, add missing = {}."
_MAHIMAHI_BYTES = 1500  # of each chance to deliver
_LONGEST_UNROLLED = 1_000_000  # slots
_LONGEST_SPREAD = 10_000  # slots
_MAX_MBPS = 1e6


def read_gains(trace: GainTrace, radio: Radio) -> Samples:
    """Read a trace in any of its units. Rates become the gains that carry them at full power."""
    excerpt, stored = excerpt_of(trace, _of_column)
    [series] = excerpt.columns
    if series.holds_times:
        raise InputError(f"{trace.file}: the column holds times, not gains. Choose with 'column'.")
    series, gaps = series.with_gaps_held()
    series = _as_real(series, trace)
    notes, rows = list(excerpt.notes), len(series.values)

    if trace.unit == "mahimahi":
        gains = _gains_that_carry(_packets_in_each_slot(series, radio), radio, trace.file)
    elif trace.unit == "mbps":
        gains = _gains_that_carry(_packets_of_rates(series, trace.hold, radio), radio, trace.file)
    elif trace.unit == "cqi":
        gains = _of_cqi(series, radio)
        if isinstance(rates_of(radio), Shannon):
            notes.append(
                "turns each CQI into the least SNR of that CQI. To send at the rate of each CQI, "
                'set radio.rates = "cqi".'
            )
    else:
        gains = _from_db(series) if trace.unit == "db" else _linear(series)
        notes += _note_if_times(series.values) + _note_if_header(series)

    gains = gains * _scale(trace, gains)
    if gains.max() > _MAX_TRACE_GAIN:
        too_large = gains > _MAX_TRACE_GAIN if len(gains) == rows else np.ones(rows, bool)
        series.refuse(too_large, f"{{}} gives a gain above {_MAX_TRACE_GAIN:g}")
    reading = Reading(notes=tuple(notes), excerpt=stored)
    return Samples(packed=gains.astype("<f8").tobytes(), rows=rows, gaps=gaps, reading=reading)


def _of_column(content: bytes, trace: GainTrace) -> Excerpt:
    columns = open_columns(content, trace)
    return Excerpt(read_marked(columns, [trace.column], trace), columns.notes)


def _as_real(series: Series, trace: GainTrace) -> Series:
    """Turn complex numbers into real ones: each is an amplitude h, whose power gain is |h|²."""
    values = series.values
    series.refuse(np.isinf(values) & (values != -math.inf), "{} is not a finite number")
    if values.dtype.kind != "c":
        return series
    if trace.unit != "linear":
        raise InputError(f'{trace.file}: complex gains are amplitudes. Set unit = "linear".')
    return series._replace(values=values.real**2 + values.imag**2)


def _from_db(series: Series) -> Floats:
    values = series.values
    beyond = np.isfinite(values) & (np.abs(values) > _MAX_DB)
    is_one_mark = len(set(values[beyond])) == 1 or values[beyond].max(initial=0) <= 0
    advice = _MARK_ADVICE if is_one_mark else 'If the gains are linear, set unit = "linear".'
    series.refuse(beyond, f"{{}} dB is beyond ±{_MAX_DB} dB. {advice}")
    gains: Floats = 10.0 ** (values / 10)
    return gains


def _linear(series: Series) -> Floats:
    negative = series.values < 0
    advice = 'For dB, set unit = "db".'
    if len(set(series.values[negative])) == 1 and not negative.all():
        advice = f"{_MARK_ADVICE} {advice}"
    series.refuse(negative, f"a linear gain cannot be {{}}. {advice}")
    return series.values


def _of_cqi(series: Series, radio: Radio) -> Floats:
    """Return the gain at which full power just reaches each CQI.

    If the radio has a table of fifteen rates, its thresholds are taken in place of the usual ones.
    """
    series.refuse(~np.isin(series.values, range(16)), "{} is no CQI, which goes from 0 to 15")
    rates = rates_of(radio)
    snrs = np.array([0, *CQI_SNRS])
    if isinstance(rates, Steps) and len(rates.snrs) == len(CQI_SNRS):
        snrs[1:] = rates.snrs
    gains: Floats = snrs[series.values.astype(np.int64)] * (1 + HAIR) / radio.max_power
    return gains


def _note_if_times(values: Floats) -> list[str]:
    if len(values) > 5 and values[0] < values[-1] and (values[1:] >= values[:-1]).all():
        note = "never falls, so it may hold times and not gains."
        return [f'{note} For Mahimahi\'s delivery times, set unit = "mahimahi".']
    return []


def _note_if_header(series: Series) -> list[str]:
    """Point out a lone 0 in the first line, above numbers that are not all whole."""
    values = series.values
    is_first_line = series.place == "line" and series.lines[0] == 1
    has_lone_zero = values[0] == 0 and np.all(values[1:] != 0)
    if is_first_line and has_lone_zero and np.any(values != np.round(values)):
        return ["begins with a 0. If that is the header that pandas writes, set skip_lines = 1."]
    return []


def _packets_in_each_slot(series: Series, radio: Radio) -> Floats:
    """Count how many packets a Mahimahi trace lets through in each slot.

    Each row is a millisecond in which 1,500 bytes can go. The last row is also the trace's period.
    """
    times = series.values
    series.refuse(~(times >= 0) | (times != np.round(times)), "{} is no whole number of ms")
    series.refuse(np.diff(times, prepend=0) < 0, "the time {} is before that of the row above")
    period = int(times[-1]) / as_fraction(radio.slot_ms)
    if not 0 < period <= MAX_TRACE_SAMPLES:
        raise InputError(
            f"{series.file}: it lasts {float(period):,.0f} slots, and must last more than 0 and at "
            f"most {MAX_TRACE_SAMPLES:,}. Its times are milliseconds from its start."
        )

    # The trace is repeated until its end falls on the end of a slot, if that is soon.
    slots = period.numerator if period.numerator <= _LONGEST_UNROLLED else math.ceil(period)
    slot_starts = snap_all(np.arange(slots + 1, dtype=np.float64) * radio.slot_ms)
    rounds, into = np.divmod(slot_starts, times[-1])
    chances = rounds * len(times) + np.searchsorted(np.sort(times % times[-1]), into)
    packets: Floats = np.diff(chances * _MAHIMAHI_BYTES // radio.packet_bytes)
    return packets


def _packets_of_rates(series: Series, hold: int, radio: Radio) -> Floats:
    """Turn Mbit/s into whole packets: for each row if they are whole, and else for each slot.

    The part of a packet that a slot leaves over goes to the next, so that the mean rate is kept.
    """
    series.refuse(series.values < 0, f"a rate cannot be {{}}. {_MARK_ADVICE}")
    series.refuse(series.values > _MAX_MBPS, "{} is too much for a rate in Mbit/s")
    packets = snap_all(series.values * 1000 * radio.slot_ms / (8 * radio.packet_bytes))
    if np.all(packets == np.rint(packets)):
        return packets
    slots = len(packets) * hold
    if slots > MAX_TRACE_SAMPLES:
        raise InputError(
            f"{series.file}: with 'hold' it lasts {slots:,} slots. "
            f"The limit is {MAX_TRACE_SAMPLES:,}."
        )
    # A short trace is played until it ends with a whole packet, or nearly so.
    total = Fraction(float(packets.sum()) * hold)
    turns = total.limit_denominator(max(_LONGEST_SPREAD // slots, 1)).denominator
    carried = np.tile(np.repeat(packets, hold), turns).cumsum()
    spread: Floats = np.diff(np.floor(carried + 0.5), prepend=0.0)
    return spread


def _gains_that_carry(packets: Floats, radio: Radio, file: str) -> Floats:
    """Return the gains at which full power sends so many packets, with half a packet to spare."""
    if isinstance(rates_of(radio), Steps):
        raise InputError(f"{file}: recorded capacities need Shannon's rates, not 'radio.rates'")
    nats = (packets + 0.5) / radio.packets_per_nat
    if nats.max() > math.log(_MAX_TRACE_GAIN * min(radio.max_power, 1)):
        raise InputError(
            f"{file}: no gain carries {packets.max():,.0f} packets in a slot. "
            f"Raise 'radio.packets_per_nat', to {math.ceil(packets.max() / 5):,} or so."
        )
    return np.where(packets > 0, np.expm1(nats) / radio.max_power, 0.0)


def _scale(trace: GainTrace, gains: Floats) -> float:
    """Return the factor on the gains that `offset_db`, `mean` or `mean_db` asks for."""
    mean = trace.mean if trace.mean_db is None else from_db(trace.mean_db)
    if mean is None:
        return from_db(trace.offset_db or 0.0)
    if not gains.any():
        raise InputError(f"{trace.file}: all gains are 0, so they cannot be scaled to a mean")
    return mean / float(gains.mean())
