"""What the benchmarks share."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence

import psutil

import underlay


def shared_load(users: int, slots: int, **changes: object) -> underlay.Scenario:
    """The paper's two kinds of user, sharing its total load of two packets a slot."""
    sizes = {"slots": slots, "user.count": users // 2, "user.traffic.rate": 2 / users}
    return underlay.load_scenario("paper", sizes | changes)


def on_the_network(
    scenario: underlay.Scenario, realtime: bool = False, processes: int | None = None
) -> underlay.Summary:
    with tempfile.TemporaryDirectory() as folder:
        return underlay.run_network(
            scenario, out=folder, realtime=realtime, su_processes=processes
        ).summary


def interleaved(rounds: int, first: Callable[[], float], second: Callable[[], float]) -> str:
    """The two medians, and the median and range of their ratio within each round."""
    pairs = [(first(), second()) for _ in range(rounds)]
    ratios = sorted(one / other for one, other in pairs)
    ours, theirs = (statistics.median(values) for values in zip(*pairs, strict=True))
    spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
    return f"{ours:,.0f} against {theirs:,.0f}: ratio {statistics.median(ratios):.2f} ({spread})"


def peak_megabytes(arguments: Sequence[object]) -> dict[str, float]:
    """The largest resident size that each program of an `underlay` command reaches."""
    peaks: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "underlay", *map(str, arguments), "--out", folder]
        parent = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while parent.poll() is None:
            try:
                for process in (parent, *parent.children()):
                    words = process.cmdline()
                    name = words[words.index("-m") + 1]
                    peaks[name] = max(peaks.get(name, 0), process.memory_info().rss / 1e6)
            except (psutil.Error, ValueError):  # it has just ended
                pass
            time.sleep(0.05)
    if parent.returncode:
        raise RuntimeError(f"{command} failed")
    return peaks
