"""What Python does to a whole row at once, as loops.

Numba's own slice assignment is slow to compile, and slow on a short row.
"""

from typing import Any

from numba.extending import overload

from basestation.interface import worth_a_look
from underlay_core.arrays import FourRows, any_of, copy_row, copy_rows

OVERLOADED = (any_of, copy_row, copy_rows, worth_a_look)
_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _copy_row(source: Any, target: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at]


def _copy_rows(sources: FourRows, targets: FourRows) -> None:
    for at in range(len(sources[0])):
        targets[0][at], targets[1][at] = sources[0][at], sources[1][at]
        targets[2][at], targets[3][at] = sources[2][at], sources[3][at]


def _any_of(row: Any) -> bool:
    found = 0
    for at in range(len(row)):
        found |= row[at]
    return found != 0


def _everyone(counters: Any, arrived: Any, slot: int) -> range:
    return range(len(arrived))


overload(any_of, _OPTIONS, strict=False)(lambda row: _any_of)
overload(worth_a_look, _OPTIONS, strict=False)(lambda counters, arrived, slot: _everyone)
overload(copy_row, _OPTIONS, strict=False)(lambda source, target: _copy_row)
overload(copy_rows, _OPTIONS, strict=False)(lambda sources, targets: _copy_rows)
