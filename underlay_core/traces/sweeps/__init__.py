"""Reads the CSV files of rtl_power, soapy_power and hackrf_sweep.

A row is one hop of the receiver: date, time, lowest and highest Hz, Hz in a bin, samples, and a
level in dB for each bin. A sweep is one round of the hops.
"""

from underlay_core.traces.sweeps.hops import is_sweep
from underlay_core.traces.sweeps.levels import levels_in

__all__ = ["is_sweep", "levels_in"]
