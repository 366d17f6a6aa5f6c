"""Today's code against each release that `make bench` has installed, command for command."""

import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.measuring import interleaved, peak_megabytes

_ROOT = Path(__file__).parents[1]
_EXAMPLE = f"--policy={_ROOT}/examples/drain_most.py:DrainMost"


def _underlay(python: str, *arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", "underlay", *arguments]
        return subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.DEVNULL)


def _summary(python: str, *arguments: str) -> Any:
    return json.loads(_underlay(python, *arguments, "--json"))


def _speed(*arguments: str) -> Callable[[str], float]:
    def measure(python: str) -> float:
        summary = _summary(python, *arguments)
        return float(summary["slots"] / summary["wall_seconds"])

    return measure


def _milliseconds(*arguments: str) -> Callable[[str], float]:
    def measure(python: str) -> float:
        began = time.perf_counter()
        _underlay(python, *arguments)
        return 1000 * (time.perf_counter() - began)

    return measure


def _late_slots(python: str) -> float:
    options = ("--realtime", "--slots=5000", "--set=radio.slot_ms=1")
    return float(_summary(python, "run", "paper", *options)["realtime"]["late_slots"] + 1)


_FIGURES = {
    "slots/s, network, 2 SUs": _speed("run", "paper", "--slots=15000"),
    "slots/s, network, 8 SUs": _speed("run", "eight-users", "--slots=8000"),
    "slots/s, simulator": _speed("sim", "paper", "--slots=5000000"),
    "slots/s, simulator, 32 users": _speed("sim", "thirty-two-users", "--slots=500000"),
    "slots/s, simulator, the example policy": _speed("sim", "paper", "--slots=5000000", _EXAMPLE),
    "late slots of 5,000 at 1 ms, plus one": _late_slots,
    "ms for --help": _milliseconds("--help"),
    "ms for a run of one slot": _milliseconds("run", "paper", "--slots=1"),
    "ms for a simulation of one slot": _milliseconds("sim", "paper", "--slots=1"),
}


def main() -> None:
    for release in sorted(_ROOT.glob(".venv/released/*")):
        pythons = (sys.executable, str(release / "bin/python"))
        for name, measure in _FIGURES.items():
            now, then = (functools.partial(measure, python) for python in pythons)
            print(f"{name}, today and {release.name}:", interleaved(7, now, then), flush=True)
        ours, theirs = (peak_megabytes(["run", "paper", "--slots", 8000], one) for one in pythons)
        for node in ("basestation", "channel_emu", "su_node"):
            print(f"MB of {node}: {ours[node]:.1f} against {theirs[node]:.1f}")
