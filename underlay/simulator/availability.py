"""Lets a run go on in Python where nothing can be compiled. Numba lags each new Python."""

import contextlib
import platform
from collections.abc import Iterator

from underlay_core.program.logs import log
from underlay_core.program.wording import printable


@contextlib.contextmanager
def or_in_python(what: str) -> Iterator[None]:
    """Run a block that imports `jit` and compiles our own code, and only warn if that fails."""
    try:
        yield
    except Exception as error:  # a Numba that is missing or has changed may raise anything
        log.warning(
            "%s runs as plain Python, with the same result but much more slowly: %s. It needs a "
            "working Numba for Python %s, perhaps an older one.",
            what,
            gist_of(error),
            platform.python_version(),
        )


def gist_of(error: Exception) -> str:
    """Return the first line of an error's message that says something. Numba's run to pages."""
    lines = (line for line in str(error).splitlines() if not line.startswith("Failed in nopython"))
    return printable(next(lines, type(error).__name__))
