"""The simulator through a scheduler in C and one in Octave, in turns with their Python twins."""

import functools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import underlay
from benchmarks.measuring import interleaved

_EXAMPLES = Path(__file__).parents[1] / "examples/programs"


def _slots_per_second(slots: int, changes: dict[str, Any], compile: bool = True) -> float:
    scenario = underlay.load_scenario("paper", {"slots": slots} | changes)
    summary = underlay.simulate(scenario, compile=compile).summary
    return summary.slots / summary.wall_seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/max_weight"
        subprocess.run(["cc", "-O2", "-o", program, _EXAMPLES / "max_weight.c"], check=True)
        keys = {"policy": "program", "policy.command": [program]}
        in_c = functools.partial(_slots_per_second, 100_000, keys)
        twin = functools.partial(_slots_per_second, 100_000, {"policy": "max-weight"}, False)
        print("slots/s, C and its twin as plain Python:", interleaved(5, in_c, twin), flush=True)

    names = f"{_EXAMPLES}/longest_wait.m", f"{_EXAMPLES}/longest_wait.py:LongestWait"
    speeds = (functools.partial(_slots_per_second, 20_000, {"policy": one}, False) for one in names)
    print("slots/s, Octave and its twin as plain Python:", interleaved(3, *speeds))
