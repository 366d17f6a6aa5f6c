"""What Python does to a whole row at once, as loops.

Numba's own slice assignment is slow to compile, and slow on a short row.
"""

from typing import Any

from numba.extending import overload

from underlay_core.arrays import any_of, copy_row

OVERLOADED = (any_of, copy_row)
_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _copy_row(source: Any, target: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at]


def _any_of(row: Any) -> bool:
    found = 0
    for at in range(len(row)):
        found |= row[at]
    return found != 0


overload(any_of, _OPTIONS, strict=False)(lambda row: _any_of)
overload(copy_row, _OPTIONS, strict=False)(lambda source, target: _copy_row)
