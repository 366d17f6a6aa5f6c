"""Runs the base station of commit 8cc47bf, and presses Ctrl-C in a given slot.

Usage: interrupted_station.py SLOT [the base station's arguments]

A signal from outside would need a long run to land in. This names a private method instead,
which is safe because a release never changes.
"""

import runpy
import signal
import sys

from basestation.slot import SlotCycle

last_slot = int(sys.argv.pop(1))
close = SlotCycle.close


def close_and_interrupt(cycle):
    close(cycle)
    if cycle.slot == last_slot:
        signal.raise_signal(signal.SIGINT)


SlotCycle.close = close_and_interrupt
runpy.run_module("basestation", run_name="__main__")
