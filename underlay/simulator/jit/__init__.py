"""Holds all the code that knows of Numba, whose low-level API may change with any release.

The rest of Underlay imports only the names here. After an upgrade of Numba, look first at
`objects.py` and its test.
"""

from underlay.simulator.jit.kernel import Kernel
from underlay.simulator.jit.packing import Packed, Row
from underlay.simulator.jit.refusal import Refused
from underlay.simulator.jit.relay import InPython, Relay, policy_kernel

__all__ = ["InPython", "Kernel", "Packed", "Refused", "Relay", "Row", "policy_kernel"]
