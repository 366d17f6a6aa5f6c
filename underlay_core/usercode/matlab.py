"""Finds the other MATLAB files that a function needs, so that they are copied with it."""

import re
from pathlib import Path

from underlay_core.limits import MAX_SCENARIO_BYTES
from underlay_core.program import textfile


def helpers_of(function: Path) -> list[Path]:
    """List the .m files beside a function, or in private/, whose names it or one of them has."""
    others = {*function.parent.glob("*.m"), *function.parent.glob("private/*.m")} - {function}
    found = [function]
    for file in found:  # the list grows meanwhile
        words = set(re.findall(rb"\w+", textfile.read_bytes(file, MAX_SCENARIO_BYTES)))
        called = {one for one in others if one.is_file() and bytes(Path(one.stem)) in words}
        found += sorted(called)
        others -= called
    return found[1:]
