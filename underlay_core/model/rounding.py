"""Keeps a time that is whole in the user's units whole in slots.

Binary arithmetic turns 30 ms into 2.9999999999999996 slots of 10 ms, and a packet would then arrive
a slot too soon. So a number that is whole but for rounding is taken to be whole.
"""

from fractions import Fraction

import numpy as np

from underlay_core.arrays import Floats

RESOLUTION = 1e-9  # the times of a trace are kept to so much of a slot

_RELATIVE_ERROR = 4e-15  # more than a chain of a dozen multiplications can make
_LARGEST_DENOMINATOR = 1000


def snap_all(values: Floats, resolution: float = RESOLUTION) -> Floats:
    """Make those values whole that are whole but for rounding, and leave the others."""
    nearest = np.rint(values)
    is_whole = np.abs(values - nearest) <= resolution + _RELATIVE_ERROR * np.abs(values)
    return np.where(is_whole, nearest, values)


def snap(value: float) -> float:
    """Make a value whole if it is whole but for rounding. A tiny one does not become 0."""
    return float(snap_all(np.array([value]))[0]) or value


def as_fraction(value: float) -> Fraction:
    """Give the fraction that a value stands for, such as 1/3 for 0.333333333.

    A period needs this, because its error would grow with every repeat.
    """
    simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    if simple and abs(simple - value) <= 2 * RESOLUTION:  # a span has the errors of its two ends
        return simple
    return Fraction(str(value))
