"""Row copies as loops. Numba's own slice assignment is slow to compile, and slow on a short row."""

from typing import Any

from numba.extending import overload

from underlay_core.arrays import FourRows, copy_row, copy_rows

OVERLOADED = (copy_row, copy_rows)
_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _copy_row(source: Any, target: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at]


def _copy_rows(sources: FourRows, targets: FourRows) -> None:
    for at in range(len(sources[0])):
        targets[0][at], targets[1][at] = sources[0][at], sources[1][at]
        targets[2][at], targets[3][at] = sources[2][at], sources[3][at]


overload(copy_row, _OPTIONS, strict=False)(lambda source, target: _copy_row)
overload(copy_rows, _OPTIONS, strict=False)(lambda sources, targets: _copy_rows)
