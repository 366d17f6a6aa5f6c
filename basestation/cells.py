"""Arrays for what every slot touches. Python reads a memoryview several times as fast as it does
a NumPy array, and Numba compiles the two alike.
"""

from typing import Any, TypeAlias, cast

import numpy as np

from underlay_core.limits import Floats, Ints

IntCells: TypeAlias = "memoryview[int]"
FloatCells: TypeAlias = "memoryview[float]"
IntVector: TypeAlias = "IntCells | Ints"
FloatVector: TypeAlias = "FloatCells | Floats"


def int_cells(values: list[int]) -> IntCells:
    return np.array(values, dtype=np.int64).data


def float_cells(values: list[int]) -> FloatCells:
    return cast(FloatCells, np.array(values, dtype=np.float64).data)


def view_as_cells(*owners: object) -> None:
    """Swap the flat arrays of objects that only ever index them."""
    for owner in owners:
        for name, value in vars(owner).items():
            if isinstance(value, np.ndarray) and value.ndim == 1:
                setattr(owner, name, value.data)


def copy_row(source: Any, target: Any) -> None:
    target[:] = source
