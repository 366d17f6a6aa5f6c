"""Finds out whether anything can be compiled here. Numba lags each new Python by some months."""

import functools
import importlib
import platform

from underlay_core.program.wording import printable


@functools.cache
def why_no_compiler() -> str | None:
    """Say why everything must run as plain Python, or return None if Numba can be used.

    Compiling may still raise, under a Numba that has changed in a way that only shows then.
    """
    try:
        jit = importlib.import_module("underlay.simulator.jit")
        is_switched_off = jit.is_switched_off()
    except Exception as error:  # a Numba that has changed may raise anything
        return (
            f"Numba is missing or unusable under Python {platform.python_version()} "
            f"({gist_of(error)}). `pip install numba`, or use an older Numba or Python"
        )
    if is_switched_off:
        return "NUMBA_DISABLE_JIT is set"
    return None


def gist_of(error: Exception) -> str:
    """Return the first line of an error's message that says something. Numba's run to pages."""
    lines = (line for line in str(error).splitlines() if not line.startswith("Failed in nopython"))
    return printable(next(lines, type(error).__name__))
