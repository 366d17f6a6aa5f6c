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

from benchmarks.measuring import interleaved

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


def _many_users(python: str) -> float:
    """From a file, since the first release takes `count` in no other way."""
    text = (_ROOT / "scenarios/paper.toml").read_text().replace("[[user]]", "[[user]]\ncount = 512")
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        print(text.replace("rate = 1.0", f"rate = {2 / 1024}"), file=file, flush=True)
        return _speed("run", file.name, "--slots=3000", "--su-processes=4")(python)


_FIGURES = {  # and how many rounds of each
    "slots/s, network, 2 SUs": (_speed("run", "paper", "--slots=10000"), 3),
    "slots/s, network, 1,024 users in four processes": (_many_users, 2),
    "slots/s, simulator": (_speed("sim", "paper", "--slots=5000000"), 3),
    "slots/s, simulator, the example policy": (
        _speed("sim", "paper", "--slots=5000000", _EXAMPLE),
        3,
    ),
    "ms for a run of one slot": (_milliseconds("run", "paper", "--slots=1"), 3),
    "ms for a simulation of one slot": (_milliseconds("sim", "paper", "--slots=1"), 3),
}


def main() -> None:
    for release in sorted(_ROOT.glob(".venv/released/*")):
        pythons = (sys.executable, str(release / "bin/python"))
        for name, (measure, rounds) in _FIGURES.items():
            now, then = (functools.partial(measure, python) for python in pythons)
            print(f"{name}, today and {release.name}:", interleaved(rounds, now, then), flush=True)
