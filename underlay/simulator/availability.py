"""Whether anything can be compiled here. Numba comes out some months after each new Python."""

import functools
import importlib
import platform


@functools.cache
def why_no_compiler() -> str | None:
    try:
        importlib.import_module("underlay.simulator.jit")
    except ImportError as error:
        return (
            f"Numba is missing or unusable under Python {platform.python_version()} ({error}). "
            "`pip install numba`, or use an older Python"
        )
    return None
