"""The simulator and start-up, in turns with the last release."""

import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.measuring import RELEASE, interleaved, slots_per_second

_ROOT = Path(__file__).parents[1]
_EXAMPLE = f"--policy={_ROOT}/examples/drain_most.py:DrainMost"


def _underlay(python: str, *arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", "underlay", *arguments]
        return subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.DEVNULL)


def _speed(*arguments: str) -> Callable[[str], float]:
    return lambda python: slots_per_second(python, *arguments)


def _milliseconds(*arguments: str) -> Callable[[str], float]:
    def measure(python: str) -> float:
        began = time.perf_counter()
        _underlay(python, *arguments)
        return 1000 * (time.perf_counter() - began)

    return measure


_FIGURES = {  # and how many rounds of each
    "slots/s, simulator": (_speed("sim", "paper", "--slots=10000000"), 7),
    "slots/s, simulator, the example policy": (
        _speed("sim", "paper", "--slots=5000000", _EXAMPLE),
        3,
    ),
    "ms for a run of one slot": (_milliseconds("run", "paper", "--slots=1"), 3),
    "ms for a simulation of one slot": (_milliseconds("sim", "paper", "--slots=1"), 3),
}


def main() -> None:
    for name, (measure, rounds) in _FIGURES.items():
        today, then = (functools.partial(measure, python) for python in (sys.executable, RELEASE))
        print(f"{name}, today and the release:", interleaved(rounds, today, then), flush=True)
